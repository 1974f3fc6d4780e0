"""What a backtest's totals say, and what they leave out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ems.studies.backtest.policies import BASELINES, EMS, NO_STORAGE
from ems.studies.backtest.replay_data import History, measured_series
from ems.times.durations import format_duration

_DECIMALS = 4
_ROUNDING = 1e-3  # of a sum of rounded cost items


def comparison(totals: Mapping[str, Mapping[str, Any]], bound: float | None) -> dict[str, Any]:
    """Against the best baseline that was run, so that the saving is not flattered."""
    costs = {name: each["cost"] for name, each in totals.items()}
    baselines = [each.name for each in BASELINES if each.name in totals]
    best = min(baselines, key=lambda n: (costs[n], bool(totals[n]["same_as"])), default=None)

    def saving(baseline: str | None) -> float | None:
        has_both = baseline in costs and EMS.name in costs
        return (
            round(costs[baseline] - costs[EMS.name], _DECIMALS) if baseline and has_both else None
        )

    def captured(baseline: str | None) -> float | None:
        if (saved := saving(baseline)) is None or bound is None:
            return None
        attainable = saved + costs[EMS.name] - bound
        return round(saved / attainable, _DECIMALS) if attainable > _ROUNDING else None

    return {
        "best_baseline": best,
        "saving": saving(best),
        "captured_share": captured(best),
        "captured_share_from_no_storage": captured(NO_STORAGE.name),
    }


def broken_bound(totals: Mapping[str, Mapping[str, Any]], bound: float | None) -> Iterator[str]:
    """The bound is never moved to fit."""
    for name, each in totals.items():
        if bound is not None and each["cost"] < bound - _ROUNDING:
            yield f"{name} costs less than the bound, which therefore does not hold for this plant"


def caveats(history: History) -> Iterator[str]:
    measured, interval = measured_series(history.site), format_duration(history.interval)
    if measured and history.fine is None:
        yield (
            f"The data is no finer than the planning step of {interval}. That hides the swings "
            "within a step, so real peaks, breaches and battery cycles are higher"
        )
    if measured and history.archived is None:
        yield (
            "No archived forecasts were given with --forecast, so ems learnt from the past alone. "
            "That hides what a weather forecast would add, and what its errors would cost"
        )
