"""Each bundled site's plant follows its plan for a day, as the daemon would have it."""

from datetime import datetime, timedelta

import pytest
from ems.control.setpoints import decide
from pytest import approx

from ems.cli.sim import simulated_plant
from ems.control.tracking import track, waiting
from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.site.loading import load_site
from ems.site.point_list import as_operated
from tests.needs import ROOT

NAMES = sorted(path.parent.name for path in (ROOT / "config").glob("*/site.toml"))
CYCLE = timedelta(minutes=5)


def follow(plan, plant, points):
    site, tracked = plant.site, {}
    writable = {point.name for point in points if point.writable}

    def measured(name):
        return {each: plant.read(f"{name}.{each}") for each in site.devices[name].quantities}

    for row in plan.schedule.to_dict("records"):
        for _ in range(site.planning.step // CYCLE):
            tracked = track(site, tracked, measured, plant.now)
            held = waiting(site, tracked, row, plant.now)
            for point, value in decide(site.devices, writable, row, held_safe=held).values.items():
                plant.write(point, value)
            tracked = track(site, tracked, measured, plant.now)
            plant.advance_to(plant.now + CYCLE)
    return plant.meters()


@pytest.mark.parametrize("name", NAMES)
def test_a_day_on_the_plan_costs_what_was_planned_and_serves_everything(name):
    site, points = as_operated(load_site(name))
    midnight = datetime(2026, 5, 4, tzinfo=site.zone)
    plant = simulated_plant(site, midnight, perfect_forecast=True)
    forecast = plant.conditions.forecast_for(midnight, midnight + timedelta(days=1))
    plan = solve(PlanRequest(site, forecast))

    meters = follow(plan, plant, points)
    assert meters.cost == approx(plan.total_cost, rel=0.03)
    assert meters.costs == approx(plan.costs, abs=0.03 * abs(plan.total_cost))
    assert meters.unserved_kwh == approx(0, abs=1e-6)
