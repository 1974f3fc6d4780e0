from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.data.tables.numbers import parse_numbers
from ems.data.tables.table import read_table
from ems.data.tables.text import read_text
from ems.data.tables.times import parse_times
from ems.errors import Problem
from ems.site.loading import load_site
from tests.data.helpers import SHOP, refusal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.csv"


def table_of(path, text, max_rows=100):
    path.write_text(text, encoding="utf-8")
    return read_table(path, ["time", "date"], max_bytes=10_000, max_rows=max_rows)


def times_of(*cells):
    return parse_times(cells, lambda row, cause: Problem(cause, line=row + 1))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_is_the_same_in_every_encoding(path, encoding, line_end):
    text = "name;unit\nUmidità;°C\nPrice;€\n"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(path, 1000) == text


def test_words_in_another_script_tell_their_code_page(path):
    text = "name;description\nchp1.power_kw;Электрическая мощность первого двигателя\n"
    path.write_bytes(text.encode("cp1251"))
    assert read_text(path, 1000) == text


def test_a_site_file_saved_by_notepad_loads(tmp_path):
    text = SHOP.replace('"shop"', '"Università"').replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode("utf-16"))
    assert load_site(tmp_path).name == "Università"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04\x14\x00", "is a workbook"),
        (b"time,a\n\x00\x01\x02 and more", "line 2: holds binary data"),
        ("città più\n".encode() + b"\xff", "line 2: is not valid UTF-8"),
        (b"x" * 101, "larger than the limit of 100 bytes"),
    ],
)
def test_what_is_not_text_is_refused(path, data, message):
    path.write_bytes(data)
    assert message in str(refusal(read_text, path, 100))


def test_a_folder_or_a_missing_file_is_named(path):
    assert str(refusal(read_text, path, 100)) == f"{path}: no such file"
    assert "is a folder" in str(refusal(read_text, path.parent, 100))


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("time,load_kw\nt1,1\nt2,2", [2, 3]),
        ("sep=;\ntime;load_kw\nt1;1\nt2;2\n", [3, 4]),
        ("Time\tLoad kW\nt1\t1\n\t\n\nt2\t2\n", [2, 5]),
        ('Export of "plant\nDate,15 July\n\n "TIME", load_kw \nt1, 1\nt2 ,2\n', [5, 6]),
        ("time,load_kw\nt1,1,\nt2,2,\n", [2, 3]),
        ("time,load_kw\nt1,1\n# checked, twice\ntime,load_kw\nt2,2\n", [2, 5]),
        ('time,load_kw,note\nt1,1,"two\nlines"\nt2,2\n', [2, 4]),
    ],
)
def test_a_table_keeps_its_cells_and_their_lines(path, text, lines):
    table = table_of(path, text)
    assert table.column(table.position("time")) == ["t1", "t2"]
    assert table.column(table.position("load_kw")) == ["1", "2"]
    assert [row.line for row in table.rows] == lines


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("time,a\n", "line 1: has no rows"),
        ("when,a\nt1,1\n", "no header row with a column 'time': the file begins 'when,a'"),
        ("time,a\nt1,1\nt2,1,5\n", "line 3: has 3 cells, but the header has 2"),
        ("time,a,note\nt1,1,\nt2,1,5,\n", "line 3: has 4 cells"),
        ('time,a\nt1,"1\nt2,2\n', "line 2: a cell's quotes are not closed"),
        ("time,a\n" + "t,1\n" * 101, "limit of 100 rows"),
    ],
)
def test_a_broken_table_is_refused(path, text, message):
    assert message in str(refusal(table_of, path, text))


def test_a_lost_value_is_not_taken_for_a_comment(path):
    assert table_of(path, "time,a\n#REF!,1\n####,2\n#N/A,3\n").column(1) == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("separator", "columns", "expected"),
    [
        (",", [["1.234"]], 1.234),
        (";", [["0,135"]], 0.135),
        (";", [["1,234", "2,5"]], 1.234),
        (";", [["1,234"], ["2,5"]], 1.234),
        (";", [["1.234", "980"], ["2,5"]], 1234),
        (";", [["1.234,5"]], 1234.5),
        (",", [["1,234", "1,250.5"]], 1234),
        (";", [["1\N{NO-BREAK SPACE}234,5"]], 1234.5),
        (";", [["\N{MINUS SIGN}1,5E-02"]], -0.015),
    ],
)
def test_numbers_are_read_by_the_marks_that_the_table_uses(separator, columns, expected):
    assert parse_numbers(columns, separator)[0][columns[0][0]] == expected


@pytest.mark.parametrize(
    ("separator", "column"),
    [(",", ["1,234"]), (";", ["1,234"]), (";", ["1.234", "7"]), (",", ["1,234", "73.76"])],
)
def test_a_number_with_two_readings_gets_no_guess(separator, column):
    assert "may mean 1.234 or 1234" in parse_numbers([column], separator)[0][column[0]]


@pytest.mark.parametrize("cell", ["1_000", "12 kW", "1.2.3", "1,23,4", "-", ".", "inf", "5%"])
def test_text_is_not_a_number(cell):
    assert "is not a number" in parse_numbers([[cell]])[0][cell]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " ")]),
)
def test_a_column_in_one_format_is_read_right_or_refused(counts, decimals, marks):
    numbers = [count / 10**decimals for count in counts]
    swap = str.maketrans({".": marks[0], ",": marks[1]})
    cells = [f"{number:,.{decimals}f}".translate(swap) for number in numbers]
    parsed = parse_numbers([cells], ";")[0]
    for cell, number in zip(cells, numbers, strict=True):
        assert parsed[cell] == number or "may mean" in parsed[cell]


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-07-15T13:45", "2025/07/15 13:45:00", "15/07/2025 13.45", "7/15/25 1:45 PM"),
        *("15.07.2025, 13:45", "15-Jul-25 13:45", "July 15, 2025 1:45pm", "20250715T1345"),
    ],
)
def test_spellings_of_a_time(cell):
    assert times_of(cell) == [datetime.fromisoformat("2025-07-15 13:45")]


@pytest.mark.parametrize(
    "cell", ["2025-07-15T00:00:00.000Z", "2025-07-15 02:00+0200", "15/07/2025 12:00 AM UTC"]
)
def test_spellings_of_an_offset(cell):
    assert times_of(cell) == [datetime.fromisoformat("2025-07-15 00:00Z")]


@pytest.mark.parametrize(
    ("later", "month"), [("04/04/2025", 4), ("03/05/2025", 3), ("13/04/2025", 4), ("03/13/2025", 3)]
)
def test_other_rows_settle_day_and_month(later, month):
    assert times_of("03/04/2025 22:00", "03/04/2025 23:00", later)[0].month == month


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/2025 00:00", "03/04/2025 00:15"], "may be 3 April or 4 March"),
        (["01/01/2025", "01/02/2025", "01/03/2025"], "line 2: '01/02/2025' may be"),
        (["13/04/2025", "04/13/2025"], "line 2: '04/13/2025' has its day and month the other way"),
        (["2025-07-15 24:00"], "is the end of a step"),
        (["45853.5"], "is a number"),
        (["2025-02-30 00:00"], "is not a date and time"),
        (["2025-07-15 00:00 IST"], "is not a date and time"),
        (["00:15"], "is not a date and time"),
    ],
)
def test_a_doubtful_time_is_refused(cells, message):
    assert message in str(refusal(times_of, *cells))
