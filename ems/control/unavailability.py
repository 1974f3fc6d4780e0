"""Which devices a failure takes out of the plan: not every failed one, and sometimes others."""

from __future__ import annotations

from collections.abc import Mapping

from ems.control.areas import Areas
from ems.control.health import Failure
from ems.devices.interface.device import Device
from ems.devices.interface.terms import Values
from ems.devices.kinds.grid import Grid
from ems.devices.kinds.load import Load
from ems.site.schema import Site


def planned_around(
    site: Site,
    areas: Areas,
    found: Mapping[str, Failure],
    measured: Mapping[str, Values],
    *,
    is_off_grid: bool,
) -> dict[str, Failure]:
    devices = site.devices
    failures = {name: each for name, each in found.items() if _can_rest(devices[name], each)}
    for meter, failure in found.items():
        if is_off_grid or not isinstance(devices[meter], Grid) or failure.kind != "unmeasured":
            continue
        near = [name for name, each in areas.of_device.items() if each & areas.of_device[meter]]
        loads = [name for name in near if isinstance(devices[name], Load)]
        if loads and all("power_kw" in measured[name] for name in loads):
            continue
        cause = f"neither {meter} nor the loads can be read, so the exchange is not known"
        for name in near:
            if (output_range := devices[name].output_range) and not output_range.is_limit:
                failures.setdefault(
                    name, Failure("unmeasured", f"{name} gets its safe state: {cause}")
                )
    return failures


def _can_rest(device: Device, failure: Failure) -> bool:
    """A meter cannot, nor can a source that ignores its limit."""
    if device.output_range is None:
        return device.keeps_state and not isinstance(device, Grid)
    return not (device.output_range.is_limit and failure.kind == "not_following")
