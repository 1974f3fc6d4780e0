"""The page's time series: the whole run by day, and a week or two step by step."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import timedelta
from html import escape

import pandas as pd

from ems.devices.kinds.grid import Grid
from ems.devices.parts.storage import Storage
from ems.studies.backtest.replay_data import History, profile
from ems.studies.backtest.report.lines import lines
from ems.studies.backtest.report.markup import legend, section, wide
from ems.studies.backtest.report.summary import Result, distinct_policies
from ems.studies.backtest.study import Outcome

_DAYS_IN_DETAIL = 7
_COLOURS = 8


def over_time(history: History, outcome: Outcome) -> Iterator[str]:
    result, daily = outcome.result, outcome.daily_costs
    shown, best = _shown(result), result["best_baseline"]
    days = pd.DatetimeIndex(daily.index)
    if len(days) <= _DAYS_IN_DETAIL:
        yield section("Step by step", "".join(_steps(history, outcome, shown, days)))
        return
    grids = [f"{n}.power_kw" for n, each in history.site.devices.items() if isinstance(each, Grid)]
    imports_kw = pd.DataFrame({name: outcome.points[name][grids].sum(axis=1) for name in shown})
    peaks_kw = imports_kw.groupby(pd.DatetimeIndex(imports_kw.index).date).max().set_axis(days)
    charts = [_chart("Each day's highest import in a step, kW", peaks_kw.clip(lower=0), shown)]
    weeks = {peaks_kw[shown[0]].idxmax(): f"The week of the highest import under {shown[0]}"}
    if best and (others := [name for name in shown if name != best]):
        savings = daily[others].rsub(daily[best], axis=0)
        title = f"Saved against {best} so far, {result['currency']}"
        charts.insert(0, _chart(title, savings.cumsum(), others))
        worst = savings[others[0]].rolling(_DAYS_IN_DETAIL, center=True).sum().idxmin()
        weeks.setdefault(worst, f"The week in which {others[0]} did worst against {best}")
    yield section("Day by day", "".join(charts))
    for middle, title in weeks.items():
        first = days.get_indexer(pd.Index([middle]))[0] - _DAYS_IN_DETAIL // 2
        week = days[min(max(first, 0), len(days) - _DAYS_IN_DETAIL) :][:_DAYS_IN_DETAIL]
        yield section(title, "".join(_steps(history, outcome, shown, week)))


def _shown(result: Result) -> list[str]:
    """More lines than these could not be told apart."""
    policies = distinct_policies(result)
    wanted = [name for name in ("ems", result["best_baseline"], "perfect") if name in policies]
    return wanted or list(policies)


def _steps(
    history: History, outcome: Outcome, shown: list[str], days: pd.DatetimeIndex
) -> Iterator[str]:
    site, steps = history.site, pd.DatetimeIndex(outcome.points[shown[0]].index)
    local = steps.tz_localize(None)
    is_inside = (days[0] <= local) & (local < days[-1] + timedelta(days=1))
    points = {name: outcome.points[name][is_inside] for name in shown}
    rows = history.between(history.start, history.end)[is_inside]

    def by_policy(title: str, point: str) -> str:
        return _chart(title, pd.DataFrame({n: each[point] for n, each in points.items()}), shown)

    for name, device in site.devices.items():
        if isinstance(device, Grid):
            sold = profile(rows, device.sell_price) * device.sell_price_factor
            prices = {"buying": profile(rows, device.buy_price), "selling": sold}
            title = f"Prices at {name}, {site.currency} per kWh"
            yield _numbered(title, pd.DataFrame(prices, steps[is_inside]))
            yield by_policy(f"Import at {name}, kW", f"{name}.power_kw")
    for name, device in site.devices.items():
        if isinstance(device, Storage):
            yield by_policy(f"Charge of {name}, %", f"{name}.soc_percent")
    for carrier, flows_kw in _flows_by_carrier(history, points[shown[0]]).items():
        yield _numbered(f"{carrier.capitalize()} under {shown[0]}, kW", flows_kw)


def _flows_by_carrier(history: History, points: pd.DataFrame) -> dict[str, pd.DataFrame]:
    site, names = history.site, dict[str, list[str]]()
    for name, device in site.devices.items():
        for bus, quantity, _ in device.power_meters() or device.terminals():
            if (point := f"{name}.{quantity}") in points and not isinstance(device, Grid):
                names.setdefault(site.buses[bus].carrier, []).append(point)
    return {carrier: points[list(dict.fromkeys(own))] for carrier, own in names.items()}


def _numbered(title: str, table: pd.DataFrame) -> str:
    used = [name for name in table.columns if table[name].any()]
    return _drawn(title, table, {name: f"c{at % _COLOURS}" for at, name in enumerate(used)})


def _chart(title: str, table: pd.DataFrame, policies: list[str]) -> str:
    return _drawn(title, table, {name: name for name in policies})


def _drawn(title: str, table: pd.DataFrame, colours: Mapping[str, str]) -> str:
    if not table.any(axis=None):
        return ""
    return f"<h3>{escape(title)}</h3>{legend(colours)}{wide(lines(title, table, colours))}"
