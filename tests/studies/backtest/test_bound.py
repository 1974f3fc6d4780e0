import pytest

import ems
from ems.forecast.file_arguments import read_sample_day
from ems.site.cases import as_case
from ems.studies.backtest.bound import proof
from ems.studies.backtest.findings import broken_bound, comparison
from ems.studies.backtest.replay_data import History
from ems.studies.backtest.valuation import valuation_of
from tests.needs import ROOT
from tests.studies.backtest.small import (
    BATTERY,
    HEAD,
    JOB,
    at,
    data,
    history_of,
    site_in,
    totals,
    with_grid,
)

TIERS = (
    "[{ up_to_kw = 20, price = 5 }, { up_to_kw = 40, price = 9 }, { up_to_kw = 50, price = 30 }]"
)


def bound_of(history):
    return proof.bound_of(history, valuation_of(history))


@pytest.mark.parametrize(
    "setting",
    [
        'islanded = ["22:15-23:00"]\nlimit_margin_kw = 80\nstanding_charge.per_day = 3',
        'demand_charge = { price_per_kw = 2, averaged_over = "2h", expected_peak_kw = 150 }',
        f"demand_charge = {{ highest_days = 3, tiers = {TIERS} }}",
        "demand_charge = [{ price_per_kw = 2, ratchet = { share = 0.8 } }, { price_per_kw = 1,"
        ' period = "day", hours = ["22:30-23:30"] }]',
    ],
    ids=["island", "interval", "tiers", "ratchet and band"],
)
def test_with_nothing_to_decide_it_is_the_bill(tmp_path, setting):
    frame = data("01-31", "02-02")
    frame.loc[at("01-31 21:00"), "load_kw"] = 110.0  # beyond the limit
    history = history_of(site_in(tmp_path, with_grid(setting)), frame, "01-31 20:00", "02-01 04:00")
    assert bound_of(history)["bound"] == pytest.approx(
        totals(history, "no-storage")["cost"], abs=1e-3
    )


def test_it_is_the_best_that_a_battery_can_do(tmp_path):
    frame = data("01-14", "01-15")
    history = history_of(site_in(tmp_path), frame, "01-14", "01-15")
    valuation = {"stored_per_kwh": {"ac": 0.05}, "unserved_per_kwh": 4.0, "breach_per_kwh": 1.0}
    # It fills up, gives all of its 40 kWh in the evening, and so ends 20 kWh short.
    saved = 40 * 0.9 * 0.4 - 20 / 0.9 * 0.1 - 20 * 0.9 * 0.05
    bound = proof.bound_of(history, valuation)["bound"]
    assert bound == pytest.approx(frame["load_kw"] @ frame["price"] - saved, abs=1e-3)


@pytest.mark.parametrize("charge", ["price_per_kw = 1", f"tiers = {TIERS}"], ids=["kW", "tiers"])
def test_cutting_it_into_pieces_never_raises_it_and_hardly_lowers_it(tmp_path, monkeypatch, charge):
    text = with_grid(f'demand_charge = {{ period = "day", {charge} }}') + BATTERY
    history = history_of(site_in(tmp_path, text), data("01-10", "01-15"), "01-10", "01-15")
    whole, days = bound_of(history)["bound"], []
    monkeypatch.setattr(proof, "_DAYS_IN_A_PIECE", 1)
    cut = proof.bound_of(history, valuation_of(history), days.append)["bound"]
    assert days == [1] * 5
    assert whole * 0.998 < cut < whole * 1.0002  # the search for tiers stops at 0.01%


@pytest.mark.parametrize(
    "battery",
    [
        BATTERY.replace("heated = false", "heated = true").replace("0.9", "1.0"),
        BATTERY + "min_energy_kwh = 20\nself_discharge_per_h = 0.02\n",
    ],
    ids=["heater", "leak below the minimum"],
)
def test_it_counts_what_a_battery_needs_at_rest(tmp_path, battery):
    frame = data("01-14", "01-15").assign(price=0.1)
    history = history_of(site_in(tmp_path, HEAD + battery), frame, "01-14", "01-14 06:00")
    bound, cost = bound_of(history)["bound"], totals(history, "no-storage")["cost"]
    assert cost * 0.98 < bound <= cost
    assert bound > 0.1 * frame["load_kw"][:6].sum() + (0.08 if "true" in battery else -0.1)


@pytest.mark.parametrize(("hours", "cycles"), [("08:00-12:00", 2), ("00:00-24:00", 1)])
def test_it_counts_each_job_that_cannot_run_past_the_end(tmp_path, hours, cycles):
    frame = data("01-14", "01-15").assign(price=0.1)
    history = history_of(site_in(tmp_path, HEAD + JOB % hours), frame, "01-14", "01-15")
    energy_kwh = frame["load_kw"].sum() + 4 * cycles
    assert bound_of(history)["bound"] == pytest.approx(0.1 * energy_kwh, abs=1e-3)


def test_a_plant_that_is_better_than_its_site_file_is_said_to_break_it(tmp_path):
    better = BATTERY.replace("taper_share = 0", "nameplate = { max_discharge_kw = 10.5 }")
    history = history_of(site_in(tmp_path, HEAD + better), data("01-14", "01-15"), "01-14", "01-15")
    [note] = bound_of(history)["bound_notes"]
    assert note.startswith("The bound may not hold: ess")
    [warning] = broken_bound({"ems": {"cost": 9.0}, "paper": {"cost": 10.0}}, 10.0)
    assert warning.startswith("ems costs less than the bound")


def test_where_none_can_be_proven_it_says_why(tmp_path):
    site = site_in(tmp_path, with_grid('islanded = ["01:07-02:00"]'))
    result = bound_of(history_of(site, data("01-01", "07-01"), "01-01", "07-01"))
    assert result["bound"] is None
    assert "steps of 1min" in result["bound_notes"][0]


def test_the_share_captured_runs_from_a_baseline_to_the_bound():
    costs = {"ems": 70, "perfect": 61, "heat-led": 90, "no-storage": 100, "price-rule": 80}
    result = comparison({n: {"cost": cost, "same_as": None} for n, cost in costs.items()}, 60)
    assert list(result.values()) == ["price-rule", 10, 0.5, 0.75]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(p.parent.name for p in ROOT.glob("config/*/site.toml")))
def test_no_policy_beats_it_on_a_bundled_site(name):
    site = ems.load_site(name)
    site = as_case(site, site.planning.strategy)
    history = History.read(site, [read_sample_day(site)])
    bound = bound_of(history)["bound"]
    costs = [totals(history, each)["cost"] for each in ("perfect", "price-rule", "heat-led")]
    assert 0.9 * min(costs) < bound <= min(costs)
