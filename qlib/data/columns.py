"""Columns of numbers, durations and instants, as people write them. What cannot be read becomes missing."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

_STAMP = (
    r"^(?P<day>.*?)[\sT,:]*(?:(?<![\d.])(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[AaPp])?(?:\.?[Mm]\.?)?"
    r"\s*(?P<zone>[A-Z]{1,4}|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?)?$"
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[/.-] ?(\d\d?)[/.-] ?(\d{4}|\d\d)")
_HOURS_AHEAD = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_HOURS_AHEAD |= {
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}  # not CST, IST or BST: each is several
EPOCH = pd.Timestamp(0)


class Instants(NamedTuple):
    """Times without a zone. ``absolute`` ones are in UTC, and ``clock_only`` ones count from midnight of the epoch."""

    values: pd.Series
    absolute: bool = False
    clock_only: bool = False


def _text(column: pd.Series) -> pd.Series:
    return column.fillna("").astype(str).str.strip()


def _mostly(text: pd.Series, pattern: str) -> bool:
    sample = text[text != ""].iloc[:: len(text) // 200 + 1]
    return bool(len(sample) and sample.str.fullmatch(pattern).mean() > 0.5)


def numbers(column: pd.Series, separator: str | None) -> pd.Series:
    """Read numbers with a decimal point or comma. The other mark, or a space, may group the thousands."""
    if types.is_numeric_dtype(column) and not types.is_bool_dtype(column):
        return column.where(np.isfinite(column.astype(float)))
    text = _text(column).str.replace(r"(?<=\d)[\s'’](?=\d{3})", "", regex=True)
    with_comma = text[text.str.fullmatch(r"[+-]?[\d.,]*,[\d.]*\d")]
    grouped = with_comma.str.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?").all()
    if len(with_comma) and grouped and text.str.contains(r"\.\d|,.*,").any():
        text = text.str.replace(",", "")
    elif len(with_comma):
        if grouped and separator != ";":
            raise ValueError(
                f"{with_comma.iloc[0]!r} in column {column.name!r}, line {with_comma.index[0]}, may have a decimal "
                "comma or a comma for thousands; save the numbers with a decimal point and no grouping"
            )
        text = text.str.replace(r"(?<=\d)\.(?=\d{3}(?:[.,]|$))", "", regex=True).str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce")
    return values.where(np.isfinite(values))


def durations(column: pd.Series, separator: str | None) -> pd.Series:
    """Read seconds, or ``h:mm:ss``."""
    if types.is_timedelta64_dtype(column):
        return column.dt.total_seconds()
    if types.is_numeric_dtype(column):
        return numbers(column, separator).astype(float)
    text = _text(column)
    if _mostly(text, r"\d+:\d\d"):
        example = text[text.str.fullmatch(r"\d+:\d\d")].iloc[0]
        raise ValueError(f"{example!r} in column {column.name!r} may be h:mm or mm:ss; write h:mm:ss, or seconds")
    clocks = text.str.contains(":")
    spelled = text[clocks].str.replace(r"(?<=\d),(?=\d)", ".", regex=True)
    seconds = pd.to_timedelta(spelled, errors="coerce") / pd.Timedelta(seconds=1)
    return pd.concat([seconds.astype(float), numbers(text[~clocks], separator).astype(float)]).reindex(column.index)


def instants(column: pd.Series, separator: str | None, dayfirst: bool | None) -> Instants:
    """Read timestamps, clock times, dates, or numbers of seconds (or finer units) since any origin."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return Instants(column.dt.tz_convert(None).dt.as_unit("ns"), absolute=True)
    if types.is_datetime64_dtype(column):
        return Instants(column.dt.as_unit("ns"))
    if types.is_timedelta64_dtype(column):
        return Instants(EPOCH + column.dt.as_unit("ns"), absolute=True)
    if types.is_numeric_dtype(column) or _mostly(text := _text(column), r"[+-]?[\d ']+([.,]\d+)?([eE][+-]?\d+)?"):
        return _from_numbers(numbers(column, separator))
    first = text[text != ""].head(1)
    zoned = bool(first.str.contains(r":\d\d.*(?:[A-Z]{3}|Z|[+-]\d\d?(?::?\d\d)?)$").any())
    values = pd.Series(pd.NaT, index=column.index, dtype="datetime64[ns]")
    if _mostly(text, r"\d{4}-\d\d-\d\d.*"):
        values = _iso(text)
    if not (rest := values.isna() & (text != "")).any():
        return Instants(values, zoned)
    parts = text[rest].str.extract(_STAMP).fillna("")
    values[rest] = _from_parts(parts, str(column.name), dayfirst)
    return Instants(values, zoned, bool(rest.sum() > values.count() / 2 and (parts["day"] == "").mean() > 0.5))


def _iso(text: pd.Series) -> pd.Series:
    values = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True).dt.tz_convert(None)
    return values.where(values.dt.year.between(1700, 2250)).dt.as_unit("ns")


def _from_numbers(values: pd.Series) -> Instants:
    typical = values.abs().median() if values.count() else 0
    if 1.9e13 < typical < 2.1e13:  # as milliseconds it would be in the year 2600, so it is yyyymmddhhmmss
        return Instants(pd.to_datetime(values, format="%Y%m%d%H%M%S", errors="coerce").dt.as_unit("ns"))
    tick = 1 if typical > 1e17 else 10**3 if typical > 1e14 else 10**6 if typical > 1e11 else 10**9
    usable = values.notna() & (values.abs() < 9e18 / tick)
    present = values[usable]
    whole = present // 1
    # A float near 1e9 cannot hold nanoseconds, so its fraction is kept to the microsecond.
    fraction = ((present - whole) * tick).round(-3 if typical * tick > 1e16 else 0)
    stamps = whole.astype("int64") * tick + fraction.astype("int64")
    if tick == 1 and types.is_float_dtype(values):
        stamps = (stamps + 500) // 1000 * 1000
    return Instants(stamps.astype("datetime64[ns]").reindex(values.index), absolute=True)


def _from_parts(parts: pd.DataFrame, name: str, dayfirst: bool | None) -> pd.Series:
    written = parts["day"].unique()
    dayfirst = _day_comes_first(written, name) if dayfirst is None else dayfirst
    days = parts["day"].map({text: _day(text, dayfirst) for text in written})
    clocks = parts["clock"].str.replace(",", ".").where(parts["clock"] != "", "0:00")
    values = _iso(days + " " + clocks).where((parts["day"] != "") | (parts["clock"] != ""))
    hours, half = values.dt.hour, parts["half"].str.upper()
    shift = 12 * ((half == "P") & (hours < 12)) - 12 * ((half == "A") & (hours == 12))
    ahead = parts["zone"].map({zone: _hours_ahead(zone, name) for zone in parts["zone"].unique()})
    return values + pd.to_timedelta(shift - ahead, unit="h")


def _day_comes_first(written: np.ndarray, name: str) -> bool:
    matches = [match for text in written if (match := _DAY_AND_MONTH.fullmatch(text))]
    early = [match[0] for match in matches if 12 < int(match[1]) <= 31 and int(match[2]) <= 12]
    late = [match[0] for match in matches if 12 < int(match[2]) <= 31 and int(match[1]) <= 12]
    unclear = [match[0] for match in matches if int(match[1]) != int(match[2])]
    if bool(early) == bool(late) and unclear:
        example = f"has both {early[0]} and {late[0]}" if early else f"has dates such as {unclear[0]}"
        raise ValueError(
            f"column {name!r} {example}, so day and month are ambiguous; pass dayfirst=True or dayfirst=False"
        )
    return bool(early)


def _day(text: str, dayfirst: bool) -> str:
    """Return a date in ISO form, the epoch if there is none, or a word that will fail to parse."""
    from dateutil import parser

    try:
        if match := _DAY_AND_MONTH.fullmatch(text):
            first, second, year = map(int, match.groups())
            year += 0 if year > 99 else 2000 if year < 69 else 1900
            return (date(year, second, first) if dayfirst else date(year, first, second)).isoformat()
        if not text:
            return "1970-01-01"
        # Parsed twice, so that a missing part shows as a difference and is not filled in from today.
        one, other = (
            parser.parse(text, default=pd.Timestamp(day).to_pydatetime()) for day in ("2001-01-01", "2002-02-02")
        )
        return one.date().isoformat() if one == other else "unreadable"
    except (ValueError, OverflowError):
        return "unreadable"


def _hours_ahead(zone: str, name: str) -> float:
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        return float(match[1] + "1") * (int(match[2]) + int(match[3] or 0) / 60)
    if zone and zone not in _HOURS_AHEAD:
        raise ValueError(
            f"column {name!r} has the unclear time zone {zone!r}; write an offset, or drop it and pass timezone"
        )
    return _HOURS_AHEAD.get(zone, 0)
