"""A whole backtest: each policy in one unbroken run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from ems.forecast.learning import HISTORY
from ems.forecast.learning.scoring import mean_errors
from ems.studies.backtest.cache import Cache
from ems.studies.backtest.policies import EMS, Policy, cycle_of
from ems.studies.backtest.replay import Replay
from ems.studies.backtest.replay_data import History, measured_series
from ems.studies.backtest.tasks import Task
from ems.studies.backtest.totals import policy_totals
from ems.studies.backtest.workers import run_tasks
from ems.times.durations import format_duration


class Progress(Protocol):
    def begin(self, effort: int, already_done: int) -> None: ...

    def advance(self, effort: int) -> None: ...

    def warn(self, message: str) -> None: ...


def backtest(
    history: History, policies: Sequence[Policy], jobs: int, folder: Path, progress: Progress
) -> dict[str, Any]:
    """The result as `--json` prints it. Finished parts are kept in `folder`, and taken from it."""
    Replay(history, EMS)  # a mistake in a simulator's settings is told before anything starts
    cache = Cache(folder)
    tasks = [Task(history, policy) for policy in (None, *policies)]
    results = {task: result for task in tasks if (result := cache.get(task))}
    progress.begin(sum(task.effort for task in tasks), sum(task.effort for task in results))
    # The longest first, so that the cores finish together.
    left = sorted((task for task in tasks if task not in results), key=lambda task: -task.effort)
    has_warned = False
    for task, result in run_tasks(left, jobs, progress.advance):
        results[task] = result
        try:
            cache.put(task, result)
        except OSError as error:
            if not has_warned:
                progress.warn(f"this run cannot be resumed: {folder}: {error.strerror}")
            has_warned = True

    shared, *runs = (results[task] for task in tasks)
    site, days = history.site, [day["date"] for day in runs[0]["days"]]
    return {
        "site": site.name,
        "currency": site.currency,
        "from": days[0],
        "to": days[-1],
        "days": len(days),
        "control_cycle": format_duration(cycle_of(site)),
        "policies": {
            policy.name: policy_totals(run["days"], shared["valuation"])
            for policy, run in zip(policies, runs, strict=True)
        },
        "forecast_mae": _forecast_errors(history, shared),
        "notes": list(history.notes),
    }


def _forecast_errors(history: History, shared: dict[str, Any]) -> dict[str, Any]:
    site, measured = history.site, measured_series(history.site)
    forecast = pd.DataFrame(
        shared["day_ahead"],
        history.between(history.start, history.end).index,
    )
    actual = history.between(history.start - HISTORY, history.end)[measured]
    return mean_errors(actual, forecast, site.zone, site.planning.step)
