from datetime import timedelta

import numpy as np
import pytest

from ems.fitting.site_fit import changes_by_device
from tests.fitting.logs import engine, fitted, spoilt, stated_efficiency, with_counter
from tests.fitting.plant import site_with

EFFICIENCY, HEAT = "ice.electric_efficiency", "ice.thermal_efficiency"
MINUTE, QUARTER, HOUR = (timedelta(minutes=each) for each in (1, 15, 60))


def worse(kw):
    return 0.9 * stated_efficiency(kw)


def proposed_efficiency(estimates, loads_kw):
    engine = site_with(changes_by_device(list(estimates.values()))).devices["ice"]
    return engine.electric_efficiency.over(100).value(np.array(loads_kw, dtype=float))


@pytest.mark.parametrize("step", [MINUTE, QUARTER, HOUR], ids=str)
@pytest.mark.parametrize("resolution_kwh", [None, 9.6], ids=["flow", "counter"])
def test_gaps_wild_values_and_warm_ups_do_not_move_the_curve(step, resolution_kwh):
    log = engine(worse, step=step)
    log = with_counter(log, resolution_kwh, step) if resolution_kwh else log
    estimates, loads_kw = fitted(spoilt(log), step=step), np.arange(30, 101, 10)
    assert proposed_efficiency(estimates, loads_kw) == pytest.approx(worse(loads_kw), rel=0.02)
    assert estimates[EFFICIENCY].evidence.rejected_hours > 0
    assert estimates[HEAT].status == "matches"  # the fuel is measured, so it is not counted twice


def test_short_runs_are_not_blamed_for_their_warm_ups():
    log = engine(stated_efficiency, days=14)
    log[log.index.hour >= 9] = 0  # a quarter of the running is the first step
    value = fitted(log)[EFFICIENCY].value
    assert value.fitted == pytest.approx(value.stated, rel=0.01)


def test_a_counter_that_is_reset_or_stands_still_for_a_day_is_left_out_there():
    log = with_counter(engine(worse), 1)
    log.iloc[400:, -1] -= 80_000
    log.iloc[100:200, -1] = log.iloc[100, -1]
    assert proposed_efficiency(fitted(log), [70]) == pytest.approx(worse(70), rel=0.005)


@pytest.mark.parametrize("kw", [40, 47, 55, 63])
def test_a_coarse_counter_s_rare_extra_digit_is_no_outlier(kw):
    log = with_counter(engine(worse, loads_kw=(kw, kw), noise=0.001), 20)
    assert proposed_efficiency(fitted(log), [kw]) == pytest.approx(worse(kw), rel=0.01)


def test_a_unit_that_ran_at_one_load_has_its_stated_curve_scaled():
    estimates = fitted(engine(lambda kw: 0 * kw + 0.3, loads_kw=(90, 90), noise=0.03))
    found, loads_kw = estimates[EFFICIENCY], np.array([30, 60, 90])
    assert not found.curve and "one load" in found.note
    scaled = stated_efficiency(loads_kw) * 0.3 / stated_efficiency(90)
    assert proposed_efficiency(estimates, loads_kw) == pytest.approx(scaled, rel=0.005)


def test_another_shape_is_followed_where_it_was_seen_and_not_beyond():
    def sagging(kw):
        return stated_efficiency(kw) * (1 - 0.2 * ((100 - kw) / 50) ** 2)

    estimates, seen_kw = fitted(engine(sagging, loads_kw=(50, 100))), np.arange(55, 100, 5)
    assert proposed_efficiency(estimates, seen_kw) == pytest.approx(sagging(seen_kw), rel=0.01)
    lowest_kw = estimates[EFFICIENCY].evidence.load_range_kw[0]
    share = sagging(lowest_kw) / stated_efficiency(lowest_kw)
    beyond = proposed_efficiency(estimates, [30])
    assert beyond == pytest.approx(share * stated_efficiency(30), rel=0.01)


def test_meters_within_their_class_change_nothing_and_the_interval_holds_the_truth():
    covered = 0
    for seed in range(20):
        log = spoilt(engine(stated_efficiency, noise=0.02, seed=seed), seed) * [1.009, 0.991, 1]
        estimates = fitted(log)
        assert [estimates[each].status for each in (EFFICIENCY, HEAT)] == ["matches"] * 2
        heat = estimates[HEAT].value
        assert heat.uncertainty < 0.005
        covered += abs(heat.fitted - 0.5 / 0.991) < heat.uncertainty
    assert covered >= 17


def test_warm_air_is_not_taken_for_wear():
    site = site_with({"ice": {"derating": {"efficiency": [[0, 1.0], [40, 0.8]]}}})
    log = engine(stated_efficiency)
    air_c = 25 + 10 * np.sin(np.arange(len(log)) / 15)
    log["ice.fuel_kw"] /= 1 - air_c / 200
    assert fitted(log, site)[EFFICIENCY].missing == ("temperature_c",)
    value = fitted(log.assign(temperature_c=air_c), site)[EFFICIENCY].value
    assert value.fitted == pytest.approx(value.stated, rel=0.005)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda log: log.iloc[:42], "too little data: 2.2 h of steady running"),
        (lambda log: log * 0, "too little data: 0.0 h"),
        (lambda log: log * [1, 1 / 9.6, 1], "check that they are live, and their units"),
        (lambda log: log * [1, -1, 1], "units and signs"),
        (lambda log: log * [1, 0, 1], "check that they are live"),
        (lambda log: log.drop(columns="ice.fuel_kw"), "no values of ice.fuel_kwh (or ice.fuel_kw)"),
    ],
)
def test_what_cannot_be_told_is_said_and_changes_nothing(spoil, reason):
    estimates = fitted(spoil(engine(worse)))
    assert estimates[EFFICIENCY].status == "not_estimated"
    assert reason in estimates[EFFICIENCY].note
    assert not changes_by_device(list(estimates.values()))


def test_more_out_than_in_is_not_proposed():
    estimates = fitted(engine(stated_efficiency) * [1, 1, 1.7])
    assert estimates[HEAT].status == "not_estimated"
    assert "the meters give 0.8" in estimates[HEAT].note
    assert estimates[EFFICIENCY].status == "matches"


def test_a_generator_s_efficiency_is_shown_but_has_no_setting_to_change():
    generator = {"kind": "generator", "bus": "ac", "max_power_kw": 100, "cost_per_kwh": 0.3}
    site, log = site_with({}, devices={"ice": generator}), engine(worse)
    found = fitted(log, site)[EFFICIENCY]
    assert (found.status, found.changes) == ("measured", {})
    assert len(found.curve) == 5
    assert all(
        each.fitted == pytest.approx(worse(kw), rel=0.01) for kw, each in found.curve.items()
    )
    assert "no fuel point" in fitted(log[["ice.power_kw"]], site)[EFFICIENCY].note
