"""What engines, turbines and boilers share: starting, ramping, stopping and burning fuel."""

from __future__ import annotations

from typing import ClassVar

from ems.settings import Duration, PositiveDuration, Settings
from simulators.devices.base import Choice, Nameplate, Rig, Setpoint, Simulator
from simulators.devices.curves import efficiency_curve
from simulators.devices.machine import Machine, Phase

_WARM_UP_FUEL_SHARE = 0.2  # of a machine's fuel at full load
_RAMP_SHARE_PER_STEP = 0.05  # of the rating: fuel is not linear in power, so ramps go in pieces
_REACHED_KW = 1e-6


class UnitSettings(Settings):
    warm_up: Duration
    cool_down: Duration
    ramp_time: PositiveDuration


class Unit(Simulator):
    """One or more equal machines behind one setpoint. The efficiency is that of the whole."""

    output: ClassVar[str]
    """`power` or `heat`, as in the names of its settings and points."""
    efficiency_key: ClassVar[str]
    cost_item: ClassVar[str]

    def __init__(
        self, name: str, nameplate: Nameplate, rig: Rig, settings: UnitSettings, machines: int = 1
    ) -> None:
        super().__init__(name, nameplate, rig)
        self.min_kw: float = nameplate[f"min_{self.output}_kw"]
        self.max_kw: float = nameplate[f"max_{self.output}_kw"]
        self.machine_kw = self.max_kw / machines
        delays_s = settings.warm_up.total_seconds(), settings.cool_down.total_seconds()
        self.machines = [Machine(*delays_s) for _ in range(machines)]
        own_kw_per_min = self.max_kw * 60 / settings.ramp_time.total_seconds()
        self._rise_kw_per_s: float = (nameplate["ramp_up_kw_per_min"] or own_kw_per_min) / 60
        self._fall_kw_per_s: float = (nameplate["ramp_down_kw_per_min"] or own_kw_per_min) / 60

        self._efficiency = efficiency_curve(nameplate[self.efficiency_key], self.max_kw)
        full_load_fuel_kw = self.machine_kw / self._efficiency(self.max_kw)
        self._warm_up_fuel_kw = _WARM_UP_FUEL_SHARE * full_load_fuel_kw
        self._fuel = rig.site.fuels[nameplate["fuel"]].model_dump()
        self._price_per_kwh = self.fuel_kw = self._fuel_kwh = 0.0

        self._setpoint = Setpoint(nameplate["initial_output_kw"], 0.0, self.max_kw)
        self._may_run = Choice(1.0, 0.0, 1.0)
        self.setpoints = {
            f"{self.output}_setpoint_kw": self._setpoint,
            "run_command": self._may_run,
        }
        self._level_kw = self._goal_kw = self.ordered_kw
        self.firing = 0
        self.on_load_kw = self._idle_fuel_kw = 0.0
        if self._level_kw:
            # Any that are not needed stop in the first step.
            for machine in self.machines:
                machine.phase = Phase.ON_LOAD
        self._count_machines()
        self._open_accounts()

    @property
    def ordered_kw(self) -> float:
        """What the setpoints ask for."""
        if self._setpoint.value > 0 and self._may_run.value:
            return max(self._setpoint.value, self.min_kw)
        return 0.0

    @property
    def wanted_kw(self) -> float:
        """What the unit aims at, which a local controller may raise."""
        return self.ordered_kw

    @property
    def least_kw(self) -> float:
        return min(self.min_kw, self.on_load_kw)

    def machines_for(self, output_kw: float) -> int:
        """How many machines a running unit keeps firing."""
        return len(self.machines)

    def sense(self, minute: int) -> None:
        price = self.rig.conditions.actual(self._fuel["price_per_unit"], minute)
        self._price_per_kwh = price / self._fuel["heating_value_kwh_per_unit"]

    def begin(self) -> float:
        wanted_kw, was_firing = self.wanted_kw, self.firing > 0
        # It unloads before it stops.
        runs = wanted_kw > 0 or self._level_kw > self.least_kw + _REACHED_KW
        needed = self.machines_for(max(wanted_kw, self._level_kw)) if runs else 0
        for index, machine in enumerate(self.machines):
            machine.command(index < needed)
        self._count_machines()
        if (self.firing > 0) != was_firing:
            self._meter_switching(started=not was_firing)
        self._goal_kw = min(max(wanted_kw, self.least_kw), self.on_load_kw)

        longest_s = min([machine.left_s for machine in self.machines])
        if (gap_kw := abs(self._goal_kw - self._level_kw)) > _REACHED_KW:
            piece_kw = min(gap_kw, _RAMP_SHARE_PER_STEP * self.max_kw)
            rising = self._goal_kw > self._level_kw
            return min(
                longest_s, piece_kw / (self._rise_kw_per_s if rising else self._fall_kw_per_s)
            )
        return longest_s

    def level_after(self, seconds: float) -> float:
        """The output that the ramp has reached by then."""
        lowest_kw = self._level_kw - self._fall_kw_per_s * seconds
        return min(max(self._goal_kw, lowest_kw), self._level_kw + self._rise_kw_per_s * seconds)

    def fire(self, output_kw: float) -> None:
        self.fuel_kw = output_kw / self._efficiency(output_kw) + self._idle_fuel_kw

    def advance(self, seconds: float) -> None:
        self._level_kw = self.level_after(seconds)
        for machine in self.machines:
            machine.advance(seconds)
        if self.fuel_kw:
            burnt_kwh, meters = self.fuel_kw * seconds / 3600, self.rig.meters
            self._fuel_kwh += burnt_kwh
            meters.fuel_kwh[self.nameplate["fuel"]] += burnt_kwh
            meters.costs[self.cost_item] += burnt_kwh * self._price_per_kwh
            self.emit(burnt_kwh * self._fuel["emission_kg_per_kwh"])

    def emit(self, kg: float) -> None:
        self.rig.meters.emissions_kg += kg
        self.rig.meters.costs["emissions"] += kg * self.rig.site.emission_price_per_t / 1000

    def measurements(self) -> dict[str, float]:
        is_running = self.wanted_kw > 0 or self.firing > 0
        return {"running": float(is_running), "fuel_kwh": self._fuel_kwh}

    def _count_machines(self) -> None:
        phases = [machine.phase for machine in self.machines]
        warming, on_load = phases.count(Phase.WARMING_UP), phases.count(Phase.ON_LOAD)
        self.firing = warming + on_load
        self.on_load_kw = on_load * self.machine_kw
        self._idle_fuel_kw = warming * self._warm_up_fuel_kw
        self._level_kw = min(max(self._level_kw, self.least_kw), self.on_load_kw)

    def _open_accounts(self) -> None:
        meters = self.rig.meters
        meters.starts[self.name] = 0
        meters.fuel_kwh[self.nameplate["fuel"]] = meters.costs[self.cost_item] = 0.0
        if self.nameplate["start_cost"] or self.nameplate["stop_cost"]:
            meters.costs["starts_and_stops"] = 0.0

    def _meter_switching(self, *, started: bool) -> None:
        self.rig.meters.starts[self.name] += started
        if cost := self.nameplate["start_cost" if started else "stop_cost"]:
            self.rig.meters.costs["starts_and_stops"] += cost
