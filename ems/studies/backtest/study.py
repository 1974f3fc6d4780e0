"""A whole backtest: each policy in one unbroken run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import pandas as pd

from ems.forecast.learning import HISTORY
from ems.forecast.learning.scoring import mean_errors
from ems.studies.backtest.cache import Cache
from ems.studies.backtest.findings import caveats, comparison
from ems.studies.backtest.ledger import Day
from ems.studies.backtest.policies import EMS, Policy
from ems.studies.backtest.replay import Replay
from ems.studies.backtest.replay_data import History, measured_series
from ems.studies.backtest.tasks import Task
from ems.studies.backtest.totals import daily_costs, policy_totals
from ems.studies.backtest.workers import run_tasks
from ems.times.durations import format_duration

_SHARED = "shared"


class Progress(Protocol):
    def begin(self, effort: int, already_done: int, *, has_checkpoints: bool) -> None: ...

    def advance(self, effort: int) -> None: ...

    def warn(self, message: str) -> None: ...


class Outcome(NamedTuple):
    result: dict[str, Any]
    """As `--json` prints it."""
    points: dict[str, pd.DataFrame]
    """By policy: the devices' points in each planning step."""
    daily_costs: pd.DataFrame
    """By local date and policy."""


def backtest(
    history: History, policies: Sequence[Policy], jobs: int, folder: Path, progress: Progress
) -> Outcome:
    """What has been done is kept in `folder`, and taken from it."""
    Replay(history, EMS)  # a mistake in a simulator's settings is told before anything starts
    site, cache = history.site, Cache(folder, history)
    run_as = {policy.name: policy.as_run_on(site) for policy in policies}
    tasks = {
        name: Task(history, policy, cache.shelf(name))
        for name, policy in {**{each.name: each for each in run_as.values()}, _SHARED: None}.items()
    }
    results = _results(list(tasks.values()), jobs, progress)
    shared = results[tasks[_SHARED]]
    days = {name: results[tasks[policy.name]]["days"] for name, policy in run_as.items()}
    totals = {name: policy_totals(each, shared["valuation"]) for name, each in days.items()}
    for name, policy in run_as.items():
        totals[name]["same_as"] = None if policy.name == name else policy.name
    dates = [day["date"] for day in days[policies[0].name]]
    result = {
        "site": site.name,
        "currency": site.currency,
        "from": dates[0],
        "to": dates[-1],
        "days": len(dates),
        "control_cycle": format_duration(history.cycle),
        "data_interval": format_duration(history.interval),
        "policies": totals,
        **shared["bound"],
        **comparison(totals, shared["bound"]["bound"]),
        "valuation": shared["valuation"],
        "forecast_mae": _forecast_errors(history, shared),
        "forecast_spread": shared["forecast_spread"],
        "notes": list(history.notes),
        "caveats": list(caveats(history)),
    }
    steps = pd.DatetimeIndex(history.between(history.start, history.end).index)
    points = {name: _points(each, steps.tz_convert(site.zone)) for name, each in days.items()}
    costs = {name: daily_costs(each, shared["valuation"]) for name, each in days.items()}
    return Outcome(result, points, pd.DataFrame(costs, pd.DatetimeIndex(dates)))


def _results(tasks: Sequence[Task], jobs: int, progress: Progress) -> dict[Task, dict[str, Any]]:
    results = {task: result for task in tasks if (result := task.shelf.result())}
    progress.begin(
        sum(task.effort for task in tasks),
        sum(task.effort for task in results),
        has_checkpoints=any(task.shelf.checkpoints() for task in tasks),
    )
    # The longest first, so that the cores finish together.
    left = sorted((task for task in tasks if task not in results), key=lambda task: -task.effort)
    has_warned = False
    for task, result in run_tasks(left, jobs, progress.advance):
        results[task] = result
        try:
            task.shelf.finish(result)
        except OSError as error:
            if not has_warned:
                progress.warn(f"this run cannot be resumed: {task.shelf.folder}: {error.strerror}")
            has_warned = True
    return results


def _points(days: Sequence[Day], steps: pd.DatetimeIndex) -> pd.DataFrame:
    columns = {name: [v for day in days for v in day["points"][name]] for name in days[0]["points"]}
    return pd.DataFrame(columns, steps.rename("time"))


def _forecast_errors(history: History, shared: dict[str, Any]) -> dict[str, Any]:
    site, measured = history.site, measured_series(history.site)
    forecast = pd.DataFrame(
        shared["day_ahead"],
        history.between(history.start, history.end).index,
    )
    actual = history.between(history.start - HISTORY, history.end)[measured]
    return mean_errors(actual, forecast, site.zone, site.planning.step)
