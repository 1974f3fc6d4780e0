"""ENTSO-E's bidding zones: their names, and the choice among several in a file."""

from __future__ import annotations

from collections.abc import Sequence

from ems.data.columns import MARKET_PRICE
from ems.data.formats.common.source import Source
from ems.data.tables.option_hints import with_column
from ems.data.tables.table import column_key

_NAMES = {
    "10YAT-APG------L": "AT",
    "10YBE----------2": "BE",
    "10YCH-SWISSGRIDZ": "CH",
    "10Y1001A1001A82H": "DE-LU",
    "10YES-REE------0": "ES",
    "10YFR-RTE------C": "FR",
    "10YNL----------L": "NL",
    "10YPT-REN------W": "PT",
    "10Y1001A1001A73I": "IT-North",
    "10Y1001A1001A788": "IT-South",
}


def names_of(zone: str) -> tuple[str, ...]:
    """The short name first, then the code or the name as the file has it."""
    return (_NAMES.get(zone) or zone.rpartition("|")[2], zone) if zone else ("Day-ahead Price",)


def chosen_zone(source: Source, zones: Sequence[str]) -> str:
    zones = list(dict.fromkeys(zones))
    requested = set(map(column_key, source.options.columns.values()))
    chosen = [zone for zone in zones if requested & set(map(column_key, names_of(zone)))] or zones
    if len(chosen) > 1:
        names = [names_of(zone)[0] for zone in chosen]
        cause = f"holds the zones {', '.join(names)}. Choose one"
        raise source.document.refusal(f"{cause}: {with_column(MARKET_PRICE, names[0])}")
    return chosen[0]
