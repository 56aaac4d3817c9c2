from datetime import datetime

import pytest
from openpyxl import Workbook

from qlib.data.tables import read_table

CLEAN = 'id,name,note\n007,Zoë Müller,"a, b"\n012,René Núñez,\n'
ROWS = [["007", "Zoë Müller", "a, b"], ["012", "René Núñez", ""]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "table.csv", **options)

    return read


@pytest.mark.parametrize("expected", [(), ["ID"]])
@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n")),
        *(CLEAN.replace(",", separator).replace(f'"a{separator} b"', "a, b") for separator in ";\t|"),
        CLEAN.rstrip(),
        CLEAN.replace("\n", ",,\n"),
        "Class list, autumn\n\n" + CLEAN + ",,\n",
        "sep=,\n" + CLEAN,
        ' id , name , note\n007, Zoë Müller , "a, b"\n012 ,René Núñez\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content, expected):
    rows = read(content, expected=expected).rows
    assert list(rows.columns) == ["id", "name", "note"]
    assert rows.to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Студент Первый", "cp1251"), ("Małgorzata Żółć Świętokrzyska", "cp1250"), ("学生の名前です", "cp932")],
)
def test_a_code_page_is_guessed_and_the_guess_is_reported(read, name, encoding):
    content = f"id,name\n1,{name}\n".encode(encoding)
    guessed, told = read(content), read(content, encoding=encoding)
    assert guessed.rows["name"].tolist() == told.rows["name"].tolist() == [name]
    assert (guessed.guessed_encoding, told.guessed_encoding) == (encoding, None)


@pytest.mark.parametrize("text", [True, False])
def test_rows_keep_their_line_numbers(read, text):
    rows = read('Title\nid,note\n1,a\n\n2,"two\nlines"\n3,NA\n', text=text).rows
    assert rows.index.tolist() == [3, 5, 7]
    assert rows["id"].tolist() == (["1", "2", "3"] if text else [1, 2, 3])
    assert rows["note"][7] == "NA"


def test_only_iso_dates_are_parsed(read):
    rows = read("Start,End\n2027-01-02 03:04:05,01/02/2027\n", text=False, dates=["start", "end"]).rows
    assert rows.loc[2].tolist() == [datetime(2027, 1, 2, 3, 4, 5), "01/02/2027"]


def test_a_workbook_is_read_as_excel_shows_it(tmp_path):
    workbook = Workbook()
    workbook.active.append(["Read me first"])
    sheet = workbook.create_sheet()
    for row in (["Class list"], [], ["ID", "Seen"], [42, datetime(2027, 1, 2)], [], ["007", None], [12.0, None]):
        sheet.append(row)
    sheet["A4"].number_format = "00000"
    workbook.save(tmp_path / "table.xlsx")
    assert read_table(tmp_path / "table.xlsx", expected=["id"]).rows["ID"].to_dict() == {4: "00042", 6: "007", 7: "12"}
    assert read_table(tmp_path / "table.xlsx", expected=["id"], text=False).rows["Seen"][4] == datetime(2027, 1, 2)


def test_columns_are_found_whatever_their_case_and_spacing(read):
    table = read("Student ID,E-mail,x,X\n1,a,2,3\n")
    assert (table.find("absent", "student_id"), table.find("email"), table.find("no")) == ("Student ID", "E-mail", None)
    with pytest.raises(ValueError, match="2 columns are called 'x'"):
        table.find("x")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("\n \n", {}, "it is empty"),
        ("id,name\n1,a,b\n", {"expected": ["id"]}, "line 2 has more values"),
        ("id,name\n" + "1,a\n" * 100 + "1,a,b\n", {}, "line 102 has more values"),
        ('id,name\n1,a\n2,"b\n3,c\n', {}, "line 3 is never closed"),
        (b"\xd0\xcf\x11\xe0 old", {}, r"old \(.xls\)"),
        (b"PK\x03\x04 cut short", {}, "not a zip file"),
        (b"\x01\x02\x03", {}, "not a table of text"),
        (CLEAN, {"encoding": "nonesuch"}, "unknown encoding"),
        ("x" * 2_000_000, {"max_bytes": 1_000_000}, "the limit is 1 MB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_file_is_refused_with_the_cause(read, content, options, cause):
    with pytest.raises(ValueError, match=f"table.csv: .*{cause}"):
        read(content, **options)
