"""From a request to the model of the whole site."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ems.devices.base import Device
from ems.devices.grid import Grid
from ems.devices.scope import Scope
from ems.model.horizon import Horizon
from ems.model.model import Model
from ems.planning.request import PlanRequest

_HOURS_PER_YEAR = 365 * 24


def build_model(request: PlanRequest) -> Model:
    site = request.site
    horizon = _horizon(request)
    model = Model(horizon)
    forecast: Any = request.forecast
    series = {name: forecast[name].to_numpy(dtype=float) for name in forecast.columns}
    islanded = horizon.within(request.islanded)
    grids = [device for device in site.devices.values() if isinstance(device, Grid)]
    off_grid = islanded | np.all([horizon.within(grid.islanded) for grid in grids], axis=0)
    minimises_cost = bool(request.objective.get("cost"))
    scope = Scope("", model, {}, series, site.fuels, islanded, off_grid, minimises_cost)
    for name, bus in site.buses.items():
        bus.declare(name, model)
    for name, device in site.devices.items():
        _add_device(replace(scope, name=name, state=request.states.get(name, {})), device)
    if strategy := site.planning.strategy:
        for rule in site.strategy(strategy).rules:
            rule.write_equations(replace(scope, name=strategy), site.devices)
    for name, bus in site.buses.items():
        bus.write_equations(replace(scope, name=name))
    model.cost("emissions", model.emissions_kg * (site.emission_price_per_t / 1000))
    yearly = sum(_annuity(device, site.interest_rate) for device in site.devices.values())
    scope.pay("capital", 1.0, yearly / _HOURS_PER_YEAR)
    return model


def _add_device(scope: Scope, device: Device) -> None:
    model, terminals = scope.model, device.terminals()
    device.write_equations(scope)
    for bus, quantity, sign in terminals:
        flow = model.columns[f"{scope.name}.{quantity}"]
        model.supply(bus, scope.name, flow * sign)
        if bus == terminals[0].bus:
            scope.pay("maintenance", flow, device.maintenance_cost_per_kwh)
    if any(each.name in model.nodes for each in device.references() if each.section == "buses"):
        device.on_network(scope)


def _annuity(device: Device, interest_rate: float) -> float:
    """Li and Xu, Eq. 9."""
    if not interest_rate:
        return device.investment / device.life_years
    return float(
        device.investment * interest_rate / (1 - (1 + interest_rate) ** -device.life_years)
    )


def _horizon(request: PlanRequest) -> Horizon:
    step, zone = request.site.planning.step, request.site.zone
    starts = pd.DatetimeIndex(request.forecast.index).to_pydatetime()
    edges = [*starts, starts[-1] + step]
    if request.start and edges[0] < request.start < edges[1]:
        edges[0] = request.start
    return Horizon(tuple(edge.astimezone(zone) for edge in edges), step)
