import re

import pytest
from pytest import approx

from ems.studies.comparison import study
from tests.commands import run_ems
from tests.studies.comparison.sites import TYPICAL_DAYS, write_day, write_site

BASE = 24 * (6 * 0.1 + 4 * 0.2)
BOUGHT = 24 * 10 * 0.2
GREEN = 24 * (3 * 0.5 + 6 * 0.1 + 1 * 0.2)


def costs(result):
    return {case["name"]: case["total_cost"] for case in result.json["cases"]}


def rows(text):
    cells = (re.split(r"\s{2,}", line) for line in text.splitlines())
    return {first: others for first, *others in cells}


def test_the_table_has_a_column_for_each_strategy_and_progress_stays_out_of_it(tmp_path):
    result = run_ems("compare", "--site", write_site(tmp_path))
    table = rows(result.stdout)
    assert result.returncode == 0
    assert table["EUR"] == ["base", "bought", "green"]
    assert table["Electricity purchase"] == ["19.20", "48.00", "4.80"]
    assert table["Total cost"] == ["33.60", "48.00", "55.20"]
    assert table["Difference"] == ["+14.40", "+21.60"]
    assert table["Difference, %"] == ["+42.9", "+64.3"]
    assert table["CO2 emitted, kg"] == ["168", "96", "146"]
    assert table["Status"] == ["optimal"] * 3
    assert "Electricity sale" not in table
    assert "Primary energy, kWh" not in table
    assert "3 of 3" in result.stderr
    assert "3 of 3" not in result.stdout


def test_the_json_keys(ems, tmp_path):
    result = ems("compare", "--site", write_site(tmp_path), "--json")
    assert list(result.json) == ["currency", "days_per_year", "cases"]
    assert list(result.json["cases"][0]) == [
        *("name", "objective", "status", "total_cost", "costs", "emissions_kg"),
        *("primary_energy_kwh", "solve_seconds", "violations", "message", "unserved_kwh", "days"),
    ]
    assert costs(result) == approx({"base": BASE, "bought": BOUGHT, "green": GREEN})


@pytest.mark.parametrize(
    ("parts", "options", "expected"),
    [
        ({"strategies": ""}, [], {"base": BASE}),
        ({"planning": 'strategy = "green"'}, [], {"bought": BOUGHT, "green": GREEN}),
        (
            {"planning": 'strategy = "green"'},
            ["--strategy", "green", "--strategy", "base"],
            {"green": GREEN, "base": BASE},
        ),
        (
            {"strategies": '[strategies.base]\nwithout = ["diesel"]'},
            [],
            {"none": BASE, "base": BOUGHT},
        ),
    ],
)
def test_which_columns_there_are(ems, tmp_path, parts, options, expected):
    found = costs(ems("compare", "--site", write_site(tmp_path, **parts), *options, "--json"))
    assert list(found) == list(expected)
    assert found == approx(expected)


def test_each_objective_adds_a_column(ems, tmp_path):
    site = write_site(tmp_path, strategies="")
    table = rows(ems("compare", "--site", site, "--objective=cost", "--objective=emissions").out)
    assert table["Minimising"] == ["cost", "emissions"]
    assert table["Total cost"] == ["33.60", "69.60"]
    assert table["CO2 emitted, kg"] == ["168", "74"]


def test_typical_days_are_weighted_to_a_year(ems, tmp_path):
    site = write_site(tmp_path, forecast=TYPICAL_DAYS)
    result = ems("compare", "--site", site, "--json").json
    base = result["cases"][0]
    assert result["days_per_year"] == {"work": 300, "rest": 65}
    assert base["days"]["rest"]["total_cost"] == approx(12)
    assert base["total_cost"] == approx(300 * BASE + 65 * 12)
    assert sum(base["costs"].values()) == approx(base["total_cost"])
    assert base["emissions_kg"] == approx(300 * 168 + 65 * 108)
    table = rows(ems("compare", "--site", site).out)
    assert {"work, EUR a day", "rest, EUR a day", "Year, EUR"} <= set(table)
    assert table["Total cost"][0] == "10,860.00"


def test_a_forecast_or_a_date_takes_the_place_of_the_year(ems, tmp_path):
    site = write_site(tmp_path, forecast=TYPICAL_DAYS, strategies="")
    dated = ems("compare", "--site", site, "--date", "2027-02-01", "--json")
    given = ems("compare", "--site", site, "--forecast", tmp_path / "rest.csv", "--json")
    assert (costs(dated), costs(given)) == (approx({"base": BASE}), approx({"base": 12}))
    assert dated.json["days_per_year"] == given.json["cases"][0]["days"] == {}


def test_a_violation_is_listed_under_its_day_and_marks_the_year(ems, tmp_path):
    site = write_site(tmp_path, forecast=TYPICAL_DAYS, strategies="")
    result = ems("compare", "--site", site, "--island", "10:00-12:00")
    work, rest, year = result.out.split("\n\n")
    assert result.status == 0
    assert "! base: electricity on ac is 1 kW short from 10:00 to 12:00" in work.replace("1.0", "1")
    assert [rows(day)["Status"] for day in (work, rest, year)] == [
        ["relaxed"],
        ["optimal"],
        ["relaxed"],
    ]


def test_a_saving_bought_by_unserved_demand_is_not_shown_as_one(ems, tmp_path):
    strategies = '[strategies.lean]\nwithout = ["biogas"]'
    options = "--site", write_site(tmp_path, strategies=strategies), "--island", "10:00-12:00"
    table = rows(ems("compare", *options).out)
    assert list(table)[2] == "Unserved, kWh"
    assert (table["Unserved, kWh"], table["Difference"]) == (["2.0", "8.0"], ["-"])
    cases = ems("compare", *options, "--json").json["cases"]
    assert [case["unserved_kwh"] for case in cases] == approx([2, 8], abs=0.01)


def test_a_case_without_a_plan_leaves_the_others_and_exits_with_1(ems, tmp_path, monkeypatch):
    make = study.make_request
    monkeypatch.setattr(study, "make_request", lambda *inputs, strict: make(*inputs, strict=True))
    site = write_site(tmp_path, forecast=TYPICAL_DAYS)
    write_day(tmp_path / "rest.csv", 55)
    result = ems("compare", "--site", site)
    year = rows(result.out)
    assert result.status == 1
    assert year["Status"] == ["optimal", "infeasible", "optimal"]
    assert year["Total cost"][1] == year["Difference"][0] == "-"


def test_columns_that_do_not_fit_go_into_another_block(ems, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    text = ems("compare", "--site", write_site(tmp_path)).out
    assert max(map(len, text.splitlines())) <= 40
    blocks = [rows(block)["Total cost"] for block in text.split("\n\n")]
    assert blocks == [["33.60", "48.00"], ["55.20"]]


@pytest.mark.parametrize(
    ("parts", "options", "words"),
    [
        ({}, ["--strategy", "base", "--strategy", "gren"], "did you mean 'green'"),
        ({}, ["--objective", "money"], "objective"),
        ({}, ["--objective=cost", "--objective=primary-energy"], "primary_energy_factor"),
        ({}, ["--date", "tomorrow"], "--date"),
        ({}, ["--island", "noon"], "island"),
        ({"forecast": TYPICAL_DAYS.replace('"rest"', '"work"')}, [], "'work'"),
        ({"forecast": TYPICAL_DAYS.replace("rest.csv", "lost.csv")}, [], "lost.csv"),
        ({"forecast": TYPICAL_DAYS.replace("rest.csv", "half.csv")}, [], "covers 12 hours"),
        ({"forecast": TYPICAL_DAYS, "grid": "demand_charge.price_per_kw = 9"}, [], "month's peak"),
    ],
)
def test_bad_input_is_refused_before_any_plan(ems, tmp_path, parts, options, words):
    write_day(tmp_path / "half.csv", 10, hours=12)
    result = ems("compare", "--site", write_site(tmp_path, **parts), *options)
    assert (result.status, result.out) == (2, "")
    assert words in result.err
    assert "Planning" not in result.err
