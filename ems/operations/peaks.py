"""A grid's demand charges, as an operator sees and corrects them."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from ems.devices.interface.device import Device
from ems.devices.interface.terms import Values
from ems.devices.kinds.grid import Grid
from ems.errors import InputError, suggestion
from ems.operations.requests import Peak
from ems.site.schema import Site


def peak_status(device: Device, state: Values, now: datetime) -> dict[str, Any]:
    """A device's `peak_kw` and `demand_charges`. `now` is in the site's zone."""
    if not isinstance(device, Grid):
        return {"peak_kw": None, "demand_charges": []}
    charges: list[dict[str, Any]] = [
        {
            "name": name,
            "applies": charge.applies_now(now),
            "peak_kw": charge.record(own, now).peak_kw,
            "highest_days_kw": sorted(charge.record(own, now).days_kw.values(), reverse=True),
            "billed_kw": charge.billed_kw(own, now),
            "cost": charge.owed(own, now),
            "free_kw": float(charge.free_levels_kw(own, now)[0]),
        }
        for name, charge, own in device.charges_with_states(state)
    ]
    peaks_kw = [each["peak_kw"] for each in charges if state]
    return {"peak_kw": max(peaks_kw, default=None), "demand_charges": charges}


def charged_grid(asked: Peak, site: Site) -> tuple[str, Grid]:
    grids = {
        name: each
        for name, each in site.devices.items()
        if isinstance(each, Grid) and each.demand_charges
    }
    if not grids:
        raise InputError("no grid of this site has a demand_charge, so no peak is kept")
    name = asked.grid or (next(iter(grids)) if len(grids) == 1 else "")
    if name not in grids:
        raise InputError(f"name a grid with a demand charge: {suggestion(name, grids)}")
    return name, grids[name]


def corrected(
    asked: Peak, name: str, grid: Grid, state: Values, now: datetime
) -> tuple[Values, str]:
    """The grid's state with the peak that was given, and a message that says so."""
    names, states = grid.charge_names, grid.charge_states(state)
    chosen = asked.charge or (names[0] if len(names) == 1 else "")
    if chosen not in names:
        raise InputError(f"name a demand charge of {name}: {suggestion(chosen, names)}")
    index = names.index(chosen)
    charge, days_kw = grid.demand_charges[index], [asked.kw, *asked.other_days_kw]
    if len(days_kw) > (count := charge.highest_days):
        cause = f"the demand charge has highest_days = {count}"
        raise InputError(f"{len(days_kw)} peaks are given, but {cause}")
    was_kw = charge.record(states[index], now).mean_kw
    states[index] = charge.with_peak(states[index], days_kw if len(days_kw) > 1 else asked.kw, now)
    subject = "peak" if count == 1 else f"mean of the {count} highest days"
    owner = name if len(names) == 1 else f"{name}'s demand charge {chosen}"
    return grid.joined_state(states), (
        f"The {subject} of {owner} so far is {charge.record(states[index], now).mean_kw:g} kW. "
        f"It was taken to be {was_kw:.1f} kW."
    )
