"""Today's measured and planned balances and cost, and the rest of the active plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any

from ems.daemon.active_plan import ActivePlan
from ems.daemon.schedule import local_moment
from ems.devices.interface.terms import Values
from ems.devices.kinds.grid import Grid
from ems.devices.parts.storage import Storage
from ems.operations.views.flows import Flows, measured_flows, planned_flows
from ems.operations.views.layout import buses_of
from ems.operations.views.quarter_hours import STEP, Step, planned_at, read_steps, step_start
from ems.operations.views.savings import Savings
from ems.site.schema import Site


@dataclass(frozen=True)
class _Row:
    start: datetime
    planned: Values
    planned_kw: Flows
    planned_kwh: Values
    """Each storage's energy at the step's end, as is `measured_kwh`."""
    measured_kw: Flows = field(default_factory=dict)
    measured_kwh: dict[str, float | None] = field(default_factory=dict)


class TodayView:
    """Computes each step once, when it has ended. Its methods block and are not thread-safe."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._computed_for: tuple[Site, datetime] | None = None

    def cost(self, site: Site, now: datetime) -> dict[str, Any]:
        self._catch_up(site, now)
        return {"currency": site.currency, **self._savings.result()}

    def balances(self, site: Site, now: datetime, active: ActivePlan | None) -> dict[str, Any]:
        self._catch_up(site, now)
        rows, start = list(self._past), self._next
        while start < (active.plan.end if active else step_start(now)):
            rows.append(_planned_row(site, start, _mean_row(site, active, start) if active else {}))
            start += STEP
        return {
            "plan_id": active and active.id,
            "time": [row.start.astimezone(site.zone).isoformat() for row in rows],
            "step_s": STEP.total_seconds(),
            "flows_kw": {bus: _bus_flows(site, bus, rows) for bus in site.buses},
            "stored_kwh": {
                name: {
                    "planned": [_rounded(row.planned_kwh.get(name)) for row in rows],
                    "measured": [_rounded(row.measured_kwh.get(name)) for row in rows],
                }
                for name in _storages(site)
            },
            "prices": {
                column: [_rounded(row.planned.get(column), 5) for row in rows]
                for name, device in site.devices.items()
                if isinstance(device, Grid)
                for column in (f"{name}.buy_price", f"{name}.sell_price")
            },
        }

    def _catch_up(self, site: Site, now: datetime) -> None:
        midnight = local_moment(now.astimezone(site.zone).date(), time(), site.zone)
        is_same = (
            self._computed_for
            and self._computed_for[0] is site
            and self._computed_for[1] == midnight
        )
        if not is_same or now < self._next:
            self._computed_for, self._savings = (site, midnight), Savings(site)
            self._past: list[_Row] = []
            self._next: datetime = midnight
        if self._next < step_start(now):
            for step in read_steps(self._state_dir, site, self._next, step_start(now)):
                while self._next < step.start:
                    self._add(_planned_row(site, self._next, {}))
                self._savings.add(step)
                self._add(_past_row(site, step))

    def _add(self, row: _Row) -> None:
        self._past.append(row)
        self._next = row.start + STEP


def _storages(site: Site) -> dict[str, Storage]:
    return {name: each for name, each in site.devices.items() if isinstance(each, Storage)}


def _mean_row(site: Site, active: ActivePlan, start: datetime) -> Values:
    """The mean of the plan's steps in that quarter hour, which need not line up with it."""
    part = timedelta(seconds=math.gcd(site.planning.step.seconds, STEP.seconds))
    moments = (start + number * part for number in range(STEP // part))
    rows = [planned_at(site, active, each) for each in moments if each + part > active.plan.start]
    known = {column for row in rows for column in row}
    return {column: fmean(row[column] for row in rows if column in row) for column in known}


def _planned_row(site: Site, start: datetime, planned: Values) -> _Row:
    kwh = {n: planned[f"{n}.energy_kwh"] for n in _storages(site) if f"{n}.energy_kwh" in planned}
    return _Row(start, planned, planned_flows(site, planned), kwh)


def _past_row(site: Site, step: Step) -> _Row:
    row = _planned_row(site, step.start, step.planned)
    row.measured_kw.update(measured_flows(site, step.start, step.measured, step.series))
    row.measured_kwh.update({n: step.energy_kwh(n, each, 1) for n, each in _storages(site).items()})
    return row


def _bus_flows(site: Site, bus: str, rows: list[_Row]) -> dict[str, Any]:
    return {
        name: {
            "planned": [_rounded(row.planned_kw[name][bus]) for row in rows],
            "measured": [_rounded(row.measured_kw.get(name, {}).get(bus)) for row in rows],
        }
        for name, device in site.devices.items()
        if bus in buses_of(device)
    }


def _rounded(value: float | None, decimals: int = 2) -> float | None:
    return None if value is None else round(value, decimals) + 0.0
