"""GME, ENTSO-E and SMARD."""

from datetime import UTC, datetime

import pytest

from ems.data.reader import NoDataError, parse_forecast
from tests.data import samples
from tests.data.helpers import ROME, refusal
from tests.data.samples import auction, entsoe_xml, series

OLD = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n'
NEW = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n'


@pytest.mark.parametrize(
    ("day", "quarters", "first", "last"),
    [
        (20250330, 92, "2025-03-29 23:00", "2025-03-30 21:45"),
        (20251026, 100, "2025-10-25 22:00", "2025-10-26 22:45"),
    ],
)
def test_gme_s_periods_count_from_local_midnight(day, quarters, first, last):
    prices = series(samples.gme_workbook(day, quarters), "sud", timezone="Asia/Tokyo")
    assert len(prices) == quarters
    assert (prices[first], prices[last]) == (0.101, (100 + quarters) / 1000)


def test_gme_s_hourly_workbook_has_its_prices_among_other_sheets():
    start = ["Data/Date (YYYYMMDD)", "Ora\n/Hour"]
    order_store = samples.workbook(
        Legenda=[["Data", "the day"], ["PUN", "the national price"]],
        Acquisti=[[*start, "Totale", "SUD"], [20231029, 1, 9000, 800]],
        Prezzi=[[*start, "PUN", "SUD"], *([20231029, hour, hour, 1.234] for hour in range(1, 26))],
    )
    assert series(order_store, "PUN")["2023-10-29 01:00"] == 0.004
    assert set(series(order_store, "SUD").values()) == {0.001234}


def test_gme_s_xml_may_be_in_hours_or_quarters():
    day = {"Data": "20251002", "Mercato": "MGP", "PUN": "1.005,250000", "SUD": "99,500000"}
    hours = samples.gme_xml([day | {"Ora": hour} for hour in (1, 2)])
    assert series(hours, "PUN") == {"2025-10-01 22:00": 1.00525, "2025-10-01 23:00": 1.00525}
    entries = [day | {"Periodo": period, "Granularity": "PT15"} for period in (1, 2)]
    quarters = series(samples.gme_xml(entries, "Prezzi15"), "SUD")
    assert quarters == {"2025-10-01 22:00": 0.0995, "2025-10-01 22:15": 0.0995}


def test_gme_s_zone_must_be_chosen_and_its_periods_must_fit_the_day():
    order_store = samples.gme_workbook(20250715, 96)
    assert "--column from PUN INDEX GME, SUD" in str(refusal(series, order_store))
    assert "no column 'NORD': choose from" in str(refusal(series, order_store, "NORD"))
    assert set(series(order_store, "PUN").values()) == {0.090125}
    error = refusal(series, samples.gme_workbook(20250330, 96), "SUD")
    assert "line 94, column Periodo /Period: must be from 1 to 92 on 2025-03-30" in str(error)


def test_entsoe_s_old_layout_across_both_clock_changes():
    def rows(day, prices):
        return OLD + "".join(
            f'"{day} {hour:02}:00 - {day} {hour + 1:02}:00","{price}","EUR"\n'
            for hour, price in prices
        )

    spring = series(rows("26.03.2023", [(1, 10), (2, ""), (3, -30), (4, "-"), (5, "-")]), "DE-LU")
    assert spring == {"2023-03-26 00:00": 0.01, "2023-03-26 01:00": -0.03}
    autumn = series(rows("29.10.2023", [(1, 10), (2, 20), (2, 30), (3, 40)]))
    assert (autumn["2023-10-29 00:00"], autumn["2023-10-29 01:00"]) == (0.02, 0.03)
    assert isinstance(refusal(series, rows("01.01.2030", [(1, "-")])), NoDataError)


def test_entsoe_s_new_layout_takes_the_first_auction_of_the_chosen_zone():
    ranges = [
        "26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)",
        "26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)",
    ]
    text = NEW + "".join(
        f'"{when}","BZN|{zone}","Sequence {sequence}","{price + at}",""\n'
        for at, when in enumerate(ranges)
        for zone, sequence, price in (("AT", 2, 70), ("AT", 1, 10), ("FR", 1, 40))
    )
    assert series(text, "AT") == {"2025-10-26 00:45": 0.01, "2025-10-26 01:00": 0.011}
    assert "holds the zones AT, FR" in str(refusal(series, text))


def test_entsoe_s_dates_have_the_day_first_and_its_header_has_the_zone():
    row = '"03/04/2025 00:00:00 - 03/04/2025 01:00:00","BZN|ES","Without sequence","8",""'
    assert series(NEW.replace("CET/CEST", "UTC") + row) == {"2025-04-03 00:00": 0.008}


def test_entsoe_s_xml_repeats_omitted_prices_and_may_change_its_step():
    text = entsoe_xml(
        auction("2025-09-30T22:00", "2025-09-30T23:00", 15, {1: 30, 3: "40.125"}),
        auction("2025-09-30T20:00", "2025-09-30T22:00", 60, {1: 10}),
    )
    assert list(series(text, "ES").values()) == [0.01] * 8 + [0.03] * 2 + [0.040125] * 2
    forecast = parse_forecast(text.encode(), "reply", ROME)
    assert forecast.position("market_price") == 0
    assert forecast.start == datetime(2025, 9, 30, 20, tzinfo=UTC)


def test_entsoe_s_second_auction_is_never_taken():
    span = ("2026-02-01T23:00", "2026-02-02T00:00", 60)
    second = auction(*span, {1: 77}, sequence=2)
    assert list(series(entsoe_xml(second, auction(*span, {1: 50}, sequence=1))).values()) == [0.05]
    assert isinstance(refusal(series, entsoe_xml(second)), NoDataError)
    old = ("2023-02-01T23:00", "2023-02-02T00:00")
    unmarked = entsoe_xml(auction(*old, 15, {1: 77}), auction(*old, 60, {1: 50}))
    assert list(series(unmarked).values()) == [0.05]


def test_entsoe_s_acknowledgement_tells_no_data_from_a_mistake():
    none = refusal(series, samples.acknowledgement("No matching data found for Data item"))
    wrong = refusal(series, samples.acknowledgement("The area is not valid"))
    assert isinstance(none, NoDataError)
    assert not isinstance(wrong, NoDataError)
    assert "The area is not valid" in str(wrong)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (entsoe_xml(auction("2026-01-01T00:00", "2026-01-01T01:00", 60, {2: 1})), "do not fit"),
        (entsoe_xml(auction("2026-01-01T00:00", "2126-01-01T00:00", 1, {1: 1})), "do not fit"),
        (entsoe_xml(auction("soon", "later", 60, {1: 1})), "time or position is wrong"),
        (entsoe_xml(auction("2026-01-01T00:00", "2026-01-01T01:00", 60, {1: 1}))[:-9], "cut off"),
        ('<!DOCTYPE a [<!ENTITY b "10">]><NewDataSet>&b;</NewDataSet>', "not expanded"),
        ("<!DOCTYPE html><html>Log in</html>", "is a web page"),
        ('<?xml version="1.0"?><other/>', "in no format that is known"),
    ],
)
def test_xml_that_cannot_be_used_says_why(text, message):
    assert message in str(refusal(series, text))


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffDatum von;Datum bis;Belgien [€/MWh] Originalauflösungen;"
        "Deutschland/Luxemburg [€/MWh] Originalauflösungen\n"
        "31.03.2024 01:00;30.03.2024 02:00;-;1.022,27\n31.03.2024 03:00;31.03.2024 04:00;3,10;5,00",
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions\n"
        "Mar 31, 2024 1:00 AM;Mar 31, 2024 2:00 AM;1,022.27\n"
        "Mar 31, 2024 3:00 AM;Mar 31, 2024 4:00 AM;5.00",
    ],
)
def test_smard_in_both_languages(text):
    expected = {"2024-03-31 00:00": 1.02227, "2024-03-31 01:00": 0.005}
    assert series(text) == series(text, "Germany") == expected
