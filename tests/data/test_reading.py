from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl import Workbook

from qlib import DataWarning, read_log

pytestmark = pytest.mark.filterwarnings("error")

STAMPS = pd.Timestamp("2025-03-12 23:58:30.25") + pd.to_timedelta([0, 45.5, 130, 45_000], unit="s")
SERVICES = [100.5, 20, 3725, 7.25]


def saved(tmp_path, arrivals, services=SERVICES, separator=",", encoding="utf-8", above=""):
    rows = [f'"{arrival}"{separator}"{service}"' for arrival, service in zip(arrivals, services, strict=True)]
    path = tmp_path / "log.csv"
    path.write_text(
        "\r\n".join([f"{above} Arrivée {separator}TALK Time", *rows[::-1], "", separator]), encoding=encoding
    )
    return path


def assert_clean(log):
    assert_allclose(log.arrivals, [0, 45.5, 130, 45_000], rtol=0, atol=1e-9)
    assert log.services.tolist() == SERVICES
    assert not log.skipped


def read(path, **options):
    return read_log(path, arrival="arrivée", service="talk_time", **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_encodings_separators_titles_and_order(tmp_path, encoding, separator):
    assert_clean(read(saved(tmp_path, STAMPS, separator=separator, encoding=encoding, above="Calls, week 11\r\n\r\n")))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y %H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d %b %Y %H:%M:%S.%f CET",
        "%d/%b/%Y:%H:%M:%S.%f +0530",
    ],
)
def test_spellings_of_a_timestamp(tmp_path, form):
    assert_clean(read(saved(tmp_path, STAMPS.strftime(form))))


@pytest.mark.parametrize("unit", [10**9, 10**6, 10**3, 1])
def test_epoch_numbers_in_any_unit(tmp_path, unit):
    assert_clean(read(saved(tmp_path, [f"{t.value / unit:.2f}" if unit > 10**6 else t.value // unit for t in STAMPS])))


@pytest.mark.parametrize(
    "services",
    [
        ["100,5", "20", "3725", "7,25"],
        ["100,5", "20", "3.725", "7,25"],
        ["100.5", "20", "3,725", "7.25"],
        ["0:01:40.5", "20", "1:02:05", "0:00:07,25"],
    ],
)
def test_spellings_of_a_duration(tmp_path, services):
    assert_clean(read(saved(tmp_path, STAMPS, services, ";")))


def test_workbook_and_data_frame(tmp_path):
    frame = pd.DataFrame({"Arrivée": STAMPS, "Talk time": SERVICES})
    frame.to_excel(tmp_path / "log.xlsx", startrow=2, index=False)
    assert_clean(read(tmp_path / "log.xlsx"))
    assert_clean(read(frame.assign(**{"Talk time": pd.to_timedelta(SERVICES, unit="s")})))


def test_a_clock_change_by_offsets_or_by_zone(tmp_path):
    stamps = (STAMPS + pd.Timedelta(days=17)).tz_localize("UTC").tz_convert("Europe/Paris")
    assert_clean(read(saved(tmp_path, stamps)))
    assert_clean(read(saved(tmp_path, stamps.tz_localize(None)), timezone="Europe/Paris"))


def test_a_date_column_and_a_service_across_midnight():
    rows = [["2025-03-12", "23:59:00", "23:59:50", "00:01:00"], ["2025-03-13", "00:00:10", "00:01:00", "00:01:30"]]
    log = read_log(pd.DataFrame(rows, columns=["day", "in", "on", "off"]), "in", start="on", end="off", date="day")
    assert (log.arrivals.tolist(), log.waits.tolist(), log.services.tolist()) == ([0, 70], [50, 50], [70, 30])


def test_nanoseconds_survive_a_large_epoch():
    log = read_log(pd.DataFrame({"arrival": ["2025-01-01 00:00:00.000000001", "2025-01-01 00:00:00.000000004"]}))
    assert log.interarrivals.tolist() == [3e-9]


def test_ambiguous_dates_need_dayfirst():
    frame = pd.DataFrame({"arrival": ["03/04/2025 10:00", "04/04/2025 10:00"]})
    with pytest.raises(ValueError, match=r"03/04/2025.*ambiguous.*dayfirst"):
        read_log(frame)
    assert [read_log(frame, dayfirst=first).arrivals[1] / 86_400 for first in (True, False)] == [1, 31]


def test_unusable_rows_are_reported_by_line(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "Title\narrival,s\n2025-01-01 10:00,5\nsoon,5\n\n2025-01-01 10:02,-1\n2025-01-01 10:03,\n2025-01-01 10:04,6\n"
    )
    with pytest.warns(DataWarning, match=r"3 of 5 rows.*line 4: arrival \('soon'\)"):
        log = read_log(path, service="s")
    assert [row.line for row in log.skipped] == [4, 6, 7]
    assert log.arrivals.tolist() == [0, 240]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2_100_000_000)
    with pytest.raises(ValueError, match="limit is 2,000 MB"):
        read_log(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arrival": "when"}, "'when' is not a column; those found are 'arrival', 'short', 'big'"),
        ({"service": "short"}, "may be h:mm or mm:ss"),
        ({"service": "big"}, "decimal comma or a comma for thousands"),
        ({"end": "arrival"}, "end alone"),
        ({"timezone": "Mars/Olympus"}, "timezone must"),
    ],
)
def test_refusals_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        read_log(pd.DataFrame({"arrival": np.arange(2), "short": ["3:20", "1:05"], "big": ["1,250", "7"]}), **options)


def from_text(tmp_path, text):
    """Rows are separated by |, and each column is named after its role."""
    (tmp_path / "log.csv").write_text(text.replace("|", "\n"))
    return read_log(tmp_path / "log.csv", **{role: role for role in text.split("|")[0].split(";")})


@pytest.mark.parametrize(
    ("text", "gap"),
    [
        ("arrival|45728.998958333|45729.000462963", 130),
        ("arrival|36000.5|45000.25", 8999.75),
        ("arrival|202503121059|202503121100", 60),
        ("arrival|20250312T100000Z|20250312T110001Z", 3601),
        ("arrival|Wed Mar 12 10:00:00 2025|Wed Mar 12 11:00:00 2025", 3600),
        ("arrival|Sat 12/04/2025 10:00|Sun 13/04/2025 10:00", 86_400),
        ("arrival|3/13/2025 9 AM|3/13/2025 1 PM", 14_400),
        ("arrival|13/3/2025 9h30|13/3/2025 10h31", 3660),
        ("arrival|13.3.2025 9.30.00|13.3.2025 9.30.20", 20),
        ("date;arrival|45728;09:00|45729;09:01", 86_460),
        ("date;arrival|20250331;23:00|20250331;24:00", 3600),
    ],
)
def test_rarer_spellings_keep_their_time_of_day(tmp_path, text, gap):
    assert from_text(tmp_path, text).interarrivals.tolist() == [gap]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arrival|45728.375|45728.376", "seconds or a spreadsheet's"),
        ("arrival|25-03-12 10:00|25-03-13 10:00", "four-digit years"),
        ("arrival|23:58:00|00:01:00", "cross midnight"),
        ("arrival|2025-03-12 09:00+01:00|2025-03-12 09:01", "zone on line 2 and none on line 3"),
        ("arrival;start|2025-03-12 09:00Z;2025-03-12 10:01|2025-03-12 09:05Z;2025-03-12 10:06", "pass timezone"),
        ("date;arrival|2025-03-12;930|2025-03-13;1000", "must hold clock times"),
        ("arrival;service|1;1.234|2;20|3;7", "point for thousands"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        from_text(tmp_path, text)


@pytest.mark.parametrize("text", ["arrival|1741773600|0|1741773660", "arrival|3/13/2025 9:00|9:00:30|3/13/2025 9:01"])
def test_a_stray_row_does_not_start_the_log_in_1970(tmp_path, text):
    with pytest.warns(DataWarning, match="line 3"):
        assert from_text(tmp_path, text).arrivals.tolist() == [0, 60]


def test_decimal_points_among_decimal_commas(tmp_path):
    assert from_text(tmp_path, "arrival;service|1;2,5|2;0.125|3;1.125").services.tolist() == [2.5, 0.125, 1.125]


@pytest.mark.parametrize("shown", ["h:mm:ss", "[h]:mm:ss"])
def test_workbook_cells_of_times_and_durations(tmp_path, shown):
    book = Workbook()
    for row in [
        ["date", "arrival", "service"],
        [date(2025, 3, 12), 0.75, 65 / 86_400],
        [date(2025, 3, 14), 0, 25 / 24],
    ]:
        book.active.append(row)
    for cell in ("B2", "B3", "C2", "C3"):
        book.active[cell].number_format = shown
    book.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx", date="date", service="service")
    assert (log.arrivals.tolist(), log.services.tolist()) == ([0, 30 * 3600], [65, 25 * 3600])
