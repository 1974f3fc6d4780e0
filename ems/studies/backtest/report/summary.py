"""The sentences and tables that the terminal and the page share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ems.studies.backtest.findings import broken_bound
from ems.studies.backtest.policies import BASELINES

Result = Mapping[str, Any]
Rows = list[list[str]]
"""The first is the heading."""

_FORECASTERS = {"ems": "ems", "yesterday": "As yesterday", "last_week": "As last week"}
_GRID_COLUMNS = {
    "peak_kw": ("Peak, kW", 1),
    "breach_s": ("Over limit, s", 0),
    "breach_kwh": ("kWh", 1),
    "max_excess_kw": ("Max excess, kW", 1),
    "longest_breach_s": ("Longest, s", 0),
}


def number(value: float | None, decimals: int = 0) -> str:
    return "-" if value is None else f"{value:z,.{decimals}f}"


def first_policy(result: Result) -> Result:
    """For what all policies have in common, such as their months."""
    first: Result = next(iter(result["policies"].values()))
    return first


def money_decimals(result: Result) -> int:
    return 0 if abs(first_policy(result)["cost"]) >= 10_000 else 2


def period(result: Result) -> str:
    if result["days"] == 1:
        return str(result["from"])
    return f"{result['from']} to {result['to']}, {result['days']} days"


def distinct_policies(result: Result) -> dict[str, Result]:
    """Without those that are the same run as another one."""
    policies = result["policies"]
    return {name: each for name, each in policies.items() if each["same_as"] not in policies}


def money(result: Result, amount: float) -> str:
    return f"{number(amount, money_decimals(result))} {result['currency']}"


def headline(result: Result) -> str:
    best, saving = result["best_baseline"], result["saving"]
    if saving is None:
        return "A saving is shown when ems and a baseline are both run."
    cost, amount = result["policies"][best]["cost"], money(result, abs(saving))
    amount += f" ({abs(saving / cost):.1%})" if cost else ""
    has_all = all(each.name in result["policies"] for each in BASELINES)
    against = f"{best}, the best baseline{'' if has_all else ' that was run'}"
    if saving < 0:
        return f"ems would have lost: it costs {amount} more than {against}."
    return f"ems would have saved {amount} against {against}."


def standing(result: Result) -> Iterator[str]:
    """How near ems comes to the bound, and its peak."""
    policies, best = result["policies"], result["best_baseline"]
    if result["bound"] is not None:
        yield f"With hindsight, no policy could cost less than {money(result, result['bound'])}."
    shares = {
        best: result["captured_share"],
        "no-storage": result["captured_share_from_no_storage"],
    }
    if parts := [f"{each:z.0%} from {name}" for name, each in shares.items() if each is not None]:
        yield f"Of the saving that this leaves possible, ems captured {', and '.join(parts)}."
    if result["saving"] is not None and policies["ems"]["grids"]:
        own, other = (number(policies[name]["peak_kw"], 1) for name in ("ems", best))
        yield f"Its peak import is {own} kW, and that of {best} is {other} kW."


def reservations(result: Result) -> Iterator[str]:
    yield from (f"{each}." for each in (*result["caveats"], *result["bound_notes"]))
    if (lowest := result["bound_using_loops"]) is not None:
        yield f"Even so, no policy could cost less than {money(result, lowest)}."
    for name, each in result["policies"].items():
        if each["same_as"] in result["policies"]:
            yield f"On this site, {name} is the same as {each['same_as']}."


def warnings(result: Result) -> Iterator[str]:
    yield from broken_bound(result["policies"], result["bound"])
    for name, each in distinct_policies(result).items():
        if failed := each["failed_plans"]:
            yield (
                f"{name} found no plan {failed} of {failed + each['plans']} times, "
                "and then ran by its older plan or by the heat-led rule"
            )
        if round(each["unserved_kwh"], 1):
            yield f"{name} left {number(each['unserved_kwh'], 1)} kWh unserved"
        if round(each["breach_kwh"], 1):
            yield (
                f"{name} exchanged {number(each['breach_kwh'], 1)} kWh beyond the grid's limits, "
                f"for a penalty of {money(result, each['costs']['limit_breaches'])}"
            )


def policy_rows(result: Result) -> Rows:
    currency, decimals = result["currency"], money_decimals(result)
    ems_cost = result["policies"].get("ems", {}).get("cost")
    rows = [
        [
            *("Policy", f"Cost, {currency}", "ems saves", "%"),
            *("Unserved, kWh", "CO2, kg", "Starts", "Cycles"),
        ]
    ]
    for name, each in distinct_policies(result).items():
        saving = None if name == "ems" or ems_cost is None else each["cost"] - ems_cost
        percent = 100 * saving / abs(each["cost"]) if saving is not None and each["cost"] else None
        cycles = battery_cycles(each)
        rows.append(
            [
                *(name, number(each["cost"], decimals), number(saving, decimals)),
                *(number(percent, 1), number(each["unserved_kwh"], 1)),
                *(number(each["emissions_kg"]), number(starts(each)), number(cycles, 1)),
            ]
        )
    return rows


def grid_tables(result: Result) -> Iterator[Rows]:
    """One for each grid and direction: every policy's peak, and its breaches of the limit."""
    grids = first_policy(result)["grids"]
    for grid, directions in grids.items():
        for direction in directions:
            title = direction.capitalize() + (f" at {grid}" if len(grids) > 1 else "")
            rows = [[title, *(heading for heading, _ in _GRID_COLUMNS.values())]]
            for name, each in distinct_policies(result).items():
                meter = each["grids"][grid][direction]
                cells = (number(meter[key], places) for key, (_, places) in _GRID_COLUMNS.items())
                rows.append([name, *cells])
            yield rows


def forecast_rows(result: Result) -> Rows:
    rows = [["Day-ahead error, kW", *_FORECASTERS.values(), "Better by, %"]]
    rows[0] += ["In 80% range, %", "Pinball"]
    for name, errors in result["forecast_mae"].items():
        simple = [errors[key] for key in ("yesterday", "last_week") if errors[key] is not None]
        gain = 100 * (1 - errors["ems"] / min(simple)) if simple and min(simple) else None
        rows.append([name, *(number(errors[key], 2) for key in _FORECASTERS), number(gain, 1)])
        covered, pinball = result["forecast_spread"][name].values()
        rows[-1] += [number(covered and 100 * covered), number(pinball, 2)]
    return rows


def starts(totals: Result) -> float:
    return float(sum(totals["starts"].values()))


def battery_cycles(totals: Result) -> float | None:
    """The mean of the batteries, if there are any."""
    cycles = totals["battery_cycles"]
    return sum(cycles.values()) / len(cycles) if cycles else None
