"""A battery's reported power, checked against its state of charge.

This finds a reversed sign even where the battery leaves its setpoint to balance the site.
"""

from __future__ import annotations

from collections.abc import Mapping

from ems.devices.interface.terms import Values
from ems.devices.kinds.battery import Battery
from ems.site.schema import Site

_TELLING_PERCENT = 4.0  # of the capacity: well above the rounding and drift of a state of charge


class ChargeCheck:
    def __init__(self, site: Site) -> None:
        self._capacities_kwh = {
            name: each.full_kwh for name, each in site.devices.items() if isinstance(each, Battery)
        }
        self._trials: dict[str, tuple[float, float]] = {}
        """The charge at the start, and the rise that the power has claimed since, in percent."""
        self.faults: dict[str, str] = {}

    def look(self, measured: Mapping[str, Values], seconds: float) -> None:
        for name, capacity_kwh in self._capacities_kwh.items():
            kw, percent = measured[name].get("power_kw"), measured[name].get("soc_percent")
            trial = self._trials.pop(name, None)
            if kw is None or percent is None:
                continue
            first, claimed = trial or (percent, 0.0)
            claimed -= 100 * kw * seconds / 3600 / capacity_kwh
            if abs(claimed) < _TELLING_PERCENT:
                self._trials[name] = first, claimed
            elif (percent - first) / claimed > -0.5:
                self.faults.pop(name, None)
            else:
                says, does = ("charging", "falls") if claimed > 0 else ("discharging", "rises")
                self.faults[name] = (
                    f"{name} reports {says} while its charge {does}, "
                    "so check the signs of its points"
                )
