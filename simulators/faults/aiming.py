"""Checks a fault's target against the site, and finds the points that it affects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import get_args

from ems.errors import suggestion
from ems.settings import SettingError
from ems.site.points import FORECAST, ModbusAddress, OpcUaAddress, Point
from simulators.defects import DefectKind
from simulators.faults.fault import Fault
from simulators.plant import Plant

VALUE_FAULTS = ("frozen", "nan", "out_of_range", "bad_status")
_WHY_NONE = {
    "exception": "is not on Modbus; on OPC UA, use bad_status",
    "bad_status": "has no read point on OPC UA; on Modbus, use exception",
    "nan": "has no read point of a float type, and a whole number cannot be NaN",
    "frozen": "has no read point other than a forecast",
    "out_of_range": "has no read point",
}


def points_hit(fault: Fault, plant: Plant, points: Sequence[Point]) -> list[Point]:
    """None for a fault of the plant itself. Raises SettingError if it cannot be brought about."""
    aim, name = fault.aim
    if aim == "series":
        _check_name(aim, name, {need.name for need in plant.site.series_needs()})
        return []
    if fault.kind in get_args(DefectKind):
        _check_name(aim, name, set(plant.site.devices))
        if fault.kind not in (possible := plant.possible_defects(name)):
            cause = f"'{name}' cannot have the fault '{fault.kind}', only {', '.join(possible)}"
            raise SettingError(aim, cause)
        return []
    attribute = "name" if aim == "point" else aim
    if aim == "device" and name in plant.site.devices and all(p.device != name for p in points):
        raise SettingError(aim, f"'{name}' has no points")
    _check_name(aim, name, {getattr(point, attribute) for point in points})
    hit = [p for p in points if getattr(p, attribute) == name and _can_show(fault.kind, p)]
    if not hit:
        raise SettingError(aim, f"'{name}' {_WHY_NONE[fault.kind]}")
    return hit


def _check_name(aim: str, name: str, known: set[str]) -> None:
    if name not in known:
        raise SettingError(aim, f"the site has no {aim} '{name}': {suggestion(name, known)}")


def _can_show(kind: str, point: Point) -> bool:
    if kind in VALUE_FAULTS and point.writable:
        return False
    return {
        "exception": isinstance(point.address, ModbusAddress),
        "bad_status": isinstance(point.address, OpcUaAddress),
        "nan": (point.address.type or "float64").startswith("float"),
        "frozen": point.device != FORECAST,
    }.get(kind, True)
