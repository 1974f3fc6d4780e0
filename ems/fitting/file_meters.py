"""Picks the meters out of the user's data files."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ems.data.columns import column_list
from ems.data.series import Forecast
from ems.data.tables.table import column_key
from ems.data.tables.units import POWER
from ems.errors import InputError, Problem, suggestion
from ems.fitting.meters import HOUR, Meter, Meters
from ems.fitting.points import ENERGY, FUEL, SOC, counter_of, wanted_points, wanted_series
from ems.model.arrays import Floats
from ems.site.schema import Site

_MAX_FALLS = 0.2  # of a counter's changes: resets and bad readings. Amounts fall as often as rise


def read_file_meters(site: Site, files: Sequence[Forecast]) -> Meters:
    """Where two files hold a point at the same time, the later file counts."""
    names, meters = [*wanted_points(site), *wanted_series(site)], Meters()
    for file in files:
        _check_chosen_names(file, names)
        found = {name: at for name in names if (at := _position(file, name)) is not None}
        if not found:
            example = f", such as {names[0]}" if names else ""
            cause = (
                f"has no column that is named as a point to fit{example}. Rename one, or choose "
                f"it with FILE,POINT=COLUMN. Its columns are {column_list(file.columns)}"
            )
            raise InputError(Problem(cause, file.origin))
        meters.notes += [f"{file.origin}: {note}" for note in file.notes]
        for name, at in found.items():
            _check_cells(site, file, at)
            meters.add(name, _meter(site, file, name, at))
    return meters


def _check_chosen_names(file: Forecast, names: Sequence[str]) -> None:
    known = [*names, *(counter_of(name) for name in names if name.endswith("_kw"))]
    for name in (name for column in file.columns for name in column.chosen_for):
        if column_key(name) not in map(column_key, known):
            cause = f"'{name}' is not a point to fit: {suggestion(name, names)}"
            raise InputError(Problem(cause, file.origin))


def _position(file: Forecast, name: str) -> int | None:
    """A column that the user chose comes first, whether as a power or as a counter."""
    spellings = [name, counter_of(name)] if name.endswith("_kw") else [name]
    for at, column in enumerate(file.columns):
        if {*map(column_key, column.chosen_for)} & {*map(column_key, spellings)}:
            return at
    if name.endswith(SOC):
        spellings.append(name.removesuffix("_percent"))
    return next((at for at in map(file.position, spellings) if at is not None), None)


def _check_cells(site: Site, file: Forecast, at: int) -> None:
    if file.unreadable is not None and len(rows := np.flatnonzero(file.unreadable[:, at] != "")):
        raise InputError(file.problem(int(rows[0]), at, file.unreadable[rows[0], at], site.zone))


def _meter(site: Site, file: Forecast, name: str, at: int) -> Meter:
    column, step_h = file.columns[at], file.step / HOUR
    unit, values = column.unit, pd.Series(file.numbers(at), file.values.index)
    if not name.endswith(("_kw", ENERGY)):
        is_share = name.endswith(SOC) and unit and unit.plan_unit == "share"
        return Meter(values * 100 if is_share else values, file.step)
    if unit is None:
        is_amount = any(each.endswith("kwh") for each in (name, *column.chosen_for))
        kwh = values if is_amount else None
    elif unit.plan_unit == POWER:  # the reader has turned each amount into a mean power
        kwh = values * step_h if unit.is_per_step and not unit.is_counter else None
    else:
        kwh = values * _heating_value_kwh(site, name, unit.text, file, at)
    if kwh is None:
        return Meter(values, file.step, is_counter=bool(unit and unit.is_counter))
    if name.endswith(ENERGY):
        return Meter(kwh, file.step)
    if _is_counter(kwh.to_numpy()):
        return Meter.from_counter(kwh, file.step)
    return Meter(kwh / step_h, file.step)


def _heating_value_kwh(site: Site, name: str, unit: str, file: Forecast, at: int) -> float:
    """For fuel that is metered in the unit that it is bought in."""
    device = site.devices[name.partition(".")[0]]
    fuel = site.fuels.get(getattr(device, "fuel", "")) if name.endswith(FUEL) else None
    if fuel and unit.casefold().replace("³", "3") == fuel.unit.casefold().replace("³", "3"):
        return fuel.heating_value_kwh_per_unit
    own = f", or the fuel's own unit, {fuel.unit}" if fuel else ""
    cause = f"is in {unit}, but {name} needs a power or an energy such as kW or kWh{own}"
    raise InputError(Problem(cause, file.origin, place=f"column {file.columns[at].header}"))


def _is_counter(kwh: Floats) -> bool:
    changes = np.diff(kwh[np.isfinite(kwh)])
    return bool((changes < 0).sum() <= _MAX_FALLS * np.count_nonzero(changes))
