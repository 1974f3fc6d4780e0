"""A machine whose cycles may be moved, but not interrupted (Alfieri et al., Eqs. 6 to 8).

With a switch s for a start at each step's beginning:

    P = Σ s · the profile since that start        Σ s within one cycle's length ≤ 1
    Σ s over a local day = the cycles still due that day
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ems.devices.interface.control import DeviceContext, Flexibility, fixed_demand
from ems.devices.interface.device import Device
from ems.devices.interface.planning import Scope
from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import MAX_LAG_S, Reference, Terminal, Values
from ems.model.arrays import Bools, Floats
from ems.model.expression import Expression
from ems.model.horizon import Horizon
from ems.model.model import Priority
from ems.settings import NonNegative, PositiveDuration, SettingError, Settings, TimeWindow

_DAY = timedelta(days=1)


class Stage(Settings):
    """A part of a cycle."""

    power_kw: NonNegative
    """What it draws."""
    duration: PositiveDuration
    """For how long."""


class Job(Device):
    """A shiftable load. The plan chooses when each cycle starts; the machine finishes it."""

    kind: Literal["job"]
    bus: str
    """The bus that it draws from."""
    stages: tuple[Stage, ...] = Field(min_length=1)
    """One cycle's power profile."""
    cycles_per_day: int = Field(ge=1, strict=True)
    """Cycles to start in each local day."""
    working_hours: tuple[TimeWindow, ...] = ()
    """A cycle lies wholly inside these. By default any time."""

    quantities: ClassVar[Mapping[str, Quantity]] = {
        "running": Quantity("1 during a cycle", required=True),
        "power_kw": Quantity("What it draws"),
        "start_command": Quantity("A change from 0 to 1 starts a cycle", "setpoint", required=True),
    }

    @property
    def _length_s(self) -> float:
        return sum(stage.duration.total_seconds() for stage in self.stages)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cycles_per_day * self._length_s > _DAY.total_seconds():
            raise SettingError("cycles_per_day", "that many cycles take more than a day")
        return self

    def references(self) -> Sequence[Reference]:
        return [Reference("bus", "buses", self.bus)]

    def terminals(self) -> Sequence[Terminal]:
        return [Terminal(self.bus, "power_kw", -1)]

    def write_equations(self, scope: Scope) -> None:
        model, name, horizon = scope.model, scope.name, scope.model.horizon
        edges = horizon.edge_seconds
        began_s = min(scope.state["since"], edges[0]) if scope.state.get("running") else -math.inf
        begun_kw = np.diff(self._energy_kwh(edges - began_s)) / scope.hours

        may_start = self._may_start(horizon) & (edges[:-1] + self._length_s <= edges[-1] + 1)
        may_start &= edges[:-1] >= began_s + self._length_s - MAX_LAG_S
        may_start[0] &= scope.hours[0] * 3600 >= horizon.step.total_seconds() - MAX_LAG_S
        may_start &= ~scope.out_of_service
        start = scope.decision("start", 0, may_start * 1.0, is_switch=True)
        power, busy = self._cycles(horizon, start)
        max_kw = max(stage.power_kw for stage in self.stages)
        shifted = model.variable(f"{name}.shifted_kw", 0, max_kw)
        model.equal(f"{name} profile", shifted, power)
        model.at_most(f"{name} one cycle at a time", busy, 1.0)
        scope.report("power_kw", shifted + begun_kw)  # a cycle that has begun is no choice
        self._count(scope, start)

    def _energy_kwh(self, seconds_in: Floats) -> Floats:
        """What a cycle has drawn by that long after its start."""
        ends_s = np.cumsum([0, *(stage.duration.total_seconds() for stage in self.stages)])
        drawn_kwh = np.cumsum([0, *(np.diff(ends_s) / 3600 * [s.power_kw for s in self.stages])])
        return np.asarray(np.interp(seconds_in, ends_s, drawn_kwh))

    def _steps_per_cycle(self, horizon: Horizon) -> int:
        return math.ceil(self._length_s / horizon.step.total_seconds())

    def _cycles(self, horizon: Horizon, start: Expression) -> tuple[Expression, Expression]:
        """The power of the cycles that the plan starts, and how many of them are under way."""
        step_s, count = horizon.step.total_seconds(), self._steps_per_cycle(horizon)
        profile_kw = np.diff(self._energy_kwh(np.arange(count + 1) * step_s)) * 3600 / step_s
        power = busy = start * 0.0
        for steps_ago, kw in enumerate(profile_kw):
            power, busy = power + start.earlier(steps_ago) * kw, busy + start.earlier(steps_ago)
        return power, busy

    def _may_start(self, horizon: Horizon) -> Bools:
        """Whether a cycle from each step's beginning stays inside the working hours."""
        if not self.working_hours:
            return np.ones(len(horizon), dtype=bool)
        first_s = horizon.edge_seconds[1] - horizon.step.total_seconds()
        length, step = math.ceil(self._length_s / 60), horizon.step // timedelta(minutes=1)
        minutes = _horizon_from(
            first_s, len(horizon) * step + length, timedelta(minutes=1), horizon
        )
        closed_so_far = np.cumsum([0, *~minutes.within(self.working_hours)])
        begins = np.arange(len(horizon)) * step
        return np.asarray(closed_so_far[begins + length] == closed_so_far[begins])

    def _count(self, scope: Scope, start: Expression) -> None:
        """Each day gets its cycles. The last may leave some to the hours after the plan."""
        model, name, days = scope.model, scope.name, scope.model.horizon.days
        opens = np.diff(days, prepend=0) != 0
        closes = np.append(opens[1:], True)
        before = scope.state.get("begun", 0) * (days == scope.state.get("day"))
        due = np.maximum(before, self.cycles_per_day)
        begun = scope.decision("cycles_begun", 0, due)
        model.equal(f"{name} count", begun, begun.earlier() * ~opens + before * opens + start)
        due[-1] = max(due[-1] - self._room_after(model.horizon), 0)
        missed = model.soft_constraint(
            name,
            "missed_cycles",
            Priority.JOBS,
            due * closes,
            f"{name} misses {{figure}} of its cycles by {{end}}",
            unit="cycles",
            reason="its working hours, or the power to spare, do not allow more",
        )
        model.at_most(f"{name} cycles", due - missed, begun, when=closes)

    def _room_after(self, horizon: Horizon) -> int:
        """How many cycles could still start on the plan's last day, once the plan is over."""
        rest = _horizon_from(
            horizon.edge_seconds[-1], 2 * _DAY // horizon.step, horizon.step, horizon
        )
        count, free_from = 0, 0
        for step in np.flatnonzero(self._may_start(rest) & (rest.days == horizon.days[-1])):
            if step >= free_from:
                count, free_from = count + 1, int(step) + self._steps_per_cycle(horizon)
        return count

    def track(self, state: Values, measured: Values, now: datetime) -> Values:
        if "running" not in measured:
            return state
        running = float(bool(measured["running"]))
        if not running or state.get("running"):
            return {**state, "running": running}
        begun = self._begun_today(state, now) + 1
        return {
            "running": running,
            "since": now.timestamp(),
            "begun": begun,
            "day": now.toordinal(),
        }

    def _begun_today(self, state: Values, now: datetime) -> float:
        return state.get("begun", 0) if state.get("day") == now.toordinal() else 0

    def flexibility(self, context: DeviceContext) -> Flexibility:
        return fixed_demand(self.bus, context.plan("power_kw"), context.measured.get("power_kw"))

    def setpoints(self, name: str, planned: Values) -> Values:
        return {"start_command": float(round(planned[f"{name}.start"]))}

    def is_blocked(self, name: str, state: Values, planned: Values, now: datetime) -> bool:
        """The command drops once the cycle is seen, and no plan, however old, can repeat one."""
        is_due = self._begun_today(state, now) < round(planned.get(f"{name}.cycles_begun", 0))
        return bool(state.get("running")) or not is_due

    def safe_setpoints(self) -> Values:
        return {"start_command": 0.0}  # a cycle that has begun runs to its end

    def setpoint_limits(self) -> Mapping[str, tuple[float, float]]:
        return {"start_command": (0.0, 1.0)}

    def describe(self, measured: Values) -> str:
        if "running" not in measured:
            return ""
        return "in a cycle" if measured["running"] else "waiting"


def _horizon_from(first_s: float, steps: int, step: timedelta, like: Horizon) -> Horizon:
    first, zone = datetime.fromtimestamp(first_s, UTC), like.edges[0].tzinfo
    return Horizon(tuple((first + n * step).astimezone(zone) for n in range(steps + 1)), step)
