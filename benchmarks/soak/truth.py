"""The plant as it truly is, and how far its healthy devices could move. All checks read this."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from benchmarks.soak.impairments import Impairments
from simulators.devices.curves import efficiency_curve
from simulators.plant import Plant

UNITS = ("chp", "generator")
_SOURCES = ("pv", "wind")
_UNUSABLE_SHARE = 0.01  # of a battery's capacity, at either end: its charge is read to 0.5%


class Reach(NamedTuple):
    """What a device gives, and the least and the most that control could have made it give."""

    kw: float
    min_kw: float
    max_kw: float
    is_unit: bool = False

    def room_kw(self, way: int) -> float:
        return max(self.max_kw - self.kw if way > 0 else self.kw - self.min_kw, 0.0)


@dataclass(frozen=True)
class Sample:
    """It stands for `seconds` of the run. Both sites have one grid and one electric bus."""

    time: datetime
    seconds: float
    cycle_s: float
    disturbed_s: float
    """How long ago a fault began or ended, or the daemon started."""
    clock_error: timedelta
    """Of the daemon's clock."""
    impairments: Impairments
    alarms: Collection[tuple[str, str]]
    """By kind and subject."""
    import_kw: float
    limits_kw: Mapping[int, float]
    """1 is import, and −1 export."""
    is_connected: bool
    is_grid_live: bool
    reach: Mapping[str, Reach]
    running: Mapping[str, bool]
    drawn_kw: Mapping[str, float]
    """By electric load."""
    stored_kwh: Mapping[str, float]
    """By battery: what it could still give."""

    def room_kw(self, way: int, *, with_units: bool = True) -> float:
        """How much more (1) or less (−1) the healthy devices could give."""
        return sum(r.room_kw(way) for r in self.reach.values() if with_units or not r.is_unit)

    def describe(self) -> str:
        devices = ", ".join(
            f"{n} {r.kw:.0f} of {r.min_kw:.0f}..{r.max_kw:.0f}" for n, r in self.reach.items()
        )
        faults = ", ".join(map(str, self.impairments.faults)) or "no fault"
        when = f"{self.time:%m-%d %H:%M:%S} at a {self.cycle_s:g} s cycle"
        return f"{when} (grid {self.import_kw:.0f}, {devices} kW; {faults})"


class Truth:
    def __init__(self, plant: Plant) -> None:
        self.plant, site = plant, plant.site
        self.nameplates = {name: each.model_dump() for name, each in site.devices.items()}
        (self.grid,) = self.of_kind("grid")
        self.bus = self.nameplates[self.grid]["bus"]
        self.loads = [n for n in self.of_kind("load") if self.nameplates[n]["bus"] == self.bus]
        self._efficiency = {
            name: _efficiency(self.nameplates[name], "discharge_efficiency", "max_discharge_kw")
            for name in self.of_kind("battery")
        }
        self._switched_at: dict[str, datetime] = {}
        self._running: dict[str, bool] = {}

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, each in self.nameplates.items() if each["kind"] in kinds]

    def sample(
        self,
        seconds: float,
        cycle_s: float,
        disturbed_s: float,
        clock_error: timedelta,
        impairments: Impairments,
        alarms: Collection[tuple[str, str]],
    ) -> Sample:
        true, grid = self.plant.true_value, self.grid
        running = {name: bool(true(f"{name}.running")) for name in self.of_kind(*UNITS)}
        for name, is_on in running.items():
            if self._running.get(name, is_on) != is_on:
                self._switched_at[name] = self.plant.now
        self._running = running
        is_connected = all(true(f"{n}.mode") != 2 for n in self.of_kind("bypass_converter"))
        return Sample(
            self.plant.now,
            seconds,
            cycle_s,
            disturbed_s,
            clock_error,
            impairments,
            alarms,
            true(f"{grid}.power_kw"),
            {1: true(f"{grid}.import_limit_kw"), -1: true(f"{grid}.export_limit_kw")},
            is_connected,
            bool(true(f"{grid}.available")),
            {
                name: self._reach(name, cycle_s, impairments, is_connected=is_connected)
                for name in self.of_kind("battery", *UNITS, *_SOURCES)
            },
            running,
            {name: true(f"{name}.power_kw") for name in self.loads},
            {name: self._left_kwh(name)[1] for name in self.of_kind("battery")},
        )

    def heat_room_kw(self, sample: Sample) -> float:
        """How much more heat the healthy devices could give. A CHP unit's power needs a use."""
        outlet_kw = sample.import_kw + sample.limits_kw[-1] if sample.is_connected else 0.0
        room_kw = 0.0
        for name in self.of_kind("boiler", "chp"):
            if name in sample.impairments.lost:
                continue
            plate = self.nameplates[name]
            if plate["kind"] == "boiler":
                max_kw = plate["max_heat_kw"] * _share(name, sample.impairments)
            else:
                more_kw = min(sample.reach[name].room_kw(1), max(outlet_kw, 0.0))
                outlet_kw, power_kw = outlet_kw - more_kw, sample.reach[name].kw + more_kw
                efficiency = efficiency_curve(plate["electric_efficiency"], plate["max_power_kw"])
                max_kw = plate["thermal_efficiency"] * power_kw / efficiency(power_kw)
            room_kw += max(max_kw - self.plant.true_value(f"{name}.heat_kw"), 0.0)
        return room_kw

    def _reach(
        self, name: str, cycle_s: float, impairments: Impairments, *, is_connected: bool
    ) -> Reach:
        plate, true = self.nameplates[name], self.plant.true_value
        kw, is_unit = true(f"{name}.power_kw"), plate["kind"] in UNITS
        if name in impairments.lost:
            return Reach(kw, kw, kw, is_unit)
        if plate["kind"] == "battery":
            # A setpoint stands for a whole cycle, and must not run the battery past its end.
            in_kw, out_kw = (kwh * 3600 / cycle_s for kwh in self._left_kwh(name))
            in_kw = min(in_kw, true(f"{name}.charge_limit_kw"))
            return Reach(kw, -in_kw, min(out_kw, true(f"{name}.discharge_limit_kw")))
        max_kw = plate["max_power_kw"] * _share(name, impairments)
        if not is_unit:
            return Reach(kw, 0.0, min(true(f"{name}.available_kw"), max_kw))
        device, is_on = self.plant.site.devices[name], self._running[name]
        since = self.plant.now - self._switched_at.get(name, self.plant.now - timedelta(days=1))
        must_run = is_on and since < device.min_up
        must_rest = not is_on and since < device.min_down and is_connected
        return Reach(kw, plate["min_power_kw"] * must_run, max_kw * (not must_rest), is_unit)

    def _left_kwh(self, name: str) -> tuple[float, float]:
        """What a battery can still take from its bus, and give to it."""
        plate = self.nameplates[name]
        capacity_kwh = plate["capacity_kwh"] * plate["capacity_factor"]
        kwh = self.plant.true_value(f"{name}.soc_percent") / 100 * capacity_kwh
        unusable_kwh = _UNUSABLE_SHARE * capacity_kwh
        return (
            max((plate["max_energy_kwh"] or capacity_kwh) - kwh - unusable_kwh, 0.0),
            max(kwh - plate["min_energy_kwh"] - unusable_kwh, 0.0) * self._efficiency[name],
        )


def _efficiency(plate: Mapping, key: str, rating: str) -> float:
    """At the rating."""
    return efficiency_curve(plate[key], plate[rating])(plate[rating])


def _share(name: str, impairments: Impairments) -> float:
    derated = (f.share for f in impairments.faults if f.kind == "derated" and f.device == name)
    return min(derated, default=1.0)
