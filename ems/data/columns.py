"""Column metadata, and finding the column of a series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ems.data.tables.table import column_key
from ems.data.tables.units import Unit, parse_unit, split_header
from ems.model.arrays import Floats

MARKET_PRICE = "market_price"
IRRADIANCE, TEMPERATURE, WIND_SPEED = "ghi_w_m2", "temperature_c", "wind_speed_m_s"
_MAX_LISTED = 30
_DECIMALS = 10


@dataclass(frozen=True)
class Column:
    header: str
    unit: Unit | None = None
    name: str = ""
    """The header without its unit."""
    aliases: tuple[str, ...] = ()
    """Other names by which a user may choose it."""
    holds: tuple[str, ...] = ()
    """The series that it holds according to its format."""
    chosen_for: tuple[str, ...] = ()
    """The series that it holds according to the user."""
    is_main: bool = False
    """Whether it is the format's default column."""
    height_m: float | None = None
    """The measuring height of a wind speed."""
    lacks_last_step: bool = False
    """Its values were labelled by their step's end, unlike the other columns'."""
    notes: tuple[str, ...] = ()
    unusable_reason: str = ""
    """Why it cannot be used without a read option."""

    @staticmethod
    def of(header: str) -> Column:
        header = " ".join(header.split())
        name, unit = split_header(header)
        return Column(header, unit, name)

    @staticmethod
    def stated(header: str, unit: str, *holds: str) -> Column:
        """A column whose format defines its unit. Units that plans do not use are not converted."""
        known = parse_unit(unit)
        is_used = known.plan_unit not in (None, "share")
        return Column(header, known if is_used else None, header, holds=holds)


def columns_of_series(series: str, columns: Sequence[Column]) -> list[int]:
    """The columns of a series: by the user's choice, else by name, else by name in another unit."""
    key, (bare, unit) = column_key(series), split_header(series)
    for matches in (
        [key in map(column_key, each.chosen_for) for each in columns],
        [key == column_key(each.header) or key in each.holds for each in columns],
        [each.unit is not None and key == column_key(each.name) for each in columns],
        [
            bool(unit and each.unit and unit.plan_unit == each.unit.plan_unit)
            and column_key(bare) == column_key(each.name)
            for each in columns
        ],
    ):
        if any(matches):
            return [position for position, is_match in enumerate(matches) if is_match]
    return []


def columns_named(name: str, columns: Sequence[Column]) -> list[int]:
    """The columns that match a name or alias exactly, or else by its first words."""
    key = column_key(name)
    names = [[each.header, each.name, *each.aliases, *each.holds] for each in columns]
    begins = re.compile(rf"{re.escape(key)}(?![^\W_])")
    return (
        [at for at, each in enumerate(columns) if column_key(each.header) == key]
        or [at for at, own_names in enumerate(names) if key in map(column_key, own_names)]
        or [
            at
            for at, own_names in enumerate(names)
            if any(map(begins.match, map(column_key, own_names)))
        ]
    )


def column_list(columns: Sequence[Column]) -> str:
    names = [each.name or each.header for each in columns]
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def to_plan_unit(numbers: Floats, unit: Unit | None, step: timedelta) -> Floats:
    if unit is None:
        return numbers
    if unit.is_counter:
        numbers = np.diff(numbers, append=np.nan)
    hours = step / timedelta(hours=1) if unit.is_per_step else 1.0
    factor = unit.factor / hours
    if (factor, unit.offset, unit.is_counter) == (1, 0, False):
        return numbers
    # Rounding gives exactly the number that a file in plan units holds, and so the same plan.
    with np.errstate(over="ignore"):
        return np.round(numbers * factor + unit.offset, _DECIMALS)
