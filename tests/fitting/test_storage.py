from datetime import timedelta

import numpy as np
import pytest

from ems.fitting.site_fit import changes_by_device
from ems.times.durations import parse_duration
from tests.fitting.logs import SITE, battery, fitted, frame_of, spoilt
from tests.fitting.plant import exported, site_with


def proposed(log, **options):
    changes = changes_by_device(list(fitted(log, **options).values()))
    return site_with(changes).devices["ess"]


def efficiencies(device):
    return [each.polynomial[0] for each in (device.charge_efficiency, device.discharge_efficiency)]


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_capacity_and_losses_come_out_of_whole_percents_with_gaps_and_wild_values(minutes):
    step = timedelta(minutes=minutes)
    device = proposed(spoilt(battery(180, 0.855, 0.846, step=step)), step=step)
    assert device.full_kwh == pytest.approx(180, rel=0.015)
    assert efficiencies(device) == pytest.approx([0.855, 0.846], rel=0.01)
    assert device.self_discharge_per_h == 0


@pytest.mark.parametrize("capacity_kwh", [160, 230])
def test_another_capacity_keeps_the_states_of_charge_and_the_efficiencies(capacity_kwh):
    device = proposed(battery(capacity_kwh))
    assert device.full_kwh == pytest.approx(capacity_kwh, rel=0.01)
    limits = np.array([device.min_energy_kwh, device.initial_energy_kwh, device.max_energy_kwh])
    assert limits / device.full_kwh == pytest.approx([0.1, 0.5, 0.95], rel=0.001)
    assert device.reserve_kwh == pytest.approx(min(78, 0.4 * device.full_kwh), rel=0.001)
    assert efficiencies(device) == [0.95, 0.94]


@pytest.mark.parametrize("bms_drift", [-5, 4])
def test_a_bms_that_drifts_and_recalibrates_every_night_is_no_loss(bms_drift):
    log = battery(bms_drift=bms_drift)
    found = fitted(log)["ess.round_trip_efficiency"]
    assert found.value.fitted == pytest.approx(0.893, rel=0.01)
    assert "recalibration jumps: 13" in found.note
    assert proposed(log) == SITE.devices["ess"]


def test_jumps_either_way_are_left_out():
    log = battery(180)
    for row, jump in ((130, 4), (450, -7), (760, 6), (1030, -5)):
        log.iloc[row:, 1] += jump
    assert fitted(log)["ess.capacity_kwh"].evidence.rejected_hours == 4 * 0.25
    assert proposed(log).full_kwh == pytest.approx(180, rel=0.005)
    assert efficiencies(proposed(log)) == [0.95, 0.94]


@pytest.mark.parametrize(
    ("step", "levels", "minutes"), [("15min", "first", 52), ("1h", "mean", 97)]
)
def test_what_happens_within_a_step_is_not_taken_for_wear(step, levels, minutes):
    site = site_with({"ess": {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}})
    power_kw = np.tile(np.repeat([-50.0, 32.0], minutes), 100)
    soc = 20 - np.cumsum(np.where(power_kw > 0, power_kw / 0.8, power_kw * 0.8)) / 120
    log = frame_of({"ess.power_kw": power_kw, "ess.soc_percent": soc}, timedelta(minutes=1))
    estimates = fitted(exported(log, step, levels), site, parse_duration(step))
    assert not changes_by_device(list(estimates.values()))
    if levels == "first":
        assert estimates["ess.capacity_kwh"].value.fitted == pytest.approx(200, rel=0.015)


def test_self_discharge_is_told_from_the_round_trip():
    device = proposed(battery(leak=0.003))
    assert device.self_discharge_per_h == pytest.approx(0.003, rel=0.1)
    assert (efficiencies(device), device.full_kwh) == ([0.95, 0.94], 200)


def test_the_two_efficiencies_are_told_apart_only_by_the_stored_energy():
    log = battery(180, into=0.8)
    assert "cannot tell charge from discharge" in fitted(log)["ess.round_trip_efficiency"].note
    assert np.prod(efficiencies(proposed(log))) == pytest.approx(0.8 * 0.94, rel=0.01)
    device = proposed(log.rename(columns={"stored_kwh": "ess.energy_kwh"}))
    assert efficiencies(device) == [pytest.approx(0.8, rel=0.005), 0.94]
    assert device.full_kwh == pytest.approx(180, rel=0.005)


def test_a_battery_that_matches_is_left_alone():
    for seed in range(10):
        estimates = fitted(spoilt(battery(seed=seed), seed) * [1.01, 1, 1])
        assert estimates["ess.capacity_kwh"].status == "matches"
        assert not changes_by_device(list(estimates.values()))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda log: log.iloc[:60], "discharged 0% of its capacity"),
        (lambda log: log * [-1, 1, 1], "units and signs"),
        (lambda log: log * [1, 0.01, 1], "units and signs"),
        (lambda log: log.assign(**{"ess.soc_percent": 50.0}), "check that they are live"),
        (lambda log: log.drop(columns="ess.soc_percent"), "no values of ess.soc_percent"),
    ],
)
def test_what_cannot_be_told_is_said(spoil, reason):
    found = fitted(spoil(battery(180)))["ess.capacity_kwh"]
    assert found.status == "not_estimated"
    assert reason in found.note


def test_a_single_discharge_is_too_few_cycles():
    power_kw = np.array([-20.0] * 7 + [0] * 14 + [58, 58] + [0] * 27)
    soc = 20 - np.cumsum(np.where(power_kw > 0, power_kw / 0.94, power_kw * 0.95)) / 2
    log = frame_of({"ess.power_kw": power_kw, "ess.soc_percent": soc.round()}, timedelta(hours=1))
    found = fitted(log, step=timedelta(hours=1))["ess.capacity_kwh"]
    assert "not been through enough cycles" in found.note
