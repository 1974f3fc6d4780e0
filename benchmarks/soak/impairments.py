"""What the faults have taken from control: the devices it cannot move, and what it cannot see."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from ems.site.schema import Site
from simulators.faults.fault import Fault
from simulators.faults.injector import Episode, Injector

_WRONG_METER = ("reversed_meter", "misscaled_meter")
_BROKEN = ("trip", "stuck", "reversed_sign", "cold_battery")
_MAY_LOOK_GOOD = ("frozen", "out_of_range", *_WRONG_METER)
_ONLY_RECORDED = ("reactive_power_kvar", "temperature_c", "fuel_kwh", "wind_speed_m_s", "heater_kw")
_LINK_RETURNS_WITHIN = timedelta(minutes=2)  # a time-out of 250 ms spans many simulated seconds
_SHORTEST_LATE = timedelta(milliseconds=100)


@dataclass
class Impairments:
    faults: list[Fault] = field(default_factory=list)
    """Those that bear on the plant's balance or on control."""
    lost: dict[str, list[Fault]] = field(default_factory=dict)
    """By device: why control cannot move it or rely on its readings."""
    misread: set[str] = field(default_factory=set)
    """The devices whose readings may be wrong and still look good."""


class ImpairmentTracker:
    """A fault lingers while an alarm names its device, for as long as control may take to know."""

    def __init__(self, site: Site, injector: Injector) -> None:
        self._site, self._injector = site, injector
        self._lingering: dict[Episode, datetime] = {}
        injector.listeners.append(self._note_end)

    def at(self, now: datetime, alarmed: Collection[str]) -> Impairments:
        self._lingering = {each: end for each, end in self._lingering.items() if now < end}
        found = Impairments()
        for episode in (*self._injector.present, *self._lingering):
            fault, is_over = episode.fault, episode in self._lingering
            lost = [n for n in self._lost_to(episode, is_over) if not is_over or n in alarmed]
            for name in lost:
                found.lost.setdefault(name, []).append(fault)
            if fault.kind in _MAY_LOOK_GOOD:
                found.misread.update(lost)
            if lost or not (episode.points or is_over):
                found.faults.append(fault)
        return found

    def _lost_to(self, episode: Episode, is_over: bool) -> set[str]:
        fault = episode.fault
        if fault.kind in (*_BROKEN, *_WRONG_METER) or (fault.kind == "derated" and is_over):
            return {fault.aim[1]}
        if fault.kind == "late" and fault.delay < _SHORTEST_LATE:
            return set()
        needed = (
            point for point in episode.points.values() if point.quantity not in _ONLY_RECORDED
        )
        return {point.device for point in needed} & self._site.devices.keys()

    def _note_end(self, episode: Episode, begins: bool) -> None:
        if begins or episode.end is None:
            return
        fault, wait = episode.fault, _LINK_RETURNS_WITHIN + self._site.control.cycle
        is_announced = fault.kind == "trip" and fault.flagged
        if fault.kind in (*_BROKEN, *_MAY_LOOK_GOOD, "derated") and not is_announced:
            # Only a new try shows that it is over, and the rest has doubled with each failed one.
            wait += self._site.control.retry_device_after + (episode.end - episode.start)
        self._lingering[episode] = episode.end + wait
