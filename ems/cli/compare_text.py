"""A comparison as plain tables: a column for each case, a row for each cost item."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence

from ems.planning.plan import NOTICEABLE_KWH
from ems.studies.comparison.cases import Comparison
from ems.studies.comparison.totals import Totals

Row = Sequence[str]
_MAX_NOTES_PER_CASE = 4
_GUTTER = "  "


def describe_comparison(comparison: Comparison, width: int) -> str:
    cases, currency = comparison.cases, comparison.currency
    names = [case.name for case in cases]
    objectives = [case.objective for case in cases]
    shows_objective = set(objectives) != {"cost"}
    labels = [f"{c.name}, least {c.objective}" if shows_objective else c.name for c in cases]

    def section(title: str, columns: list[Totals], *, has_notes: bool = True) -> str:
        headings = [[title, *names], *([["Minimising", *objectives]] * shows_objective)]
        lines = [table(headings, _rows(columns), width)]
        for label, totals in zip(labels, columns, strict=True):
            lines += notes(label, totals, width) if has_notes else []
        return "\n".join(lines)

    overall = [case.totals for case in cases]
    if not comparison.days_per_year:
        return section(currency, overall)
    sections = [
        section(f"{name}, {currency} a day", [totals.days[name] for totals in overall])
        for name in comparison.days_per_year
    ]
    year = section(f"Year, {currency}", overall, has_notes=False)
    return "\n\n".join([*sections, f"{year}\n{describe_year(comparison.days_per_year, width)}"])


def describe_year(days_per_year: dict[str, float], width: int) -> str:
    parts = " + ".join(f"{days:g} {name}" for name, days in days_per_year.items())
    return textwrap.fill(f"The year is {parts} days.", width)


def notes(label: str, totals: Totals, width: int) -> list[str]:
    """Lines about the violations, or about why there is no plan."""
    messages = [each["message"] for each in totals.violations] or [totals.message]
    shown = [message for message in messages[:_MAX_NOTES_PER_CASE] if message]
    if hidden := len(messages[_MAX_NOTES_PER_CASE:]):
        shown.append(f"and {hidden} more, which --json lists")
    return [
        textwrap.fill(f"! {label}: {message}", width, subsequent_indent="  ") for message in shown
    ]


def number(value: float | None, decimals: int = 2, sign: str = "") -> str:
    return "-" if value is None else f"{round(value, decimals) + 0.0:{sign},.{decimals}f}"


def table(headings: Sequence[Row], rows: Sequence[Row], width: int) -> str:
    """A text table. Columns that do not fit wrap into a further block with the first repeated."""
    widths = [max(map(len, column)) for column in zip(*headings, *rows, strict=True)]
    rule = ["-" * each for each in widths]
    return "\n\n".join(
        "\n".join(
            _GUTTER.join([row[0].ljust(widths[0]), *(row[at].rjust(widths[at]) for at in block)])
            .rstrip()
            for row in (*headings, rule, *rows)
        )
        for block in _blocks(widths, width)
    )  # fmt: skip


def _blocks(widths: Sequence[int], width: int) -> Iterator[list[int]]:
    block: list[int] = []
    for at in range(1, len(widths)):
        if block and widths[0] + sum(len(_GUTTER) + widths[each] for each in (*block, at)) > width:
            yield block
            block = []
        block.append(at)
    yield block


def _rows(columns: Sequence[Totals]) -> list[Row]:
    items = dict.fromkeys(
        item for totals in columns for item, amount in totals.costs.items() if round(amount, 2)
    )
    rows: list[Row] = [
        [_label(item), *(number(totals.costs.get(item)) for totals in columns)] for item in items
    ]
    if any((totals.unserved_kwh or 0) >= NOTICEABLE_KWH for totals in columns):
        rows.insert(0, ["Unserved, kWh", *(number(totals.unserved_kwh, 1) for totals in columns)])
    first, *others = costs = [totals.total_cost for totals in columns]
    rows.append(["Total cost", *map(number, costs)])
    if others and first is not None:
        more = [_cost_difference(columns[0], totals) for totals in columns[1:]]
        rows.append(["Difference", "", *(number(each, sign="+") for each in more)])
        if round(first, 2):
            shares = [None if each is None else 100 * each / abs(first) for each in more]
            rows.append(["Difference, %", "", *(number(each, 1, "+") for each in shares)])
    rows.append(["CO2 emitted, kg", *(number(totals.emissions_kg, 0) for totals in columns)])
    if any(totals.primary_energy_kwh is not None for totals in columns):
        rows.append(["Primary energy, kWh", *(number(t.primary_energy_kwh, 0) for t in columns)])
    return [*rows, ["Status", *(totals.status for totals in columns)]]


def _cost_difference(first: Totals, other: Totals) -> float | None:
    """None where the cheaper of the two leaves more demand unserved."""
    if first.total_cost is None or other.total_cost is None:
        return None
    extra_cost = other.total_cost - first.total_cost
    extra_kwh = (other.unserved_kwh or 0) - (first.unserved_kwh or 0)
    return None if abs(extra_kwh) >= NOTICEABLE_KWH and extra_cost * extra_kwh < 0 else extra_cost


def _label(item: str) -> str:
    return item.replace("_", " ").capitalize().replace("Chp", "CHP")
