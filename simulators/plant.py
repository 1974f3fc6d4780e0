"""The simulated devices as one plant whose power and heat balance. No sockets and no clock."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from datetime import UTC, datetime

from ems.errors import InputError, Problem
from ems.site.schema import Site
from simulators.billing import Billing
from simulators.bus import Bus
from simulators.conditions import Conditions
from simulators.defects import Defect, DefectKind
from simulators.devices import SIMULATORS
from simulators.devices.base import PlantContext, Simulator
from simulators.local_controller import LocalController
from simulators.loop import WaterLoop
from simulators.meters import Meters
from simulators.power import PowerSystem

_SHORTEST_STEP_S = 1e-3
_SETTLED_KW = 1e-9
_MAX_ROUNDS = 200


class Plant:
    """Steps end on each whole minute, when the conditions change, and where a device needs it."""

    def __init__(self, site: Site, conditions: Conditions, start: datetime) -> None:
        self.site = site
        self.conditions = conditions
        self.now = start.astimezone(UTC)
        self._minute, self._second = _minute_and_second(self.now)
        self._sensed_minute: int | None = None
        self._readings: dict[str, dict[str, float]] | None = None

        self._meters = Meters(costs={"emissions": 0.0})
        buses: dict[str, Bus] = {}
        loops: dict[str, WaterLoop] = {}
        for name, bus in site.buses.items():
            if bus.carrier == "electricity":
                kv = bus.voltage_kv or 0.0
                buses[name] = Bus(name, self._meters, has_dump_load=bus.dump, voltage_kv=kv)
            else:
                cools = bus.carrier == "cooling"
                loops[name] = WaterLoop(name, self._meters, has_dump_load=bus.dump, cools=cools)
        self._buses, self._loops = list(buses.values()), list(loops.values())
        context = self._context = PlantContext(site, conditions, self._meters, buses, loops)
        self._devices = _build(context)
        self._controllers = {
            n: LocalController(d, context.heartbeat_timeout(n)) for n, d in self._devices.items()
        }
        self.write_listeners: list[Callable[[str, float], None]] = []
        """Each is told of every write, before the value is cut to its range."""
        self._billing = Billing(context, self._devices.values())
        self._power = PowerSystem(buses, context.branches, context.links)
        self._sense()

    def advance_to(self, moment: datetime) -> None:
        """Let time pass. A moment that is already past changes nothing."""
        moment = moment.astimezone(UTC)
        deadlines = [
            (controller.goes_safe_at, name) for name, controller in self._controllers.items()
        ]
        for deadline, name in sorted((at, name) for at, name in deadlines if at and at <= moment):
            self._advance_to(deadline)
            self._controllers[name].go_safe()
            self._readings = None
        self._advance_to(moment)

    def _advance_to(self, moment: datetime) -> None:
        if moment <= self.now:
            return
        self._readings = None
        minute, second = _minute_and_second(moment)
        while self._minute < minute:
            self._run_until(60.0)
            self._run_thermostats()
            self._minute, self._second = self._minute + 1, 0.0
        self._run_until(second)
        self.now = moment

    def serves(self, name: str) -> bool:
        """Whether `<device>.<quantity>` is a measurement or a setpoint of this plant."""
        device, _, quantity = name.partition(".")
        return device in self._devices and quantity in self._readings_of(device)

    def read(self, name: str) -> float:
        """The value at this instant. Raises KeyError for what the plant does not serve."""
        device, _, quantity = name.partition(".")
        value = self._controllers[device].written(quantity)
        return (self._readings_of(device)[quantity] if value is None else value) + 0.0  # never −0.0

    def write(self, name: str, value: float) -> None:
        """Acts from now on. A value is cut to its range, and one that is no number is ignored."""
        device, _, quantity = name.partition(".")
        for listener in self.write_listeners:
            listener(name, value)
        self._controllers[device].write(quantity, float(value), self.now)
        if quantity != "heartbeat":
            self._readings = None

    def possible_defects(self, device: str) -> tuple[DefectKind, ...]:
        return self._devices[device].possible_defects

    def damage(self, device: str, defect: Defect) -> None:
        """It lasts from now until `repair`."""
        if defect.kind not in self.possible_defects(device):
            raise ValueError(f"{device} cannot have the fault '{defect.kind}'")
        self._devices[device].defects.add(defect)
        self._notice_defects(device)

    def repair(self, device: str, defect: Defect) -> None:
        self._devices[device].defects.remove(defect)
        self._notice_defects(device)

    def scale_series(self, series: str, factor: float) -> None:
        """From now on a series is this many times what it would have been."""
        self.conditions.factors[series] = factor
        self._sensed_minute = self._readings = None

    def meters(self) -> Meters:
        return deepcopy(self._meters)

    def _notice_defects(self, device: str) -> None:
        self._controllers[device].notice_defects()
        self._devices[device].notice_defects()
        self._readings = None

    def _readings_of(self, name: str) -> dict[str, float]:
        if self._readings is None:
            self._sense()
            self._balance(0.0)
            self._readings = {}
        if name not in self._readings:
            self._readings[name] = self._controllers[name].readings(self.now)
        return self._readings[name]

    def _sense(self) -> None:
        if self._sensed_minute != self._minute:
            for device in self._devices.values():
                device.sense(self._minute)
            self._sensed_minute = self._minute

    def _run_thermostats(self) -> None:
        """Demand that an island may shed must not use up what the other loads will need."""
        for loop in self._loops:
            may_be_shed = self.site.buses[loop.name].islanded_shortage_price is not None
            if may_be_shed and self._context.is_islanded:
                loop.lock_out_thermostat()
            else:
                loop.run_thermostat()

    def _run_until(self, second: float) -> None:
        devices = self._devices.values()
        while self._second < second:
            self._sense()
            longest_s = max(min([device.begin() for device in devices]), _SHORTEST_STEP_S)
            end = min(self._second + longest_s, second)
            seconds, self._second = end - self._second, end
            self._balance(seconds)
            self._billing.advance(seconds)
            self._power.advance()
            for device in devices:
                device.advance(seconds)
            for bus in (*self._buses, *self._loops):
                bus.advance(seconds)

    def _balance(self, seconds: float) -> None:
        for device in self._devices.values():
            device.offer(seconds)
        self._power.balance()
        for device in self._devices.values():
            device.convert()
        # A converter that finds too little heat gives less, which the loops after it must learn.
        # Rounds, unlike a fixed order, also serve loops that feed each other.
        for _ in range(_MAX_ROUNDS):
            for loop in self._loops:
                loop.balance(seconds)
            if sum([pass_on() for pass_on in self._context.heat_transfers]) < _SETTLED_KW:
                return


def _minute_and_second(moment: datetime) -> tuple[int, float]:
    """Kept apart, since Unix seconds in a float are too coarse to add up short steps."""
    minute = int(moment.replace(second=0, microsecond=0).timestamp()) // 60
    return minute, moment.second + moment.microsecond / 1e6


def _build(context: PlantContext) -> dict[str, Simulator]:
    devices: dict[str, Simulator] = {}
    problems: list[Problem] = []
    for name, device in context.site.devices.items():
        nameplate = device.model_dump()
        try:
            devices[name] = SIMULATORS[nameplate["kind"]](name, nameplate, context)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    for simulator in devices.values():
        simulator.connect(devices)
    return devices
