"""One HTML file that needs no other, no network and no script."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from html import escape
from importlib.resources import files

from ems.studies.backtest.policies import POLICIES
from ems.studies.backtest.replay_data import History
from ems.studies.backtest.report import summary
from ems.studies.backtest.report.chart import bars
from ems.studies.backtest.report.markup import key, legend, section, table, wide
from ems.studies.backtest.report.over_time import over_time
from ems.studies.backtest.report.summary import Result, number
from ems.studies.backtest.study import Outcome

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_METHOD = (
    "Each policy ran the same simulated plant through the same history, with a control cycle of "
    "{cycle}. All figures come from the simulators' meters. They are as good as the site file.",
    "Only perfect saw the future. The others had the past, the present measurements, and the "
    "next day's prices once they were published.",
    "Each run begins from the site file's initial state. What is then gained or lost in storage "
    "and water loops is valued as stored energy, at one price for all policies.",
    "Unserved energy costs ten times the period's dearest kWh. Energy beyond a grid limit costs "
    "twice that kWh on top of its price.",
)
_LIMITS = (
    "The peak is the highest mean of a billing interval. Nothing but a policy holds the limits: "
    "the grid carries whatever the site lacks or spares."
)
_READING = (
    "Cost includes stored energy, unserved energy and breaches. Cycles are full battery cycles. "
    "Emissions follow the site file's factors: power from a grid without one counts as clean."
)


def page(history: History, outcome: Outcome) -> str:
    title = escape(f"Backtest of {outcome.result['site']}")
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style></head>\n'
        f"<body><main><h1>{title}</h1>{''.join(_parts(history, outcome))}</main></body></html>\n"
    )


def _parts(history: History, outcome: Outcome) -> Iterator[str]:
    result = outcome.result
    currency, policies = result["currency"], summary.distinct_policies(result)
    decimals = summary.money_decimals(result)
    yield f"<p>{escape(summary.period(result))}</p>"
    yield f'<p class="headline">{escape(summary.headline(result))}</p>'
    yield from (f"<p>{escape(each)}</p>" for each in summary.standing(result))
    yield table(summary.policy_rows(result))
    yield f'<p class="aside">{escape(_READING)}</p>'
    yield from (f'<p class="warning">{escape(each)}.</p>' for each in summary.warnings(result))
    meanings = (
        f"<dt>{key(each.name, each.name)}</dt><dd>{escape(each.meaning)}</dd>"
        for each in POLICIES
        if each.name in policies
    )
    yield f"<dl>{''.join(meanings)}</dl>"
    if hidden := "".join(f"<p>{escape(each)}</p>" for each in summary.reservations(result)):
        yield section("What this leaves out", hidden)
    yield from over_time(history, outcome)

    def monthly(figure: Callable[[Result], float]) -> dict[str, list[float]]:
        return {n: [figure(m) for m in each["months"].values()] for n, each in policies.items()}

    months = [
        f"{date.fromisoformat(f'{month}-01'):%b %Y}"
        for month in summary.first_policy(result)["months"]
    ]
    costs = monthly(lambda month: month["cost"])
    savings = {
        name: [theirs - ours for theirs, ours in zip(each, costs["ems"], strict=True)]
        for name, each in costs.items()
        if name != "ems" and "ems" in costs
    }
    charts = [
        (f"What ems saves against each, {currency}", savings, decimals),
        (f"Cost, {currency}", costs, decimals),
        ("Emissions, kg of CO₂", monthly(lambda month: month["emissions_kg"]), 0),
        ("Starts of engines, boilers and other units", monthly(summary.starts), 0),
        ("Full battery cycles", monthly(lambda month: summary.battery_cycles(month) or 0.0), 1),
        ("Peak import, kW", monthly(lambda month: month["peak_kw"]), 1),
        ("Beyond the grid's limits, kWh", monthly(lambda month: round(month["breach_kwh"], 1)), 1),
        ("Unserved energy, kWh", monthly(lambda month: round(month["unserved_kwh"], 1)), 1),
    ]
    for title, series, places in charts:
        if any(map(any, series.values())):
            yield _chart(title, months, series, places)
    if grid_tables := "".join(map(table, summary.grid_tables(result))):
        yield section("Peaks and limits", f"<p>{escape(_LIMITS)}</p>{grid_tables}")
    yield section(f"Where the money goes, {currency}", _by_item(policies, "costs", decimals))
    if summary.first_policy(result)["starts"]:
        yield section("Starts by unit", _by_item(policies, "starts", 0))
    if result["forecast_mae"]:
        meaning = "<p>The mean absolute error of the forecast made at midnight for that day."
        meaning += " Its 80% range should hold 80% of the time; the pinball loss is in kW.</p>"
        yield section("Forecasts", meaning + table(summary.forecast_rows(result)))
    method = (each.format(cycle=result["control_cycle"]) for each in _METHOD)
    for title, lines in (("Notes on the data", result["notes"]), ("Method", list(method))):
        if lines:
            yield section(title, "".join(f"<p>{escape(line)}</p>" for line in lines))


def _chart(title: str, months: list[str], series: Mapping[str, list[float]], decimals: int) -> str:
    rows = [
        [month, *(number(each[at], decimals) for each in series.values())]
        for at, month in enumerate(months)
    ]
    return section(
        title,
        f"{legend({name: name for name in series})}{wide(bars(title, months, series))}"
        f"<details><summary>As a table</summary>{table([['Month', *series], *rows])}</details>",
    )


def _by_item(policies: Result, figure: str, decimals: int) -> str:
    items = {item: 0 for each in policies.values() for item in each[figure]}
    rows = [
        [
            item.replace("_", " ") if figure == "costs" else item,
            *(number(each[figure].get(item, 0), decimals) for each in policies.values()),
        ]
        for item in items
    ]
    totals = [number(sum(each[figure].values()), decimals) for each in policies.values()]
    return table([["Item" if figure == "costs" else "Unit", *policies], *rows, ["Total", *totals]])
