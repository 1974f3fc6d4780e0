"""The grids' peaks and limit breaches, as `ems demo` and `ems sim` print them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

Grids = Mapping[str, Mapping[str, Mapping[str, float]]]
"""By grid, direction and figure, as in the JSON."""


def limit_rows(grids: Grids) -> Iterator[tuple[str, float, str]]:
    """Each has a label, an amount and a unit."""
    for name, directions in grids.items():
        suffix = f" at {name}" if len(grids) > 1 else ""
        for direction, meter in directions.items():
            yield f"peak {direction}{suffix}", meter["peak_kw"], "kW"
            yield f"over {direction} limit{suffix}", meter["breach_s"], "s"
            if meter["breach_s"]:
                yield "  energy", meter["breach_kwh"], "kWh"
                yield "  greatest excess", meter["max_excess_kw"], "kW"
                yield "  longest breach", meter["longest_breach_s"], "s"
