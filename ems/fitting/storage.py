"""The capacity and the losses of batteries and thermal stores.

Power and state of charge tell only two things: the round trip, and the energy that a full store
delivers. The efficiencies can be told apart only if the stored energy is known in kWh.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ems.devices.parts.storage import Storage
from ems.fitting.curves import scaled
from ems.fitting.estimate import (
    Comparison,
    Estimate,
    NotEstimatedError,
    check_certain,
    check_plausible,
    require,
    rounded,
)
from ems.fitting.meters import Meters
from ems.fitting.points import ENERGY, SOC
from ems.fitting.regression import Jackknife, inliers, least_squares
from ems.fitting.storage_balance import LEAK_TOLERANCE, Balance, fit_balance

CAPACITY, ROUND_TRIP, LEAK = "capacity_kwh", "round_trip_efficiency", "self_discharge_per_h"
_EFFICIENCIES = ("charge_efficiency", "discharge_efficiency")
_ENERGY_SETTINGS = ("min", "max", "initial", "final", "max_final")
_LEAK_DRIFT_TOLERANCE = 0.25  # it follows the room's temperature, and costs little
_MAX_LEAK_UNCERTAINTY = 0.5


def storage_estimates(name: str, device: Storage, meters: Meters) -> Iterator[Estimate]:
    has_energy = f"{name}.{ENERGY}" in meters
    fits = {
        CAPACITY: _measured_capacity if has_energy else _implied_capacity,
        **(dict.fromkeys(_EFFICIENCIES, _one_way) if has_energy else {ROUND_TRIP: _round_trip}),
        LEAK: _self_discharge,
    }
    try:
        balance = _balance(name, device, meters, has_energy)
    except NotEstimatedError as error:
        yield from (Estimate.failed(name, figure, error) for figure in fits)
        return
    for figure, fit in fits.items():
        try:
            yield fit(Estimate(name, figure, evidence=balance.evidence), device, balance, meters)
        except NotEstimatedError as error:
            yield Estimate.failed(name, figure, error)


def _balance(name: str, device: Storage, meters: Meters, has_energy: bool) -> Balance:
    points = [f"{name}.power_kw", f"{name}.{ENERGY if has_energy else SOC}"]
    require(meters, points)
    samples = meters.together(points)
    power_kw, level = (samples.values[point] for point in points)
    percent = level * 100 / device.full_kwh if has_energy else level
    is_possible = (percent >= 0) & (percent <= (300 if has_energy else 105))
    return fit_balance(
        device, power_kw, np.where(is_possible, percent, np.nan), samples.step, points
    )


def _compared(stated: float, factor: Jackknife, doubt: float = 0.0) -> Comparison:
    fitted = stated * float(factor.value)
    uncertainty = math.hypot(stated * float(factor.uncertainty), doubt * fitted)
    check_certain(uncertainty / fitted)
    return Comparison(stated, fitted, uncertainty)


def _round_trip(estimate: Estimate, device: Storage, balance: Balance, _: Meters) -> Estimate:
    factor = Jackknife(balance.charge_gain.runs / balance.discharge_gain.runs)
    stated = balance.charge_efficiency * balance.discharge_efficiency
    value = _compared(stated, factor, balance.unexplained)
    notes = [f"recalibration jumps: {balance.jumps}"] if balance.jumps else []
    changes = {}
    if value.differs():
        factors = zip(_EFFICIENCIES, _split(device, float(factor.value)), strict=True)
        changes = {key: scaled(getattr(device, key), each) for key, each in factors}
        notes.append("the meters cannot tell charge from discharge, so the two share the change")
    return replace(estimate, value=value, changes=changes, note="; ".join(notes))


def _split(device: Storage, round_trip_factor: float) -> tuple[float, float]:
    """Factors on the two efficiencies: equal, unless that would take one of them above 1."""
    most_in = 1 / device.charge_efficiency.over(device.max_charge_kw).extremes[1]
    most_out = 1 / device.discharge_efficiency.over(device.max_discharge_kw).extremes[1]
    into = min(max(math.sqrt(round_trip_factor), round_trip_factor / most_out), most_in)
    return into, round_trip_factor / into


def _one_way(estimate: Estimate, device: Storage, balance: Balance, _: Meters) -> Estimate:
    key, inverse = estimate.figure, Jackknife(1 / balance.discharge_gain.runs)
    factor = balance.charge_gain if key == "charge_efficiency" else inverse
    value = _compared(getattr(balance, key), factor, balance.unexplained)
    changes = {key: scaled(getattr(device, key), float(factor.value))} if value.differs() else {}
    return replace(estimate, value=value, changes=changes)


def _implied_capacity(estimate: Estimate, device: Storage, balance: Balance, _: Meters) -> Estimate:
    into, out_of = balance.charge_gain.runs, balance.discharge_gain.runs
    shares = np.array([_split(device, each)[0] for each in into / out_of])
    value = _compared(device.full_kwh, Jackknife(shares / into), balance.unexplained / 2)
    return _with_capacity(estimate, device, value)


def _measured_capacity(estimate: Estimate, device: Storage, _: Balance, meters: Meters) -> Estimate:
    points = [f"{estimate.device}.{SOC}", f"{estimate.device}.{ENERGY}"]
    require(meters, points)
    soc, energy_kwh = meters.together(points).values.values()
    is_known = np.isfinite(soc + energy_kwh)
    if is_known.sum() < 2:
        raise NotEstimatedError(f"{' and '.join(points)} have no times in common")
    stated_kwh, energy_kwh = soc[is_known, np.newaxis] / 100 * device.full_kwh, energy_kwh[is_known]
    is_good = inliers(stated_kwh, energy_kwh, 0.02 * device.full_kwh)
    factor = Jackknife(least_squares(stated_kwh[is_good], energy_kwh[is_good]).runs[:, 0])
    check_plausible(float(factor.value), points)
    return _with_capacity(estimate, device, _compared(device.full_kwh, factor))


def _with_capacity(estimate: Estimate, device: Storage, value: Comparison) -> Estimate:
    if not value.differs():
        return replace(estimate, value=value)
    note = "the energy limits are scaled with it, to keep their states of charge"
    return replace(estimate, value=value, changes=_resized(device, value.fitted), note=note)


def _resized(device: Storage, full_kwh: float) -> dict[str, Any]:
    if full_kwh <= device.capacity_kwh:
        changes = {"capacity_factor": rounded(full_kwh / device.capacity_kwh, 3)}
    else:
        changes = {"capacity_kwh": rounded(full_kwh), "capacity_factor": 1.0}
    full_kwh = device.model_copy(update=changes).full_kwh
    for key in (f"{each}_energy_kwh" for each in _ENERGY_SETTINGS):
        if kwh := getattr(device, key):
            changes[key] = min(rounded(kwh * full_kwh / device.full_kwh), round(full_kwh, 10))
    # A reserve is what an island needs, so it shrinks only if it no longer fits.
    resized = device.model_copy(update=changes)
    room_kwh = round(resized.target_energy_kwh - resized.min_energy_kwh, 10)
    if getattr(device, "reserve_kwh", 0) > room_kwh:
        changes["reserve_kwh"] = room_kwh
    return {key: value for key, value in changes.items() if value != getattr(device, key)}


def _self_discharge(estimate: Estimate, device: Storage, balance: Balance, _: Meters) -> Estimate:
    value = balance.leak_per_h
    differs = value.differs(LEAK_TOLERANCE)
    if not differs and not value.uncertainty < _MAX_LEAK_UNCERTAINTY * (value.scale or 0):
        raise NotEstimatedError("it rested too little for this to be told from its other losses")
    changes = {LEAK: rounded(value.fitted, 3)} if differs else {}
    return replace(estimate, value=value, changes=changes, drift_tolerance=_LEAK_DRIFT_TOLERANCE)
