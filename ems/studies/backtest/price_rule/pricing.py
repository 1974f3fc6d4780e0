"""The price rule's offers to dispatch: true costs now, and thresholds for storage.

Dispatch balances power and heat together, so an engine is credited with the heat that it saves.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ems.control.capability.plant_state import PlantState
from ems.control.dispatch.program import Tier
from ems.control.dispatch.rules import ByRule
from ems.devices.interface.control import DeviceContext, Flexibility
from ems.devices.kinds.battery import Battery
from ems.devices.kinds.grid import Grid
from ems.devices.parts.storage import Storage
from ems.devices.parts.unit import Unit
from ems.forecast.span import step_start
from ems.model.arrays import Floats
from ems.studies.backtest.price_rule.tuning import (
    Settings,
    efficiencies,
    mean_from,
    thresholds,
    tuned,
)
from ems.studies.backtest.replay_data import History, profile

_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)
_TUNED_ON, _TUNED_EVERY = timedelta(days=28), timedelta(days=7)
_USUAL_RUN = timedelta(hours=4)  # within which a start must pay for itself
# In multiples of the dearest price of the moment.
_TIE, _RESERVE, _NEW_PEAK = 1e-3, 5.0, 10.0
# Shares of what heat costs from the cheapest boiler, heat pump or chiller.
_TANK_BIDS, _TANK_ASKS = 0.7, 0.9

_Steps = Sequence[tuple[float, float]]
"""From each kW on, the price of a kWh."""


class _Prices(NamedTuple):
    """Of a kWh from the grid: now, and over the last 24 hours."""

    buying: float
    usual: float
    low: float
    high: float
    earning: float
    """The mean of the high ones."""


class PriceRule(ByRule):
    switching = 2e-4

    def __init__(self, history: History) -> None:
        super().__init__(history.site, "heat-led")
        self._history, self._site = history, history.site
        self._grids = {n: each for n, each in self._site.devices.items() if isinstance(each, Grid)}
        self._settings, self._tuned_until = Settings(), history.start
        self._tie = self.inertia = 0.0

    def level(
        self, flex: Flexibility, kw: Floats, flows: Mapping[str, Floats], cost: Floats
    ) -> Floats:
        if flex.role == "renewable":
            return cost - self._tie * kw  # curtail last
        return cost + self._tie / 4 * np.abs(kw) * (flex.role in ("unit", "link"))

    def running(self, name: str, flex: Flexibility) -> float:
        unit, cost = self._site.devices[name], float(flex.effect(np.array([flex.start_kw]))[1][0])
        if not (isinstance(unit, Unit) and flex.switch):
            return cost
        restart = (unit.start_cost + unit.stop_cost) / (max(unit.min_up, _USUAL_RUN) / _HOUR)
        return cost - restart if flex.switch.is_on else cost + restart

    def tier(self, name: str, flex: Flexibility) -> Tier:
        return Tier.ORDINARY

    def shaped(
        self, plant: PlantState, flexibilities: Mapping[str, Flexibility]
    ) -> dict[str, Flexibility]:
        shaped = {name: _from_best_load(flex) for name, flex in flexibilities.items()}
        grids = {
            name: _energy_prices(each, plant.contexts[name]) for name, each in self._grids.items()
        }
        units = [_cost_per_kwh(flex) for flex in shaped.values() if flex.role == "unit"]
        dearest = (
            max([*units, *(abs(p) for each in grids.values() for p in each)], default=0) or 1.0
        )
        self._tie, self.inertia = _TIE * dearest, _TIE * dearest / 10

        # Without a grid, storage takes any surplus and comes before the engines.
        main, settings = next(iter(plant.free_grids), None), Settings()
        prices = _Prices(0.0, 0.0, -np.inf, 4 * self._tie, 0.0)
        if main:
            grid, context = self._grids[main], plant.contexts[main]
            settings = self._tuned(grid, context)
            prices = self._prices(grid, context, settings)
        for name, (buy, sell) in grids.items():
            target_kw = settings.peak_kw * (name == main)
            peak_kw = _allowed_kw(self._grids[name], plant.contexts[name], target_kw)
            shaped[name] = _priced(
                shaped[name], [(0.0, buy), (peak_kw, buy + _NEW_PEAK * dearest)], [(0.0, sell)]
            )
        for name, store in self._site.devices.items():
            if isinstance(store, Battery):
                offers = self._battery_offers(store, plant.contexts[name], settings, prices)
                shaped[name] = _priced(shaped[name], *offers)
            elif isinstance(store, Storage):
                cost = self._backup_cost(store.bus, shaped, prices.usual)
                asks, bids = _TANK_ASKS * cost + self._tie, _TANK_BIDS * cost + self._tie / 8
                shaped[name] = _priced(shaped[name], [(0.0, asks)], [(0.0, bids)])
        return shaped

    def _tuned(self, grid: Grid, context: DeviceContext) -> Settings:
        """Weekly and for each month's bill, and more often while there is little past."""
        now, step = context.now, self._site.planning.step
        if now >= self._tuned_until:
            start = self._step_start(now)
            past = self._history.complete(start - _TUNED_ON, start)
            self._settings = tuned(self._site, grid, past, _paid_kw(grid, context))
            wait = min(max(len(past) * step / 4, _DAY), _TUNED_EVERY)
            next_month = (now.replace(day=1, hour=0, minute=0) + 32 * _DAY).replace(day=1)
            self._tuned_until = min(now + wait, next_month)
        return self._settings

    def _step_start(self, now: datetime) -> datetime:
        return step_start(now.astimezone(UTC), self._site)

    def _prices(self, grid: Grid, context: DeviceContext, settings: Settings) -> _Prices:
        start, buying = self._step_start(context.now), _energy_prices(grid, context)[0]
        rows = self._history.between(start - _DAY + self._site.planning.step, start)
        # With what else a kWh costs now, such as its emissions.
        earlier = profile(rows, grid.buy_price) + (buying - context.profile(grid.buy_price))
        recent = np.append(earlier[np.isfinite(earlier)], buying)
        low, high = thresholds(recent, (settings.low, settings.high))
        return _Prices(buying, float(recent.mean()), low, high, float(mean_from(recent, high)))

    def _battery_offers(
        self, battery: Battery, context: DeviceContext, settings: Settings, prices: _Prices
    ) -> tuple[_Steps, _Steps]:
        """What it asks for discharging, and what it bids for charging."""
        (stored, given), tie, per_h = efficiencies(battery), self._tie, 3600 / context.seconds
        energy_kwh = context.state.get("energy_kwh", battery.initial_energy_kwh)
        reserve_kwh, fill_kwh = (
            battery.min_energy_kwh + share * (battery.ceiling_kwh - battery.min_energy_kwh)
            for share in (settings.reserve, settings.fill)
        )
        spare_kw = max(energy_kwh - reserve_kwh, 0.0) * given * per_h
        to_reserve_kw, to_fill_kw = (
            max(kwh - energy_kwh, 0.0) / stored * per_h
            for kwh in (reserve_kwh, max(fill_kwh, reserve_kwh))
        )
        buying, _, low, high, earning = prices
        worth = min(earning * stored * given - battery.wear_cost_per_kwh, high - 2 * tie)
        for_surplus = min(max(worth, -tie / 2), buying - tie / 2, high - 2 * tie)
        when_low = max(min(low + tie, worth), for_surplus)
        return (
            [(0.0, high - tie), (spare_kw, max(_RESERVE * tie / _TIE, high))],
            [
                (0.0, max(buying + tie, when_low)),
                (to_reserve_kw, when_low),
                (to_fill_kw, for_surplus),
            ],
        )

    def _backup_cost(
        self, bus: str, flexibilities: Mapping[str, Flexibility], power_price: float
    ) -> float:
        """Of a kWh on a heat or cooling bus, at the usual price of power."""
        costs = []
        for flex in flexibilities.values():
            if flex.role == "unit":
                flows, cost = flex.effect(np.array([flex.ceiling_kw or flex.max_kw]))
                drawn_kw = -sum(kw[0] for each, kw in flows.items() if self._is_electric[each])
                if bus in flows and flows[bus][0] > 0 and drawn_kw >= 0:
                    costs.append((cost[0] + drawn_kw * power_price) / flows[bus][0])
        return float(min((each for each in costs if each > 0), default=0.0))


def _energy_prices(grid: Grid, context: DeviceContext) -> tuple[float, float]:
    """Of a kWh bought and of one sold."""
    factors = map(context.profile, (grid.buy_price, grid.emission_kg_per_kwh or 0.0))
    return context.weighted_cost(*factors), context.profile(
        grid.sell_price
    ) * grid.sell_price_factor


def _paid_kw(grid: Grid, context: DeviceContext) -> float:
    """The highest import that raises no demand charge."""
    charges = zip(grid.demand_charges, grid.charge_states(context.state), strict=True)
    return min((float(c.free_levels_kw(own, context.now)[0]) for c, own in charges), default=0.0)


def _allowed_kw(grid: Grid, context: DeviceContext, target_kw: float) -> float:
    """The import that keeps this interval to the target, or to what is paid for if that is more."""
    allowed_kw, now = np.inf, context.now
    for charge, state in zip(grid.demand_charges, grid.charge_states(context.state), strict=True):
        if charge.applies_now(now):
            level_kw = max(float(charge.free_levels_kw(state, now)[0]), target_kw)
            allowed_kw = min(allowed_kw, charge.allowed_kw(state, level_kw, now))
    return allowed_kw


def _cost_per_kwh(flex: Flexibility) -> float:
    full_kw = flex.ceiling_kw or flex.max_kw
    return float(flex.effect(np.array([full_kw]))[1][0]) / full_kw if full_kw else 0.0


def _from_best_load(flex: Flexibility) -> Flexibility:
    """Dispatch judges a start by the point that it moves from, and a low load is a poor one."""
    if flex.role != "unit" or not flex.switch or flex.min_kw <= 0:
        return flex
    kw = np.clip([flex.min_kw, *flex.breakpoints_kw, flex.max_kw], flex.min_kw, flex.max_kw)
    return replace(flex, planned_kw=float(kw[np.argmin(flex.effect(kw)[1] / kw)]))


def _priced(flex: Flexibility, giving: _Steps, taking: _Steps) -> Flexibility:
    """At these prices for what it gives its bus, and for what it takes."""

    def total(steps: _Steps, kw: Floats) -> Floats:
        starts_kw, prices = np.array(steps).T
        return np.asarray(np.maximum(kw[:, None] - starts_kw, 0) @ np.diff(prices, prepend=0))

    def effect(kw: Floats) -> tuple[Mapping[str, Floats], Floats]:
        return flex.effect(kw)[0], total(giving, kw) - total(taking, -kw)

    bends_kw = (*(kw for kw, _ in giving), *(-kw for kw, _ in taking))
    return replace(flex, effect=effect, breakpoints_kw=bends_kw)
