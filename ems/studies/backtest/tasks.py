"""The pieces of work in a backtest. Each gives plain JSON, and depends on its own fields alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ems.studies.backtest.bound.proof import bound_of
from ems.studies.backtest.cache import Shelf
from ems.studies.backtest.forecast_scores import day_ahead_results
from ems.studies.backtest.journal import JournalledPlanner
from ems.studies.backtest.policies import Policy
from ems.studies.backtest.replay import Replay
from ems.studies.backtest.replay_data import History
from ems.studies.backtest.valuation import valuation_of

_EFFORT_OF_REPLANNING = 6


@dataclass(frozen=True, eq=False)
class Task:
    history: History
    policy: Policy | None
    """None for what all policies share: the day-ahead forecasts, the valuation and the bound."""
    shelf: Shelf

    @property
    def effort_per_day(self) -> int:
        replans = self.policy and self.policy.plans and not self.policy.plans_daily
        return _EFFORT_OF_REPLANNING if replans else 1

    @property
    def effort(self) -> int:
        """Roughly in proportion to the time that it takes."""
        return self.effort_per_day * (len(self.history.midnights()) - 1)

    def run(self, advance: Callable[[int], None]) -> dict[str, Any]:
        history, policy = self.history, self.policy
        if policy is None:
            return self._shared(advance)
        journal = JournalledPlanner(history, policy, self.shelf) if policy.plans else None
        days, replay = [], Replay(history, policy, journal)
        for day in replay.days():
            days.append(day)
            if journal:
                journal.close_day(replay.plant.now)
            advance(self.effort_per_day)
        return {"days": days}

    def _shared(self, advance: Callable[[int], None]) -> dict[str, Any]:
        valuation = valuation_of(self.history)
        bound = bound_of(self.history, valuation, advance)
        return {"valuation": valuation, "bound": bound, **day_ahead_results(self.history)}
