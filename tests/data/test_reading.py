import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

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
