"""The pieces of work in a backtest. Each gives plain JSON, and depends on its own fields alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ems.forecast.learning.scoring import day_ahead
from ems.studies.backtest.forecasts import learner_for
from ems.studies.backtest.policies import Policy
from ems.studies.backtest.replay import Replay
from ems.studies.backtest.replay_data import History, measured_series
from ems.studies.backtest.valuation import valuation_at_end

_EFFORT_OF_REPLANNING = 5


@dataclass(frozen=True, eq=False)
class Task:
    history: History
    policy: Policy | None
    """None for what all policies share: the day-ahead forecasts and the valuation of energy."""

    @property
    def name(self) -> str:
        return self.policy.name if self.policy else "shared"

    @property
    def effort_per_day(self) -> int:
        if self.policy is None:
            return 0
        return _EFFORT_OF_REPLANNING if self.policy.plans and not self.policy.plans_daily else 1

    @property
    def effort(self) -> int:
        """Roughly in proportion to the time that it takes."""
        return self.effort_per_day * (len(self.history.midnights()) - 1)

    def run(self, advance: Callable[[int], None]) -> dict[str, Any]:
        history = self.history
        if self.policy is None:
            measured = history.table[measured_series(history.site)]
            forecast = day_ahead(learner_for(history.site), measured, history.midnights())
            columns = {name: forecast[name].tolist() for name in measured}
            return {"valuation": valuation_at_end(history), "day_ahead": columns}
        days = []
        for day in Replay(history, self.policy).days():
            days.append(day)
            advance(self.effort_per_day)
        return {"days": days}
