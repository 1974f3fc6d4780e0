"""Each bundled site's plant follows its plan for a day, as the daemon would have it."""

from datetime import datetime, timedelta

import pytest
from pytest import approx

from ems.cli.sim import simulated_plant
from ems.control.controller import Controller
from ems.daemon.active_plan import ActivePlan
from ems.planning.request import PlanRequest
from ems.planning.solve import solve
from ems.site.loading import load_site
from ems.site.point_list import as_operated
from tests.needs import ROOT

NAMES = sorted(path.parent.name for path in (ROOT / "config").glob("*/site.toml"))
CYCLE = timedelta(minutes=5)


def follow(active, plant, points):
    site = plant.site
    controller = Controller(site, {point.name for point in points if point.writable}, {})
    while plant.now < active.plan.end:
        measured = {name: {} for name in site.devices}
        for point in points:
            if plant.serves(point.name):
                measured[point.device][point.quantity] = plant.read(point.name)
        command = controller.cycle(plant.now, measured, active.timetable.at(plant.now))
        for point, value in command.values.items():
            plant.write(point, value)
        plant.advance_to(plant.now + CYCLE)
    return plant.meters()


@pytest.mark.parametrize("name", NAMES)
def test_a_day_on_the_plan_costs_what_was_planned_and_serves_everything(name):
    site, points = as_operated(load_site(name))
    as_planned = site.control.model_copy(update={"cycle": CYCLE, "balance": False})
    site = site.model_copy(update={"control": as_planned})
    midnight = datetime(2026, 5, 4, tzinfo=site.zone)
    plant = simulated_plant(site, midnight, perfect_forecast=True, ideal=True)
    forecast = plant.conditions.forecast_for(midnight, midnight + timedelta(days=1))
    request = PlanRequest(site, forecast)
    plan = solve(request)

    meters = follow(ActivePlan(1, request, plan), plant, points)
    assert meters.cost == approx(plan.total_cost, rel=0.03)
    assert meters.costs == approx(plan.costs, abs=0.03 * abs(plan.total_cost))
    assert meters.unserved_kwh == approx(0, abs=1e-6)
