"""Columns of numbers, durations and instants, as people write them. What cannot be read becomes missing."""

import re
from datetime import date, time
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

_STAMP = (
    r"^(?P<day>.*?)[\sT,:]*(?:(?<![\d.])(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[AaPp])?(?:\.?[Mm]\.?)?"
    r"\s*(?P<zone>[A-Z]{1,4}|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?)?$"
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[/.-] ?(\d\d?)[/.-] ?(\d{4}|\d\d)\.?")
_RESPELLINGS = (  # each brings a rarer form nearer to the one that _STAMP reads
    (r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
    (r"^(\d{4})(\d\d)(\d\d)[T _](\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(.*) (\d\d?:\d\d\S*(?: [A-Z]{3,4}| [+-]\d{4})?) (\d{4})$", r"\1 \3 \2"),
    (r"(^|\s)(\d\d?)h(\d\d)$", r"\1\2:\3"),
    (r"(\d{4},? \d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),
    (r"(^|\s)(\d\d?)\s*([AaPp]\.?[Mm]\.?)$", r"\1\2:00 \3"),
)
_NUMBER = r"[+-]?(?:[\d ']+|\d{1,3}(?:[.,]\d{3})+)(?:[.,]\d+)?(?:[eE][+-]?\d+)?"
_ZONED = r":\d\d.*(?:[A-Z]{3}|Z|[+-]\d\d?(?::?\d\d)?)$"
_COMPACT = {1e7: "%Y%m%d", 1e11: "%Y%m%d%H%M", 1e13: "%Y%m%d%H%M%S"}
_SHEET_EPOCH, _SHEET_DAYS = pd.Timestamp("1899-12-30"), (32_874, 55_153)  # the years 1990 to 2050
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


def _sample(text: pd.Series) -> pd.Series:
    filled = text[text != ""]
    return filled.iloc[:: len(filled) // 200 + 1]


def _mostly(text: pd.Series, pattern: str) -> bool:
    sample = _sample(text)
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
        thousands = text.str.fullmatch(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?")
        if (text.str.fullmatch(r"[+-]?\d*\.\d+") & ~thousands).any():  # some rows have a decimal point
            thousands &= text.str.contains(",")
        text = text.mask(thousands, text[thousands].str.replace(".", "")).str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce")
    return values.where(np.isfinite(values))


def durations(column: pd.Series, separator: str | None) -> pd.Series:
    """Read seconds, or ``h:mm:ss``."""
    if types.is_timedelta64_dtype(column):
        return column.dt.total_seconds()
    if types.is_numeric_dtype(column):
        seconds = numbers(column, separator).astype(float)
        if separator == ";":
            _refuse_points_for_thousands(seconds)
        return seconds
    text = _text(column)
    if _mostly(text, r"\d+:\d\d"):
        example = text[text.str.fullmatch(r"\d+:\d\d")].iloc[0]
        raise ValueError(f"{example!r} in column {column.name!r} may be h:mm or mm:ss; write h:mm:ss, or seconds")
    clocks = text.str.contains(":")
    spelled = text[clocks].str.replace(r"(?<=\d),(?=\d)", ".", regex=True)
    spelled = spelled.str.replace(r"^1900-01-(\d\d) ", r"\1 days ", regex=True)  # a spreadsheet's 24 hours or more
    seconds = pd.to_timedelta(spelled, errors="coerce") / pd.Timedelta(seconds=1)
    return pd.concat([seconds.astype(float), numbers(text[~clocks], separator).astype(float)]).reindex(column.index)


def _refuse_points_for_thousands(values: pd.Series) -> None:
    """Whole seconds, with a few such as 1.234 and none above 999, were probably written with a point for thousands."""
    broken = values[values % 1 > 0]
    suspects = broken[(broken == broken.round(3)) & (broken != broken.round(2))]
    if len(suspects) and len(broken) <= len(values) / 2 and values.max() < 1000 and broken.min() >= 1:
        raise ValueError(
            f"{suspects.iloc[0]} in column {values.name!r}, line {suspects.index[0]}, may have a decimal point or "
            "a point for thousands; save the numbers with a decimal comma and no grouping"
        )


def instants(column: pd.Series, separator: str | None, dayfirst: bool | None) -> Instants:
    """Read timestamps, clock times, dates, or numbers of seconds (or finer units) since any origin."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return Instants(column.dt.tz_convert(None).dt.as_unit("ns"), absolute=True)
    if types.is_datetime64_dtype(column):
        return Instants(column.dt.as_unit("ns"))
    if types.is_timedelta64_dtype(column):
        return Instants(EPOCH + column.dt.as_unit("ns"), absolute=True)
    if types.is_numeric_dtype(column) or _mostly(text := _text(column), _NUMBER):
        return _from_numbers(numbers(column, separator))
    sample = _sample(text)
    for pattern, spelling in _RESPELLINGS:
        if any(re.search(pattern, value) for value in sample):
            text = text.str.replace(pattern, spelling, regex=True)
    values = pd.Series(pd.NaT, index=column.index, dtype="datetime64[ns]")
    if _mostly(text, r"\d{4}-\d\d-\d\d.*"):
        values = _iso(text)
    clock_only = False
    if (rest := values.isna() & (text != "")).any():
        parts = text[rest].str.extract(_STAMP).fillna("")
        values[rest] = _from_parts(parts, str(column.name), dayfirst)
        dayless = (parts["day"] == "").reindex(text.index, fill_value=False) & values.notna()
        clock_only = bool(dayless.sum() > values.count() / 2)
        values = values.where(dayless == clock_only)  # a bare clock time among dates would fall in 1970
    return Instants(values, _all_zoned(text[values.notna()], str(column.name)), clock_only)


def _all_zoned(text: pd.Series, name: str) -> bool:
    zoned = text.str.contains(_ZONED)
    if zoned.any() and not zoned.all():
        raise ValueError(
            f"column {name!r} has a time zone on line {zoned.idxmax()} and none on line {zoned.idxmin()}; "
            "write it on every row, or on none"
        )
    return bool(zoned.any())


def _iso(text: pd.Series) -> pd.Series:
    return _in_nanoseconds(pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True).dt.tz_convert(None))


def _in_nanoseconds(values: pd.Series) -> pd.Series:
    return values.where(values.dt.year.between(1700, 2250)).dt.as_unit("ns")


def days(column: pd.Series, separator: str | None, dayfirst: bool | None) -> Instants:
    """Read dates. Here a number such as 45728 can only be a spreadsheet's count of days."""
    if _mostly(_text(column.head(1000)), r"\d{5}(?:[.,]\d+)?"):
        return Instants(_sheet_days(numbers(column, separator)))
    return instants(column, separator, dayfirst)


def _sheet_days(values: pd.Series) -> pd.Series:
    milliseconds = (values.where(values.between(*_SHEET_DAYS)).astype(float) * 86_400_000).round()
    return _in_nanoseconds(_SHEET_EPOCH + pd.to_timedelta(milliseconds, unit="ms"))


def _are_sheet_days(values: pd.Series) -> bool:
    """Tell a spreadsheet's 45728.375694 from seconds since midnight: as days, such numbers fall on whole seconds."""
    if not values.between(*_SHEET_DAYS).all() or not (values % 1).any():
        return False
    seconds = values * 86_400
    if (abs(seconds - seconds.round()) < 0.005).all() and (values != values.round(4)).any():
        return True
    if values.max() - values.min() < 400:
        raise ValueError(
            f"{values.iloc[0]} in column {values.name!r}, line {values.index[0]}, may be seconds or a spreadsheet's "
            "count of days; format the column as dates and times, or count the seconds from the first arrival"
        )
    return False


def _from_numbers(values: pd.Series) -> Instants:
    typical = values.abs().median() if values.count() else 0
    for size, layout in _COMPACT.items():
        if 1.99 * size < typical < 2.1 * size and not (values % 1).any():
            stamps = pd.to_datetime(values.astype("Int64").astype(str), format=layout, errors="coerce")
            if stamps.count() > 0.9 * values.count():
                return Instants(_in_nanoseconds(stamps))
    if _SHEET_DAYS[0] < typical < _SHEET_DAYS[1] and _are_sheet_days(values.dropna()):
        return Instants(_sheet_days(values))
    if typical > 1e8:
        values = values.where(values > 0)  # 0 and -1 stand for "never"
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
    _refuse_short_year_first(written, name)
    dayfirst = _day_comes_first(written, name) if dayfirst is None else dayfirst
    dates = parts["day"].map({text: _day(text, dayfirst) for text in written})
    clocks = parts["clock"].str.replace(",", ".").where(parts["clock"] != "", "0:00")
    midnight = clocks.isin(["24:00", "24:00:00"])
    values = _iso(dates + " " + clocks.mask(midnight, "0:00")).where((parts["day"] != "") | (parts["clock"] != ""))
    hours, half = values.dt.hour, parts["half"].str.upper()
    shift = 24 * midnight + 12 * ((half == "P") & (hours < 12)) - 12 * ((half == "A") & (hours == 12))
    ahead = parts["zone"].map({zone: _hours_ahead(zone, name) for zone in parts["zone"].unique()})
    return values + pd.to_timedelta(shift - ahead, unit="h")


def _refuse_short_year_first(written: np.ndarray, name: str) -> None:
    """Read with the year last, 25-03-12 and 25-03-13 would be a year apart."""
    short = [match for text in written if (match := _DAY_AND_MONTH.fullmatch(text)) and len(match[3]) == 2]
    if len({match[1] for match in short}) == 1 and len({match[3] for match in short}) > 1:
        raise ValueError(f"in column {name!r}, {short[0][0]} may begin or end with its year; write four-digit years")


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
        if re.search(r"(?<!\d)\d\d?[/. -]+\d\d?[/. -]+\d{4}", text):  # dateutil would guess which is the month
            return "unreadable"
        # Parsed twice, so that a missing part shows as a difference and is not filled in from today.
        one, other = (
            parser.parse(text, default=pd.Timestamp(day).to_pydatetime()) for day in ("2001-01-01", "2002-02-02")
        )
        return one.date().isoformat() if one == other and one.time() == time() else "unreadable"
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
