"""The whole plant, mostly on the bundled site."""

import math
import random
import shutil
from datetime import datetime, timedelta

import pytest
from pytest import approx

from ems.cli.sim import simulated_plant
from ems.errors import InputError
from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.site.loading import find_site, load_site
from tests.simulators.plants import BOILER, BYPASS, GRID, load, plant_of, wait

SITE = load_site("bari")
MIDNIGHT = datetime(2026, 5, 4, tzinfo=SITE.zone)
LIMITS = {
    f"{name}.{quantity}": limits
    for name, device in SITE.devices.items()
    for quantity, limits in device.setpoint_limits().items()
}


def bari(*, perfect=False):
    return simulated_plant(SITE, MIDNIGHT, perfect_forecast=perfect, ideal=True)


def write_at_random(plant, chance):
    for name in chance.sample(sorted(LIMITS), 5):
        minimum, maximum = LIMITS[name]
        plant.write(name, chance.choice([0, round(chance.uniform(minimum, maximum))]))


@pytest.mark.parametrize("seed", range(3))
def test_power_and_heat_balance_whatever_is_written(seed):
    plant, chance = bari(perfect=True), random.Random(seed)
    for _ in range(96):
        write_at_random(plant, chance)
        wait(plant, seconds=chance.uniform(0, 900))
        supply_kw = sum(plant.read(f"{n}.power_kw") for n in ("grid", "chp1", "chp2", "ess", "pv"))
        draw_kw = sum(plant.read(n) for n in ("load1.power_kw", "load2.power_kw", "ess.heater_kw"))
        assert supply_kw + plant.read("wind.power_kw") == approx(draw_kw, abs=1e-6)
        assert 20 - 1e-6 <= plant.read("ess.soc_percent") <= 100

    plant.advance_to(MIDNIGHT + timedelta(days=1))
    meters, forecast = plant.meters(), plant.conditions.forecast_for(MIDNIGHT, plant.now)
    burnt = meters.fuel_kwh
    made_kwh = 0.5 * burnt["gas"] + 0.825 * burnt["wood"] + 0.882 * burnt["pellet"]
    served_kwh = forecast["heat_kw"].sum() / 4 - meters.unserved_by_bus_kwh["heat"]
    assert made_kwh == approx(served_kwh + meters.dumped_kwh["heat"] + meters.loop_kwh["heat"])


@pytest.mark.parametrize("seed", range(2))
def test_the_length_of_the_caller_s_steps_hardly_matters(seed):
    def meters_with(step_s):
        plant, chance = bari(), random.Random(seed)
        for _ in range(10):
            write_at_random(plant, chance)
            for _ in range(round(180 / step_s)):
                wait(plant, seconds=step_s)
        return plant.meters()

    fine, coarse = meters_with(0.2), meters_with(180)
    assert coarse.cost == approx(fine.cost, rel=1e-3)
    assert coarse.unserved_kwh == approx(fine.unserved_kwh, abs=0.05)
    assert coarse.starts == fine.starts


def test_taking_readings_changes_nothing():
    def meters_with(readings):
        plant, chance = bari(), random.Random(7)
        for _ in range(50):
            write_at_random(plant, chance)
            for name in readings:
                plant.read(name)
            wait(plant, seconds=200)
        return plant.meters()

    assert meters_with(LIMITS) == meters_with([])


def test_a_day_on_the_plan_costs_what_was_planned_and_serves_everything():
    perfect, noisy = bari(perfect=True), bari()
    forecast = perfect.conditions.forecast_for(MIDNIGHT, MIDNIGHT + timedelta(days=1))
    plan = solve(PlanRequest(SITE, forecast))
    for plant in (perfect, noisy):
        for row in plan.schedule.to_dict("records"):
            for name, device in SITE.devices.items():
                for quantity, value in device.setpoints(name, row).items():
                    plant.write(f"{name}.{quantity}", value)
            wait(plant, minutes=15)
        assert plant.meters().unserved_kwh == 0
    assert perfect.meters().costs.keys() == plan.costs.keys()
    assert perfect.meters().cost == approx(plan.total_cost, rel=0.02)
    assert noisy.meters().cost != approx(perfect.meters().cost)


def test_nonsense_is_ignored_or_cut_to_the_range():
    plant = bari()
    for name in LIMITS:
        before = plant.read(name)
        for nonsense in (math.nan, math.inf, -math.inf):
            plant.write(name, nonsense)
        assert plant.read(name) == before
    for mode in (7, -1, 1.6):
        plant.write("bypass.mode_setpoint", mode)
        assert plant.read("bypass.mode") == 0
    for huge in (1e300, -1e300):
        for name in LIMITS:
            plant.write(name, huge)
        wait(plant, minutes=10)
        assert plant.read("ess.power_setpoint_kw") == (48 if huge > 0 else -44)
        assert math.isfinite(plant.meters().cost)


def test_time_does_not_run_backwards():
    plant = bari()
    wait(plant, seconds=90)
    before = plant.meters()
    plant.advance_to(MIDNIGHT)
    assert (plant.now, plant.meters()) == (MIDNIGHT + timedelta(seconds=90), before)


def test_mistakes_in_simulation_tables_are_all_placed(tmp_path):
    path = shutil.copytree(find_site("bari").parent, tmp_path / "site") / "site.toml"
    path.write_text(path.read_text().replace("simulation = { heated = true }", ""))
    lines = len(path.read_text().splitlines())
    with path.open("a") as file:
        file.write('[devices.chp2.simulation]\nwarmup = "1min"\ncool_down = 5\n')
        file.write("[devices.ess.simulation]\ntaper_share = 2\n")
    with pytest.raises(InputError) as raised:
        simulated_plant(load_site(path), MIDNIGHT, perfect_forecast=True)
    unknown, no_unit, too_large = raised.value.problems
    assert (unknown.line, unknown.place) == (lines + 2, "devices.chp2.simulation.warmup")
    assert "did you mean 'warm_up'?" in unknown.cause
    assert no_unit.line == lines + 3 and "not a duration" in no_unit.cause
    assert too_large.line == lines + 5 and "0.5" in too_large.cause


def test_a_loop_or_a_grid_cannot_be_described_twice():
    described = load(1, "heat", simulation={"loop_litres": 100})
    with pytest.raises(InputError, match=r"devices\.b\.simulation: another load"):
        plant_of(boiler=BOILER, a=described, b=described)
    with pytest.raises(InputError, match=r"devices\.b\.grid: 'grid' already passes"):
        plant_of(grid=GRID, a=BYPASS, b=BYPASS)
