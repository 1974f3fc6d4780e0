"""Checkpoints of a run that plans, from which it carries on after a stop.

Plans take most of the time, and all else follows from them. So a checkpoint holds what the planner
has answered, as plain JSON, and a run that carries on is given those answers again.
"""

from __future__ import annotations

import gzip
import time
import zlib
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter

from ems.control.controller import InitialConditions
from ems.control.plan_step import PlanStep
from ems.daemon.active_plan import ActivePlan
from ems.daemon.schedule import Schedule
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from ems.studies.backtest.cache import Shelf
from ems.studies.backtest.planner import Planner
from ems.studies.backtest.policies import Policy
from ems.studies.backtest.replay_data import History

_SAVES_EVERY_S = 10.0


@dataclass(frozen=True)
class _Checkpoint:
    until: datetime
    steps: list[PlanStep | None]
    outcomes: list[bool]
    active: tuple[int, dict[str, Any], dict[str, Any]] | None
    """The id, the request and the plan that are in force at its end."""


_AS_JSON = TypeAdapter(_Checkpoint)


class JournalledPlanner(Planner):
    def __init__(self, history: History, policy: Policy, shelf: Shelf) -> None:
        super().__init__(history, policy)
        self._shelf = shelf
        self._since, self._saved_s = history.start, time.monotonic()
        self._steps: deque[PlanStep | None] = deque()
        self._outcomes: deque[bool] = deque()
        self._is_recalling = self._recall()

    def step_at(self, now: datetime) -> PlanStep | None:
        if self._is_recalling:
            return self._steps.popleft()
        self._steps.append(super().step_at(now))
        return self._steps[-1]

    def plan(self, initial: InitialConditions, schedule: Schedule) -> bool:
        if self._is_recalling:
            return self._outcomes.popleft()
        self._outcomes.append(super().plan(initial, schedule))
        return self._outcomes[-1]

    def close_day(self, end: datetime) -> None:
        if self._is_recalling:
            self._is_recalling = end < self._since or self._recall()
        elif time.monotonic() - self._saved_s >= _SAVES_EVERY_S:
            self._save(end)

    @property
    def _name(self) -> str:
        return f"{self._since.timestamp():.0f}.json.gz"

    def _recall(self) -> bool:
        """Takes up the next checkpoint, unless it is missing or damaged."""
        self._saved_s = time.monotonic()
        try:
            saved = _AS_JSON.validate_json(gzip.decompress(self._shelf.read(self._name)))
        except (OSError, ValueError, EOFError, zlib.error):
            return False
        self._since = saved.until
        self._steps, self._outcomes = deque(saved.steps), deque(saved.outcomes)
        if saved.active:
            number, request, plan = saved.active
            self.active = ActivePlan(number, PlanRequest.from_json(request), Plan.from_json(plan))
        return True

    def _save(self, until: datetime) -> None:
        last = self.active
        active = (last.id, last.request.to_json(), last.plan.to_json()) if last else None
        saved = _Checkpoint(until, list(self._steps), list(self._outcomes), active)
        with suppress(OSError):  # that is told when the result cannot be kept either
            self._shelf.write(self._name, gzip.compress(_AS_JSON.dump_json(saved), compresslevel=3))
        self._since, self._saved_s = until, time.monotonic()
        self._steps, self._outcomes = deque(), deque()
