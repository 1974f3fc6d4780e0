"""Plain tables: an ordinary one reads like a clean one, and a doubtful one names its option."""

import io
import zipfile
from datetime import date, datetime, time

import pytest

from ems.data.options import ReadOptions
from ems.data.reader import parse_forecast
from ems.data.tables import workbook as limits
from ems.site.loading import load_site
from ems.site.point_list import load_points
from tests.data.helpers import ROME, refusal
from tests.data.samples import series, series_and_notes, workbook

CLEAN = {"2025-07-15 10:00": 1.234, "2025-07-15 10:30": 2500}
NOON, HALF_PAST = "2025-07-15 12:00", "2025-07-15 12:30"


def table(header, first, second):
    return f"time,{header}\n{NOON},{first}\n{HALF_PAST},{second}\n"


def hours(day, clocks, header="time,kW"):
    return "\n".join([header, *(f"2025-{day} {c},{at}" for at, c in enumerate(clocks.split()))])


@pytest.mark.parametrize(
    "text",
    [
        "Data;Ora;Potenza\n15/07/2025;12.00;1,234\n15/07/2025;12.30;2.500,0\nTotale;;2.501,234",
        "Date,15 July 2025\n\nZeit,P\n15-lug-25 12:00,1.234\nTue 15 Jul 2025 12:30,2500",
        f",load\n{NOON},1.234\n{HALF_PAST},2500",
        f"Whenever,load\n,MW\n{NOON},0.001234\n{HALF_PAST},2.5\nExported by Meter 3",
        "Time (UTC),P\n2025-07-15 10:00,1.234\n2025-07-15 10:30,2500",
        "Time (UTC+1),P\n2025-07-15 11:00,1.234\n2025-07-15 11:30,2500",
        "timestamp,P\n1752573600,1.234\n1752575400,2500",
        "period_end,P\n2025-07-15 12:30,1.234\n2025-07-15 13:00,2500",
        f"End,Start,P\n{HALF_PAST},{NOON},1.234\n2025-07-15 13:00,{HALF_PAST},2500",
        "Date,Time,P\n20250715,12:00-12:30,1.234\n20250715,12:30-13:00,2500",
        f'time,"Load\n(kW)"\n{NOON},1.234\n{HALF_PAST},2500',
    ],
)
def test_an_ordinary_table_reads_like_the_clean_one(text):
    assert series(text, zone=ROME) == CLEAN


@pytest.mark.parametrize(
    "rows",
    [
        [["Time", "Load"], [datetime.fromisoformat(NOON), 1.234], [HALF_PAST, "2500"]],
        [[], [None, "My plant"], [None, "time", "P"], [None, NOON, 1.234], [None, HALF_PAST, 2500]],
        [
            ["Date", "Time", "P"],
            [date(2025, 7, 15), time(12), "1,234"],
            [date(2025, 7, 15), time(12, 30), "2500,0"],
        ],
    ],
)
def test_a_workbook_reads_like_the_clean_table(rows):
    order_store = workbook(Cover=[["Date", "2025-07-01"], ["By", "me"]], Data=rows)
    assert series(order_store, zone=ROME) == CLEAN


def test_one_of_several_sheets_must_be_chosen():
    order_store = workbook(
        **{n: [["time", "P"], [NOON, kw], [HALF_PAST, kw]] for n, kw in ("A1", "B2")}
    )
    assert "the sheets A, B each hold such a table: add ,sheet=A" in str(
        refusal(series, order_store)
    )
    assert set(series(order_store, sheet="b").values()) == {2}
    assert "has no sheet 'C'" in str(refusal(series, order_store, sheet="C"))


def test_a_point_list_may_be_a_workbook(tmp_path):
    import csv

    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    site = load_site("bari")
    with site.point_list.open(encoding="utf-8") as file:
        rows = [[typed(cell) for cell in row] for row in csv.reader(file)]
    (tmp_path / "points.xlsx").write_bytes(workbook(Notes=[["name", "me"]], Points=rows))
    saved = site.model_copy(update={"point_list": tmp_path / "points.xlsx"})
    assert load_points(saved) == load_points(site)


@pytest.mark.parametrize(
    ("header", "cell", "name", "expected"),
    [
        ("Load [MW]", 0.5, "load_kw", 500),
        ("load_kw (W)", 500, "load_kw", 0.5),
        ("load_kwh", 3, "load_kw", 6),
        ("Load/MWh", 3, "load_kw", 6000),
        ("Buy price in €/MWh", 75.01, "buy_price", 0.07501),
        ("buy_price (ct/kWh)", 13.5, "buy_price", 0.135),
        ("buy_price_eur_per_mwh", 135, "buy_price", 0.135),
        ("buy_price_per_kwh", 0.135, "buy_price", 0.135),
        ("Wind speed (km/h)", 18, "wind_speed_m_s", 5),
        ("Temperature (°F)", 212, "temperature_c", 100),
        ("GHI [Wh/m²]", 100, "ghi_w_m2", 200),
        ("co2 (g/kWh)", 250, "co2_kg_per_kwh", 0.25),
        ("phase_c_kwh", 3, "phase_c_kw", 6),
        ("co2_per_kwh", 3, "co2_per_kwh", 3),
    ],
)
def test_a_header_s_unit_is_converted_and_its_series_found(header, cell, name, expected):
    forecast = parse_forecast(table(header, cell, cell).encode(), "file", ROME)
    assert forecast.numbers(forecast.position(name)).tolist() == [expected] * 2


def test_a_stated_unit_is_for_the_columns_that_it_fits():
    def first_row(**options):
        text = table("P,pv_kw,price", "2,3,120", "2,3,120").encode()
        return parse_forecast(text, "file", ROME, ReadOptions(**options)).values.iloc[0].tolist()

    assert first_row(unit="kWh") == [4, 3, 120]
    assert first_row(unit="MW", columns={"pv_kw": "pv_kw"}) == [2, 3000, 120]
    assert first_row(unit="EUR/MWh", columns={"load_kw": "P"}) == [2, 3, 0.12]
    assert "no column that could be in m/s" in str(refusal(series, table("kW", 1, 1), unit="m/s"))


COUNTER = "time,kWh\n" + "".join(f"2025-07-15 {h:02}:00,{90000 + 7 * h}\n" for h in range(13))
DOUBTS = [
    (
        "time,P\n03/04/2025 00:00,1\n03/04/2025 01:00,2",
        "date_order=day-first",
        "2025-04-02 22:00",
        1,
    ),
    (f"time;P\n{NOON};1,234\n{HALF_PAST};2,345", "decimal=comma", "2025-07-15 10:00", 1.234),
    (table("price", 120, 130), "unit=EUR/MWh", "2025-07-15 10:00", 0.12),
    (hours("07-15", "23:00 24:00"), "time_marks=end", "2025-07-15 21:00", 1),
    (hours("03-30", "01:00 02:00 03:00"), "timezone=UTC", "2025-03-30 02:00", 1),
    (hours("10-26", "01:00 02:00 03:00"), "timezone=UTC", "2025-10-26 03:00", 2),
    (hours("07-15", "00:00 01:00 05:00"), "longest_gap=3h", "2025-07-15 01:00", 1.5),
    (COUNTER, "unit=kWh-total", "2025-07-15 09:00", 7),
]


@pytest.mark.parametrize(("text", "option", "moment", "value"), DOUBTS)
def test_a_doubt_names_the_option_that_then_settles_it(text, option, moment, value):
    assert f"add ,{option} to the file's name" in str(refusal(series, text, zone=ROME))
    assert series(text, zone=ROME, **dict([option.split("=")]))[moment] == value


@pytest.mark.parametrize(
    ("day", "clocks"), [("03-30", "00:00 01:00 03:00 04:00"), ("10-26", "01:00 02:00 02:00 03:00")]
)
def test_a_clock_change_is_not_taken_for_a_gap_in_utc(day, clocks):
    assert "like a clock change that UTC does not have" in str(refusal(series, hours(day, clocks)))
    assert list(series(hours(day, clocks), timezone="Europe/Rome").values()) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("day", "clocks", "start"),
    [
        ("03-30", "01:00 03:00 04:00", "2025-03-29 23:00"),
        ("03-30", "01:00 02:00 04:00 05:00", "2025-03-29 23:00"),
        ("10-26", "01:00 02:00 02:00 03:00", "2025-10-25 22:00"),
        ("10-26", "01:00 02:00 03:00 03:00 04:00", "2025-10-25 22:00"),
    ],
)
def test_ends_at_a_clock_change_may_be_by_either_clock(day, clocks, start):
    values = series(hours(day, clocks), zone=ROME, time_marks="end")
    assert (next(iter(values)), list(values.values())) == (start, [*range(len(clocks.split()))])


def test_missing_rows_and_empty_cells_are_filled_and_reported():
    text = hours("07-15", "00:00 00:15 01:00 01:15 01:30").replace("01:15,3", "01:15,#N/A")
    values, notes = series_and_notes(text, zone=ROME)
    assert values.tolist() == pytest.approx([0, 1, 4 / 3, 5 / 3, 2, 3, 4])
    assert "for 30min from 2025-07-14 22:30+00:00, for 15min from 2025-07-14 23:15" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hours("07-15", "00:00 01:00 02:00 03:00 04:00 04:15 04:30"), "step is 1h, and elsewhere"),
        (hours("07-15", "00:00 00:15 00:30") + "\n2052-07-15 00:45,1", "line 5, column time: with"),
        (table("a,b", "1,2", "1,2"), "choose with --column from a, b"),
        (table("a", 1, "1O"), "line 3, column a: '1O' is not a number"),
        (table("a", "", ""), "column a: has no value"),
        ("a,b\n1,2\n", "no header row with a column 'time'"),
        ("", "is empty"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(text, message):
    assert message in str(refusal(series, text))


def test_what_is_too_large_is_refused_before_it_is_read(monkeypatch):
    assert "limit of 32,000,000 bytes" in str(refusal(series, b" " * 32_000_001))
    order_store = workbook(Data=[["time", "P"], [NOON, 1], [HALF_PAST, 2]])

    def with_cell_at(reference):
        changed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(order_store)) as old, zipfile.ZipFile(changed, "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b'r="B3"', b'r="%b"' % reference))
        return changed.getvalue()

    for far_away in (b"B900000", b"XFD9000"):
        assert "limit of 200,000 rows or 5,000,000" in str(refusal(series, with_cell_at(far_away)))
    assert "damaged or only half written" in str(refusal(series, order_store[:-100]))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to more than the limit of 1,000 bytes" in str(refusal(series, order_store))
