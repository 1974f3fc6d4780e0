"""The simulated devices as one plant whose power and heat balance. No sockets and no clock."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from datetime import UTC, datetime

from ems.errors import InputError, Problem
from ems.site.schema import Site
from simulators.billing import Billing
from simulators.bus import Bus
from simulators.conditions import Conditions
from simulators.defects import METER_DEFECTS, Defect, DefectKind
from simulators.devices import SIMULATORS
from simulators.devices.base import PlantContext, Simulator
from simulators.devices.battery import Battery, Warmth
from simulators.devices.grid import GridMeter
from simulators.instrument import Instrument
from simulators.local_controller import LocalController
from simulators.loop import WaterLoop
from simulators.meters import Meters
from simulators.nameplates import true_nameplates
from simulators.point_means import PointMeans
from simulators.power import PowerSystem

_SHORTEST_STEP_S = 1e-3
_SETTLED_KW = 1e-9
_MAX_ROUNDS = 200
_MISSED_HEARTBEATS = 6


class Plant:
    """Steps end on each whole minute, when the conditions change, and where a device needs it."""

    def __init__(self, site: Site, conditions: Conditions, start: datetime) -> None:
        self.site = site
        self.conditions = conditions
        self.now = start.astimezone(UTC)
        self._minute, self._second = _minute_and_second(self.now)
        self._sensed_minute: int | None = None
        self._true: dict[str, dict[str, float]] | None = None
        """By device, the measurements of this instant. None until the buses are balanced for it."""
        self._shown: dict[str, dict[str, float]] = {}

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
        self._grids = [each for each in self._devices.values() if isinstance(each, GridMeter)]
        self._controllers = {n: _controller(site, each) for n, each in self._devices.items()}
        self._instruments = {n: _instrument(site, each) for n, each in self._devices.items()}
        self._sampling = {n: each for n, each in self._instruments.items() if each.takes_samples}
        self.write_listeners: list[Callable[[str, float], None]] = []
        """Each is told of every write, before the value is cut to its range."""
        self._means: PointMeans | None = None
        self._billing = Billing(context, self._devices.values())
        self._power = PowerSystem(buses, context.branches, context.links)
        self._sense()
        for name, instrument in self._sampling.items():
            instrument.record(self.now, self._measurements(name))

    def advance_to(self, moment: datetime) -> None:
        """Let time pass. A moment that is already past changes nothing."""
        moment = moment.astimezone(UTC)
        while self.now < moment:
            events = [(at, c) for c in self._controllers.values() if (at := c.next_event_at)]
            samples = {n: i.next_sample_at(self.now, moment) for n, i in self._sampling.items()}
            self._run_to(min([moment, *(at for at, _ in events), *samples.values()]))
            for at, controller in events:
                if at <= self.now:
                    controller.run_events(self.now)
            for name, at in samples.items():
                if at == self.now:
                    self._sampling[name].record(at, self._measurements(name))

    def _run_to(self, moment: datetime) -> None:
        self._true = None
        if self._means:
            self._means.notice_conditions()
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
        return device in self._devices and quantity in self._points_of(device)

    def read(self, name: str) -> float:
        """What its instrument or register shows. Raises KeyError for what is not served."""
        device, _, quantity = name.partition(".")
        value = self._controllers[device].register(quantity)
        return (self._points_of(device)[quantity] if value is None else value) + 0.0  # never −0.0

    def true_value(self, name: str) -> float:
        """A measurement's physical value at this instant. Any other point is as `read` gives it."""
        device, _, quantity = name.partition(".")
        value = self._measurements(device).get(quantity)
        return self.read(name) if value is None else value + 0.0

    def true_values(self, device: str, quantities: Iterable[str]) -> dict[str, float]:
        """As `true_value`, for several points of one device."""
        true = self._measurements(device)
        return {q: true[q] + 0.0 if q in true else self.read(f"{device}.{q}") for q in quantities}

    def average(self, quantities: Mapping[str, Sequence[str]]) -> PointMeans:
        """From now on, by device: those of these quantities that it measures."""
        measured = {
            self._devices[name]: [q for q in own if q in self._measurements(name)]
            for name, own in quantities.items()
        }
        ports = [port for bus in (*self._buses, *self._loops) for port in bus.ports]
        self._means = PointMeans({device: own for device, own in measured.items() if own}, ports)
        return self._means

    def write(self, name: str, value: float) -> None:
        """Acts from now on. A value is cut to its range, and one that is no number is ignored."""
        device, _, quantity = name.partition(".")
        for listener in self.write_listeners:
            listener(name, value)
        self._controllers[device].write(quantity, float(value), self.now)
        if quantity != "heartbeat":
            self._true = None

    def possible_defects(self, device: str) -> tuple[DefectKind, ...]:
        return (*self._devices[device].possible_defects, *METER_DEFECTS)

    def damage(self, device: str, defect: Defect) -> None:
        """It lasts from now until `repair`."""
        if defect.kind not in self.possible_defects(device):
            raise ValueError(f"{device} cannot have the fault '{defect.kind}'")
        self._devices[device].defects.add(defect)
        self._notice_defect(device, defect)

    def repair(self, device: str, defect: Defect) -> None:
        self._devices[device].defects.remove(defect)
        self._notice_defect(device, defect)

    def scale_series(self, series: str, factor: float) -> None:
        """From now on a series is this many times what it would have been."""
        self.conditions.factors[series] = factor
        self._sensed_minute = self._true = None

    def meters(self) -> Meters:
        return deepcopy(self._meters)

    @property
    def loop_ranges_kwh(self) -> dict[str, tuple[float, float]]:
        return {loop.name: loop.range_kwh for loop in self._loops}

    def warmth_of(self, name: str) -> Warmth | None:
        device = self._devices[name]
        return device.warmth if isinstance(device, Battery) else None

    def is_in_breach(self) -> bool:
        """Whether any grid's true exchange is beyond a limit at this instant."""
        self._balance_now()
        return any(grid.is_in_breach for grid in self._grids)

    def reset_maxima(self) -> None:
        """Begin anew with the grids' peaks, greatest excesses and longest breaches."""
        for grid in self._meters.grids.values():
            for meter in grid.values():
                meter.reset_maxima()

    def _notice_defect(self, name: str, defect: Defect) -> None:
        device = self._devices[name]
        if defect.kind in METER_DEFECTS:
            true = self._measurements(name)
            self._instruments[name].set_fault_gain(device.defects.meter_gain, true)
        self._controllers[name].notice_defects()
        device.notice_defects()
        self._true = None

    def _balance_now(self) -> dict[str, dict[str, float]]:
        """Returns the measurements that have been taken at this instant."""
        if self._true is None:
            self._sense()
            self._balance(0.0)
            self._true, self._shown = {}, {}
        return self._true

    def _measurements(self, name: str) -> dict[str, float]:
        taken = self._balance_now()
        if name not in taken:
            taken[name] = self._devices[name].measurements()
        return taken[name]

    def _points_of(self, name: str) -> dict[str, float]:
        true = self._measurements(name)
        if name not in self._shown:
            instrument = self._instruments[name]
            shown = true if instrument.is_ideal else instrument.show(self.now, true)
            self._shown[name] = shown | self._controllers[name].status(self.now)
        return self._shown[name]

    def _sense(self) -> None:
        if self._sensed_minute != self._minute:
            for device in self._devices.values():
                device.sense(self._minute)
            self._sensed_minute = self._minute

    def _run_thermostats(self) -> None:
        """Demand that an island may shed must not use up what the other loads will need."""
        for loop in self._loops:
            may_be_shed = self.site.buses[loop.name].islanded_shortage_price is not None
            loop.run_thermostat(local_only=may_be_shed and self._context.is_islanded)

    def _run_until(self, second: float) -> None:
        devices = self._devices.values()
        while self._second < second:
            self._sense()
            longest_s = max(min([device.begin() for device in devices]), _SHORTEST_STEP_S)
            end = min(self._second + longest_s, second)
            seconds, self._second = end - self._second, end
            self._balance(seconds)
            if self._means:
                self._means.count(seconds)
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


def _controller(site: Site, device: Simulator) -> LocalController:
    period = max(site.control.heartbeat_every, site.control.cycle)
    timeout = device.settings.heartbeat_timeout or _MISSED_HEARTBEATS * period
    is_misstated = bool(device.settings.nameplate)
    stated_ranges = site.devices[device.name].setpoint_limits() if is_misstated else {}
    return LocalController(device, timeout, stated_ranges)


def _instrument(site: Site, device: Simulator) -> Instrument:
    """A device that is off reads 0. A grid's exchange passes through 0, and has noise there."""
    seed, is_grid = f"{site.simulation.seed} {device.name}", isinstance(device, GridMeter)
    return Instrument(device.settings.meter, seed, is_quiet_at_zero=not is_grid)


def _build(context: PlantContext) -> dict[str, Simulator]:
    devices: dict[str, Simulator] = {}
    problems: list[Problem] = []
    for name, nameplate in true_nameplates(context.site).items():
        try:
            devices[name] = SIMULATORS[nameplate["kind"]](name, nameplate, context)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    for simulator in devices.values():
        simulator.connect(devices)
    return devices
