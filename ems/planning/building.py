"""From a request to the model of the whole site."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from ems.devices.scope import Scope
from ems.model.horizon import Horizon
from ems.model.model import Model
from ems.planning.request import PlanRequest


def build_model(request: PlanRequest) -> Model:
    site = request.site
    horizon = _horizon(request)
    model = Model(horizon)
    forecast: Any = request.forecast
    series = {name: forecast[name].to_numpy(dtype=float) for name in forecast.columns}
    scope = Scope("", model, {}, series, site.fuels, horizon.within(request.islanded))
    for name, device in site.devices.items():
        device.write_equations(replace(scope, name=name, state=request.states.get(name, {})))
        for bus_name, quantity, sign in device.terminals():
            model.supply(bus_name, name, model.columns[f"{name}.{quantity}"] * sign)
    if strategy := site.planning.strategy:
        for rule in site.strategy(strategy).rules:
            rule.write_equations(replace(scope, name=strategy), site.devices)
    for name, bus in site.buses.items():
        bus.write_equations(name, model)
    model.cost("emissions", model.emissions_kg * (site.emission_price_per_t / 1000))
    return model


def _horizon(request: PlanRequest) -> Horizon:
    step, zone = request.site.planning.step, request.site.zone
    starts = pd.DatetimeIndex(request.forecast.index).to_pydatetime()
    edges = [*starts, starts[-1] + step]
    if request.start and edges[0] < request.start < edges[1]:
        edges[0] = request.start
    return Horizon(tuple(edge.astimezone(zone) for edge in edges), step)
