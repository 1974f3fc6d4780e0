"""Every estimate that the meters allow for a site."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from ems.devices.interface.device import Device
from ems.devices.parts.storage import Storage
from ems.fitting.estimate import Estimate
from ems.fitting.meters import Meters
from ems.fitting.storage import storage_estimates
from ems.fitting.units import unit_estimates
from ems.site.schema import Site


def fit_site(site: Site, meters: Meters) -> list[Estimate]:
    """In the order of the site file. Together, their changes leave each device valid."""
    estimates: list[Estimate] = []
    for name, device in site.devices.items():
        if isinstance(device, Storage):
            estimates += _possible(device, list(storage_estimates(name, device, meters)))
        else:
            estimates += _possible(device, list(unit_estimates(name, device, meters)))
    return estimates


def changes_by_device(estimates: Sequence[Estimate]) -> dict[str, dict[str, Any]]:
    changes: dict[str, dict[str, Any]] = {}
    for estimate in estimates:
        if estimate.changes:
            changes.setdefault(estimate.device, {}).update(estimate.changes)
    return changes


def _possible(device: Device, estimates: list[Estimate]) -> list[Estimate]:
    """What a site file would refuse, such as an efficiency above 1, is a meter's error."""
    if not _refusal(device, estimates):
        return estimates
    accepted: list[Estimate] = []
    for estimate in estimates:
        if estimate.value and (cause := _refusal(device, [*accepted, estimate])):
            note = f"the meters give {estimate.value.fitted:.3g}, so check them: {cause}"
            estimate = Estimate(estimate.device, estimate.figure, note=note)
        accepted.append(estimate)
    return accepted


def _refusal(device: Device, estimates: Sequence[Estimate]) -> str:
    changes = {key: value for each in estimates for key, value in each.changes.items()}
    try:
        if changes:
            type(device).model_validate(device.model_dump(mode="json") | changes)
    except ValidationError as error:
        first = error.errors()[0]
        return f"it {first.get('ctx', {}).get('error', first['msg'])}".replace("it with", "with")
    return ""
