"""From one cycle's readings to the values that control acts on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from ems.control.areas import Areas
from ems.control.estimate.bms_limit import SteppedLimit
from ems.control.estimate.charge_check import ChargeCheck
from ems.control.estimate.meter_check import meter_checks
from ems.control.estimate.noise import FilteredReading
from ems.control.recent_values import RecentValues
from ems.control.uptime import Tick
from ems.devices.interface.terms import Values
from ems.devices.kinds.battery import Battery
from ems.devices.kinds.grid import EXPORT_LIMIT, IMPORT_LIMIT
from ems.devices.kinds.load import Load
from ems.devices.parts.storage import CHARGE_LIMIT, DISCHARGE_LIMIT
from ems.site.schema import Site

_BRIDGED_S = 5.0  # one late reply must not make the setpoints jump to the plan's and back
_REVERSED_SHARE = 0.1  # of the largest rating


@dataclass(frozen=True)
class Estimate:
    read: Mapping[str, Values]
    """Each device's good values of this cycle, less read-backs that cannot be true."""
    believed: Mapping[str, Values]
    """With short gaps bridged, live limits kept, and wrong meters replaced."""
    filtered: Mapping[str, Values]
    """The believed values, with the loads free of noise and a BMS's limits in steps."""
    replaced: frozenset[str]
    """The devices whose own power reading is not used."""
    stood_in_grids: frozenset[str]
    wrong_meters: Mapping[str, str]
    wrong_signs: Mapping[str, str]
    """Like `wrong_meters`, a message by device."""

    def for_tracking(self, name: str) -> Values:
        """A stand-in is good enough to control by, but a billed peak stands for a month."""
        own = self.believed[name]
        is_doubted = name in self.stood_in_grids
        return {q: value for q, value in own.items() if q != "power_kw"} if is_doubted else own


class Estimator:
    def __init__(self, site: Site, areas: Areas) -> None:
        self._site = site
        self._grids = {name for names in areas.grids.values() for name in names}
        self._meter_checks, self._charge_check = meter_checks(site, areas), ChargeCheck(site)
        self._loads = {
            name: FilteredReading(site.control)
            for name, device in site.devices.items()
            if isinstance(device, Load)
        }
        self._reversed_below_kw = {
            name: -_REVERSED_SHARE * areas.largest_kw[area]
            for name in self._loads
            for area in areas.of_device[name] - areas.electric
        }
        self._bms_limits = {
            (name, quantity): SteppedLimit()
            for name, device in site.devices.items()
            if isinstance(device, Battery)
            for quantity in (CHARGE_LIMIT, DISCHARGE_LIMIT)
        }
        self._setpoints = {
            name: list(each.setpoint_limits()) for name, each in site.devices.items()
        }
        self._kept_for_s = {
            name: {
                quantity: float("inf") if meaning.is_live_limit else _BRIDGED_S
                for quantity, meaning in device.quantities.items()
                if meaning.role == "measurement" and quantity.endswith("_kw")
            }
            for name, device in site.devices.items()
        }
        self._last: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)

    def update(
        self,
        tick: Tick,
        measured: Mapping[str, Values],
        supplied: Mapping[str, RecentValues],
        *,
        is_on_grid: bool,
    ) -> Estimate:
        """`supplied` has, for each area with a grid, the sum of control's moves so far."""
        read = {name: self._plausible(name, measured[name]) for name in self._site.devices}
        believed = {name: self._bridged(name, own, tick.now_s) for name, own in read.items()}
        checks = self._meter_checks
        for area, check in checks.items():
            check.correct(tick, believed, supplied[area], is_on_grid=is_on_grid)
        reversed_loads = self._drop_reversed_loads(believed)
        filtered = dict(believed)
        for name, reading in self._loads.items():
            if (kw := believed[name].get("power_kw")) is not None:
                filtered[name] = {**believed[name], "power_kw": reading.add(tick.now_s, kw)}
        for (name, quantity), limit in self._bms_limits.items():
            if (kw := believed[name].get(quantity)) is not None:
                filtered[name] = {**filtered[name], quantity: limit.add(tick.now_s, abs(kw))}
        self._charge_check.look(read, tick.seconds)
        replaced = frozenset(name for each in checks.values() for name in each.replaced)
        return Estimate(
            read,
            believed,
            filtered,
            replaced,
            replaced & self._grids,
            {name: text for each in checks.values() for name, text in each.faults.items()}
            | reversed_loads,
            self._charge_check.faults,
        )

    @property
    def grid_limits_kw(self) -> dict[str, dict[str, float]]:
        """The grid operators' live limits, as they were last read."""
        return {
            name: {
                q: kw
                for q, (kw, _) in self._last[name].items()
                if q in (IMPORT_LIMIT, EXPORT_LIMIT)
            }
            for name in sorted(self._grids)
        }

    def restore(self, grid_limits_kw: Mapping[str, Values]) -> None:
        for name in self._grids & grid_limits_kw.keys():
            self._last[name] = {q: (kw, 0.0) for q, kw in grid_limits_kw[name].items()}

    def _drop_reversed_loads(self, believed: dict[str, Values]) -> dict[str, str]:
        """A heat or cooling load cannot give, and taking it for none would cut off its supply."""
        messages = {}
        for name, limit_kw in self._reversed_below_kw.items():
            if believed[name].get("power_kw", 0.0) < limit_kw < 0:
                believed[name] = {q: v for q, v in believed[name].items() if q != "power_kw"}
                messages[name] = f"{name}.power_kw is negative, so it is not used: check its sign"
        return messages

    def _plausible(self, name: str, values: Values) -> Values:
        device = self._site.devices[name]
        implausible = [
            quantity
            for quantity in self._setpoints[name]
            if quantity in values and not device.is_plausible_read_back(quantity, values[quantity])
        ]
        return {q: v for q, v in values.items() if q not in implausible} if implausible else values

    def _bridged(self, name: str, values: Values, now_s: float) -> Values:
        last, kept = self._last[name], {}
        for quantity, kept_for_s in self._kept_for_s[name].items():
            if quantity in values:
                last[quantity] = values[quantity], now_s
            elif quantity in last and now_s - last[quantity][1] <= kept_for_s:
                kept[quantity] = last[quantity][0]
        return {**values, **kept} if kept else values
