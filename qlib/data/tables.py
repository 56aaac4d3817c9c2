"""Read a table as people save it: any usual encoding or separator, or an Excel workbook, perhaps under a title."""

from __future__ import annotations

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MAX_BYTES = 2_000_000_000
SAMPLE_BYTES = 200_000  # the header and the separator are sought in this much of the file
SAMPLE_ROWS = 60
SEPARATORS = (",", ";", "\t", "|")
BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5", "mac_roman"]


@dataclass(frozen=True)
class Table:
    """A table's rows, indexed by the line of the file (or row of the sheet) on which each begins."""

    rows: pd.DataFrame
    separator: str | None = None
    guessed_encoding: str | None = None  # set when the file does not say, so that the caller can tell the user

    def find(self, *names: str) -> str | None:
        """The column called by the first of `names` that is present, ignoring case, spaces and punctuation."""
        for name in names:
            found = [column for column in self.rows.columns if simplify(column) == simplify(name)]
            if len(found) > 1:
                raise ValueError(f"{len(found)} columns are called {name!r}; rename or remove all but one")
            if found:
                return found[0]
        return None


def simplify(name: str) -> str:
    """A name reduced to its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", name.casefold())


def read_table(
    path: str | Path,
    *,
    expected: Collection[str] = (),
    text: bool = True,
    dates: Collection[str] = (),
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Table:
    """Read a CSV, TSV or xlsx file, leaving out its empty rows and whatever stands above its header.

    `expected` holds column names, any of which marks the header. With `text`, every value is a trimmed string, so
    that 007 keeps its zeros; otherwise pandas infers the types, which is faster, and an empty value is NaN.
    The columns named in `dates` become datetimes if they are all ISO 8601, which is several times faster than
    reading them as strings. Other forms are ambiguous, and are left to the caller.
    A file that cannot be read raises `ValueError` with the cause.
    """
    path = Path(path)
    try:
        _refuse_above(path.stat().st_size, max_bytes)
        data = path.read_bytes()
        if data.startswith(b"PK\x03\x04"):
            return _read_workbook(data, expected, text, max_bytes)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old (.xls) or password-protected workbook; save it as .xlsx or .csv")
        return _read_delimited(data, expected, text, dates, encoding)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, LookupError, csv.Error, zipfile.BadZipFile) as error:
        raise ValueError(f"Cannot read {path}: {str(error).strip()}.") from None


def _refuse_above(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise ValueError(f"it holds {size / 1e6:,.0f} MB, and the limit is {max_bytes / 1e6:,.0f} MB")


def _as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The file in UTF-8, and its encoding if that had to be guessed."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if encoding is None and (start := data[:1000]).count(0) > len(start) / 8:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is not None:
        return data.decode(encoding).encode(), None
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError as error:
        if (guess := _guess_code_page(data)) is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(f"line {line} is not UTF-8; mend it, or name the file's encoding") from None
        return data.decode(guess).encode(), guess
    return data, None


def _guess_code_page(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    accented = b"\n".join(islice((line for line in io.BytesIO(data) if not line.isascii()), 500))
    # A few accents among ASCII letters are too little for the detector, and are most often Western European.
    western = accented.decode("cp1252", errors="replace")
    if not re.search(r"[^\0-\x7f]{3}|\ufffd|[a-z][^\0-\x7f\w’´–—\xa0][a-z]|[³¹]|[a-z][À-ÞŽŠŸŒ]", western):
        return "cp1252"
    best = from_bytes(accented, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else None


def _header_position(rows: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[int, tuple[int, int]]:
    """Which row is the header, and how convincing it is: its count of expected names, then its width."""
    wanted = {simplify(name) for name in expected}
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(widths):
        raise ValueError("it is empty")
    hits = [len(wanted & {simplify(cell) for cell in row}) for row in rows]
    if any(hits):
        position = max(range(len(rows)), key=lambda row: (hits[row], widths[row] > 1))
    else:
        usual = max((width for width, times in Counter(widths).items() if times > 1), default=0) or max(widths)
        position = next(row for row, width in enumerate(widths) if width >= usual)
    return position, (hits[position], widths[position])


def _find_layout(data: bytes, expected: Collection[str]) -> tuple[str, list[str], int]:
    """The separator, the header's cells, and the number of lines up to the end of the header."""
    sample = data[:SAMPLE_BYTES].decode(errors="ignore")
    if re.search(r"[\0-\x08]", sample):
        raise ValueError("it holds control characters, so is not a table of text; save it as .csv or .xlsx")
    declared = re.match(r'"?sep=(.)"?\r?\n', sample)  # Excel's own hint
    layouts = []
    for separator in declared.groups() if declared else SEPARATORS:
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
        rows = [(row, reader.line_num) for row in islice(reader, SAMPLE_ROWS)][bool(declared) :]
        position, merit = _header_position([row for row, _ in rows], expected)
        layouts.append((merit, separator, *rows[position]))
    return max(layouts, key=lambda layout: layout[0])[1:]


def _read_delimited(
    data: bytes, expected: Collection[str], text: bool, dates: Collection[str], encoding: str | None
) -> Table:
    data, guessed_encoding = _as_utf8(data, encoding)
    if b"\n" not in data[:SAMPLE_BYTES]:
        data = data.replace(b"\r", b"\n")
    data = data.replace(b"\r\r\n", b"\n") if b"\r\r\n" in data[:SAMPLE_BYTES] else data
    separator, header, header_line = _find_layout(data, expected)
    body = io.BytesIO(data)
    for _ in range(header_line):
        body.readline()
    start = body.tell()
    # Given no room for them, pandas would take a first row's surplus values for an index.
    first_rows = csv.reader(io.StringIO(body.read(SAMPLE_BYTES).decode(errors="ignore"), None), delimiter=separator)
    sample = list(islice(first_rows, SAMPLE_ROWS))
    width = max([len(header), *map(len, sample)])
    # A column of plain numbers such as 1830 would pass for years.
    dated = {place for row in sample for place, cell in enumerate(row) if re.match(r"\s*\d{4}-\d\d-\d\d", cell)}
    wanted = set(map(simplify, dates))
    body.seek(start)
    try:
        rows = pd.read_csv(
            body,
            sep=separator,
            names=range(width),
            dtype=str if text else None,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            parse_dates=[place for place in dated if place < len(header) and simplify(header[place]) in wanted],
            date_format="ISO8601",
        )
    except pd.errors.ParserError as error:
        raise ValueError(_explain(str(error), header_line)) from None
    line_count = data.count(b"\n", start) + (not data.endswith(b"\n"))
    rows.index = header_line + 1 + _line_offsets(rows, line_count)
    if width > len(header) and (surplus := rows.iloc[:, len(header) :].notna().any(axis=1)).any():
        raise ValueError(f"line {surplus.idxmax()} has more values than the header; quote any that holds {separator!r}")
    return Table(_tidy(rows, header, text), separator, guessed_encoding)


def _explain(parser_message: str, header_line: int) -> str:
    if found := re.search(r"fields in line (\d+)", parser_message):
        return f"line {header_line + int(found[1])} has more values than the header"
    if found := re.search(r"inside string starting at row (\d+)", parser_message):
        return f"the quotation mark opened on line {header_line + 1 + int(found[1])} is never closed"
    return parser_message


def _line_offsets(rows: pd.DataFrame, line_count: int) -> np.ndarray:
    """How many lines precede each row: more than its position once a quoted value has held a line break."""
    heights = np.ones(len(rows), dtype=int)
    if line_count != len(rows):
        for _, column in rows.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).items():
            heights += column.fillna("").astype(str).str.count("\n").to_numpy(dtype=int)
    return heights.cumsum() - heights


def _read_workbook(data: bytes, expected: Collection[str], text: bool, max_bytes: int) -> Table:
    """The first sheet among those whose header holds the most expected names."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is an archive but not an Excel workbook; save it as .xlsx or .csv")
        _refuse_above(sum(entry.file_size for entry in archive.infolist()), max_bytes)
    sheets = []
    try:
        for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly
            top = [[_as_shown(cell) for cell in row] for row in islice(sheet.iter_rows(), SAMPLE_ROWS)]
            if any(cell.strip() for row in top for cell in row):
                position, (hits, _) = _header_position(top, expected)
                sheets.append((hits, sheet, top[position], position + 1))
        if not sheets:
            raise ValueError("it is empty")
        _, sheet, header, header_line = max(sheets, key=lambda candidate: candidate[0])
        cells = sheet.iter_rows(min_row=header_line + 1, max_col=len(header))
        values = [[_as_shown(cell) if text else cell.value for cell in row] for row in cells]
    except SyntaxError as error:  # the base class of XML parsers' errors
        raise ValueError(f"the workbook is damaged ({error})") from None
    rows = pd.DataFrame(values, columns=range(len(header)))
    rows.index += header_line + 1
    return Table(_tidy(rows, header, text))


def _as_shown(cell: Any) -> str:
    """A cell's text as Excel shows it: 42 in the format 00000 is 00042."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return "" if value is None else str(value)


def _tidy(rows: pd.DataFrame, header: Sequence[str], text: bool) -> pd.DataFrame:
    """Name the columns, and drop the unnamed columns and the empty rows."""
    named = {position: " ".join(name.split()) for position, name in enumerate(header) if name.strip()}
    if text:
        rows = rows.fillna("").astype(str).map(str.strip)
    filled = (rows != "" if text else rows.notna()).any(axis=1)
    rows = (rows if filled.all() else rows[filled])[list(named)]
    return rows.set_axis(list(named.values()), axis=1).rename_axis("line")
