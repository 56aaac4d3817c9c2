"""From a file of arrivals to a ``Log``."""

import warnings
from os import PathLike
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..numerics import arguments
from . import columns
from .log import Log, Skipped
from .notices import DataWarning
from .tables import Table, read_table

_SECOND, _DAY = pd.Timedelta(seconds=1), pd.Timedelta(days=1)


def read_log(
    source: str | PathLike[str] | pd.DataFrame,
    arrival: str = "arrival",
    service: str | None = None,
    start: str | None = None,
    end: str | None = None,
    date: str | None = None,
    dayfirst: bool | None = None,
    *,
    timezone: str | None = None,
    encoding: str | None = None,
) -> Log:
    """Read a log with one row for each customer, from a CSV, TSV or xlsx file of up to 2 GB, or from a DataFrame.

    The arguments name columns, whatever their case and spaces. ``arrival``, ``start`` and ``end`` hold instants, and
    ``service`` a duration; any two of the last three give both waits and services. ``date`` holds the day of the
    arrival, where the others hold only clock times. ``dayfirst`` settles 03/04/2025. ``timezone``, such as
    "Europe/Paris", is for local times across a clock change. Unusable rows are listed in ``skipped``, with a warning.

    >>> rows = pd.DataFrame({"In": ["09:00:00", "09:00:30", "09:02:00"], "Talk": ["0:01:05", "20", "31,5"]})
    >>> log = read_log(rows, arrival="in", service="talk")
    >>> log.arrivals, log.services
    (array([  0.,  30., 120.]), array([65. , 20. , 31.5]))
    """
    names = {"service": service, "start": start, "end": end, "date": date}
    given = {"arrival": arrival} | {role: name for role, name in names.items() if name is not None}
    for role, name in given.items():
        if not isinstance(name, str):
            raise arguments.refusal(role, name, "be the name of a column")
    if dayfirst not in (None, True, False):
        raise arguments.refusal("dayfirst", dayfirst, "be True, False or None")
    if end and not (start or service):
        raise ValueError("end alone gives no service time: name start or service too (start may be the arrival column)")
    reader = _Reader(_table(source, given, encoding), given, dayfirst, timezone)
    log = reader.log()
    if log.skipped:
        first = "; ".join(f"line {row.line}: {row.reason}" for row in log.skipped[:3])
        message = (
            f"{len(log.skipped):,} of {len(reader.rows):,} rows were left out, and are listed in .skipped ({first})"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return log


def _table(source: Any, given: dict[str, str], encoding: str | None) -> Table:
    if isinstance(source, pd.DataFrame):
        return Table(source.rename(columns=str).set_axis(range(1, len(source) + 1)))
    if not isinstance(source, str | PathLike):
        raise arguments.refusal("source", source, "be the path of a file, or a pandas DataFrame")
    dates = [name for role, name in given.items() if role != "service"]
    return read_table(str(source), expected=given.values(), text=False, dates=dates, encoding=encoding)


class _Reader:
    def __init__(self, table: Table, given: dict[str, str], dayfirst: bool | None, timezone: str | None) -> None:
        self.rows, self._separator, self._dayfirst = table.rows, table.separator, dayfirst
        self._columns: dict[str, pd.Series] = {}
        for role, name in given.items():
            if (found := table.find(name)) is None:
                raise ValueError(f"{role}={name!r} is not a column; those found are {', '.join(map(repr, self.rows))}")
            self._columns[role] = self.rows[found]
        try:
            self._zone = None if timezone is None else ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
            raise arguments.refusal("timezone", timezone, 'be the name of a zone, such as "Europe/Paris"') from None
        self._reasons: dict[int, str] = {}

    def _reject(self, rows: pd.Series, role: str, problem: str) -> None:
        column = self._columns[role]
        for line, value in column[rows].items():
            what = "is empty" if pd.isna(value) or value == "" else f"({str(value)[:40]!r}) {problem}"
            self._reasons.setdefault(int(line), f"{column.name} {what}")

    def _instants(self, role: str) -> columns.Instants:
        column, read = self._columns[role], columns.days if role == "date" else columns.instants
        found = read(column, self._separator, self._dayfirst)
        if "date" in self._columns and pd.api.types.is_timedelta64_dtype(column):  # cells in the format [h]:mm:ss
            found = columns.Instants(found.values, clock_only=True)
        self._reject(found.values.isna(), role, "is not a date or time")
        return found

    def _on_one_scale(self, role: str, found: columns.Instants) -> pd.Series:
        if found.absolute or self._zone is None:
            return found.values
        local = found.values.dt.tz_localize(self._zone, ambiguous="NaT", nonexistent="NaT").dt.tz_convert(None)
        self._reject(local.isna(), role, "falls in the hour that a clock change skips or repeats")
        return local

    def _dated(self, arrivals: columns.Instants) -> columns.Instants:
        """Put the arrivals on the days of the date column, if there is one."""
        name = self._columns["arrival"].name
        if "date" not in self._columns:
            if arrivals.clock_only and arrivals.values.sort_values().diff().max() > _DAY / 2:
                raise ValueError(f"column {name!r} holds clock times that seem to cross midnight; name a date column")
            return arrivals
        days = self._instants("date").values.dt.normalize()
        if arrivals.clock_only:
            return arrivals._replace(values=days + (arrivals.values - columns.EPOCH))
        if (abs(arrivals.values - days) > 2 * _DAY).sum() > arrivals.values.count() / 2:
            raise ValueError(f"beside a date column, column {name!r} must hold clock times, written h:mm or h:mm:ss")
        return arrivals

    def _timeline(self) -> dict[str, pd.Series]:
        """Return the instants of each role. A bare clock time belongs to the day of the one before, or to the next."""
        timeline, previous = dict[str, pd.Series](), None
        for role in ("arrival", "start", "end"):
            if role not in self._columns:
                continue
            found = self._instants(role)
            if previous is None:
                found = self._dated(found)
            elif found.clock_only:
                if previous.absolute and not found.absolute:
                    raise ValueError(
                        f"{role} holds clock times with no zone, and cannot be set beside times that have one"
                    )
                values = previous.values.dt.normalize() + (found.values - found.values.dt.normalize())
                found = found._replace(values=values.mask(values < previous.values - _DAY / 2, values + _DAY))
            elif found.absolute != previous.absolute and self._zone is None and found.values.count():
                raise ValueError(
                    f"of {role} and the time before it, only one has a time zone; pass timezone for the other"
                )
            timeline[role], previous = self._on_one_scale(role, found), found
        return timeline

    def log(self) -> Log:
        timeline, services, waits = self._timeline(), None, None
        if "service" in self._columns:
            services = columns.durations(self._columns["service"], self._separator)
            self._reject(services.isna(), "service", "is not a duration")
            self._reject(services < 0, "service", "is negative")
        elif "end" in timeline:
            services = (timeline["end"] - timeline["start"]) / _SECOND
            self._reject(services < 0, "end", "is before the start")
        if "start" in timeline:
            waits = (timeline["start"] - timeline["arrival"]) / _SECOND
            self._reject(waits < 0, "start", "is before the arrival")
        elif "end" in timeline:
            waits = ((timeline["end"] - timeline["arrival"]) / _SECOND - services).round(9)
            self._reject(waits < 0, "end", "leaves too little time for the service")
        skipped = [Skipped(*row) for row in sorted(self._reasons.items())]
        kept = ~self.rows.index.isin(list(self._reasons))
        if kept.sum() < 2:
            cause = f"; for example, line {skipped[0].line}: {skipped[0].reason}" if skipped else ""
            raise ValueError(f"a log needs at least 2 usable rows, and this has {kept.sum()}{cause}")
        stamps = timeline["arrival"].to_numpy()[kept].view(np.int64)
        measured = (None if values is None else values.to_numpy(float)[kept] for values in (services, waits))
        return Log._from_nanoseconds(stamps, *measured, skipped=skipped)
