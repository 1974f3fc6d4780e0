"""Tables from utilities' portals and from spreadsheets in Italy, Germany and the US."""

import io
import zipfile
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from ems.data.options import ReadOptions
from ems.data.reader import parse_forecast
from ems.forecast.prepare import prepare
from tests.data.helpers import ROME, SHOP, make_site, refusal
from tests.data.samples import series, series_and_notes, workbook

NOON, HALF_PAST = "2025-07-15 12:00", "2025-07-15 12:30"
CLEAN = {"2025-07-15 10:00": 6, "2025-07-15 10:30": 8}


def table(header, first, second, times="time"):
    return f"{times};{header}\n{NOON};{first}\n{HALF_PAST};{second}\n"


def counted(header, day, hours):
    return "\n".join([f"{header};kW", *(f"{day};{hour};{at}" for at, hour in enumerate(hours))])


@pytest.mark.parametrize(
    "text",
    [
        table("kWh consumed", 3, 4),
        table("Energy (kWh, net)", 3, 4),
        table("Leistung in MW (Mittelwert)", "0,006", "0,008"),
        table("Verbrauch [kWh/15 min]", "1,5", 2),
        table("Load (Watts)", 6000, 8000),
        table("Store 30 kWh north", 6, 8),
        table("P_therm", 6, 8),
        table("P_kWh", 3, 4),
        table("wh_load", 6, 8),
        table("P", "3,0 kWh", "4kWh"),
        table("Wert;Einheit", "3;kWh", "4;kWh"),
        "Zählpunkt;DE1\nEinheit;kWh\n" + table("Wert", 3, 4) + "Summe 2025;7",
        "Last year (kWh);50000\n" + table("P", 6, 8),
        "Name,Joe\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS\n"
        "Electric,2025-07-15,12:00,12:29,3,kWh\nElectric,2025-07-15,12:30,12:59,4,kWh",
        "Datum;Uhrzeit bis;Uhrzeit von;kW\n15.07.25;12:30;12:00;6\n15.07.25;13:00;12:30;8",
        "Data;Alle;kW\n15/07/2025;12:30;6\n15/07/2025;13:00;8",
        "Datum;Zeit;kW\n15.07.2025 00:00;12:00 Uhr;6\n;12:30 Uhr;8",
        "Year,Month,Day,Hour,Minute,kW\n2025,7,15,12,0,6\n2025,7,15,12,30,8",
        f"POD;Data lettura;kW\nIT001;{NOON};6\nIT001;{HALF_PAST};8",
        f"Interval Ending,kW\n{HALF_PAST},6\n2025-07-15 13:00,8",
        "Time (EST),kW\n7/15/2025 6:00,6\n7/15/2025 6:30,8",
        'time,kW\n7/15/2025 6 AM EDT,6\n"July 15, 2025 at 3:30 AM PDT",8',
        "Zeit;kW\n15.07.2025 - 12:00 MESZ;6\n15.07.2025 - 12:30 MESZ;8",
    ],
)
def test_it_reads_like_the_clean_table(text):
    assert series(text, zone=ROME) == CLEAN


def test_an_hour_beside_a_whole_time_is_not_added_to_it():
    text = "Data;Ora;kW\n15/07/2025 12.00;12;6\n15/07/2025 12.30;12;8"
    assert series(text, "kW", ROME) == CLEAN


@pytest.mark.parametrize(
    "cells", [("0,13 €", "-0,02 €"), ("€ 0,13", "-€ 0,02"), ("$0.13", "($0.02)"), ("13", "-2")]
)
def test_prices_may_be_formatted_as_money(cells):
    header = "Preis ct/kWh netto" if cells[0] == "13" else "price"
    assert list(series(table(header, *cells)).values()) == [0.13, -0.02]


def test_heat_may_be_in_btu():
    assert series(table("Heat (kBtu/h)", 3412.14, 0))["2025-07-15 12:00"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("header", "day", "hours", "zone", "start"),
    [
        ("Date;Hour", "7/15/2025", range(24), ROME, "2025-07-14 22:00"),
        ("Data;Ora", "15/07/2025", range(1, 25), ROME, "2025-07-14 22:00"),
        ("Data;Ora", "26/10/2025", range(1, 26), ROME, "2025-10-25 22:00"),
        ("Date;HE", "30/03/2025", range(1, 24), ROME, "2025-03-29 23:00"),
        ("Date;Hour", "2025-03-09", [1, 2, *range(4, 25)], "America/Chicago", "2025-03-09 06:00"),
        ("Date;Hour Ending", "2025-11-02", [1, 2, 2, 3], "America/Chicago", "2025-11-02 05:00"),
    ],
)
def test_hours_may_be_counted(header, day, hours, zone, start):
    values = series(counted(header, day, hours), zone=ZoneInfo(str(zone)))
    assert (next(iter(values)), list(values.values())) == (start, [*range(len(hours))])


@pytest.mark.parametrize("clocks", [range(24), range(1, 25), [*range(1, 24), 0]])
def test_a_row_may_be_a_day(clocks):
    header = ",".join(f"{hour}:00" for hour in clocks)
    rows = [f"7/{15 + d}/2025,{','.join(map(str, range(24 * d, 24 * d + 24)))},9" for d in (0, 1)]
    values = series("\n".join(["Load in MW", f"Date,{header},Total", *rows]), zone=ROME)
    assert next(iter(values)) == "2025-07-14 22:00"
    assert list(values.values()) == [1000 * hour for hour in range(48)]


def by_their_ends(days):
    first = datetime.fromisoformat("2025-07-01")
    return "Zeit;kW\n" + "".join(f"{first + timedelta(hours=h + 1)};3\n" for h in range(24 * days))


def test_times_that_look_like_ends_do_not_pass_unseen():
    assert "add ,time_marks=end" in series_and_notes(by_their_ends(1))[1]
    assert "add ,time_marks=end" in str(refusal(series, by_their_ends(31)))
    assert next(iter(series(by_their_ends(31), time_marks="end"))) == "2025-07-01 00:00"
    assert next(iter(series(by_their_ends(31), time_marks="start"))) == "2025-07-01 01:00"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (counted("Date;Time", "2025-07-15", ["22:00", "23:00", "00:00"]), "add ,time_marks=end"),
        (counted("Data;Ora", "2025-07-15", [1, 2]), "hours may count from 0 or from 1"),
        (counted("Data;Ora", "2025-07-15", [24, 25]), "line 3, column Ora: 2025-07-15 has no hour"),
        (counted("Date;Time", "2025-07-15", ["1:00", "2:00"]) + "\n;;1", "line 4, column Time: is"),
        (table("P", "3 kW", "4 MW"), "'3 kW' is not a number"),
        (table("P;Unit", "3;kW", "4;MW"), "column Unit: mixes MW and kW"),
        (f"time,kW,\n{NOON},3,5\n{HALF_PAST},4,5", "line 2: has digits in a column with no name"),
    ],
)
def test_what_would_be_misread_is_refused(text, message):
    assert message in str(refusal(series, text))


@pytest.mark.parametrize("header", ["Verbrauch", "Gas Smc", "kWh or MWh used"])
def test_a_plan_asks_for_a_unit_that_is_in_doubt(tmp_path, header):
    site = make_site(tmp_path, SHOP.replace('"price"', "0.2"))

    def load_kw(**options):
        chosen = ReadOptions(columns={"load_kw": header}, **options)
        forecast = parse_forecast(table(header, 3, 4).encode(), "file", ROME, chosen)
        return prepare(site, [forecast])["load_kw"].tolist()

    assert "add ,unit=kW" in str(refusal(load_kw))
    assert load_kw(unit="kWh") == [6, 6, 8, 8]


def test_too_many_rows_are_refused():
    assert "limit of 200,000 rows" in str(refusal(series, "time,P\n" + f"{NOON},1\n" * 200_001))


def test_a_workbook_s_entities_are_not_expanded():
    order_store, changed = workbook(Data=[["time", "P"], [NOON, 7], [HALF_PAST, 8]]), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(order_store)) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<v>7</v>", b"<v>1&b;</v>")
            doctype = b'<!DOCTYPE a [<!ENTITY b "0">]><worksheet'
            new.writestr(name, xml.replace(b"<worksheet", doctype))
    assert "XML entities are not expanded" in str(refusal(series, changed.getvalue()))
