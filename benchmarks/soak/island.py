"""Whether an island's healthy devices could carry its loads: now, and for the outage to come."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from benchmarks.soak.truth import Sample, Truth
from simulators.conditions import Conditions

_STEP_MIN = 15


class Island:
    """The reserve and the length of an outage are the site file's: nobody knows when it ends."""

    def __init__(self, truth: Truth) -> None:
        self._truth, plant = truth, truth.plant
        control, plates = plant.site.control, truth.nameplates
        self._reserve = control.island_reserve
        self._outage_min = int(control.outage_assumed.total_seconds() // 60)
        self._forecast = Conditions(plant.site, plant.conditions.forecast_for, perfect=True)
        self._day: dict[str, list[float]] = {}
        self.sheddable = {n: p for n in truth.loads if (p := plates[n]["shed_priority"])}

    def lack(
        self,
        sample: Sample,
        load: str | None = None,
        shed_kw: Mapping[str, float] | None = None,
        dark_kw: float = 0.0,
        without: Collection[str] = (),
    ) -> str | None:
        """Why `load` cannot be carried beside those that matter more, or else all of them."""
        least = self.sheddable.get(load or "", 0)
        loads = [
            name
            for name in self._truth.loads
            if self.sheddable.get(name, least) >= least or name in sample.impairments.lost
        ]
        demand_kw = dark_kw + sum(sample.drawn_kw[n] + (shed_kw or {}).get(n, 0.0) for n in loads)
        supply_kw = {n: each.max_kw for n, each in sample.reach.items() if n not in without}
        if demand_kw > sum(supply_kw.values()):
            return "the healthy devices had too little"
        # A load comes back only with twice the reserve to spare, or it would go on and off.
        if demand_kw * (1 + 2 * self._reserve) > sum(supply_kw.values()):
            return "the island would have had no reserve"
        if self._runs_out(sample, loads, supply_kw):
            return "the battery would not have lasted"
        return None

    def expected_load_kw(self, name: str, sample: Sample) -> float:
        minute = int(sample.time.timestamp() // 60)
        return self._expected_kw(self._truth.nameplates[name]["power_kw"], minute)

    def _runs_out(
        self, sample: Sample, loads: Collection[str], supply_kw: Mapping[str, float]
    ) -> bool:
        plates, lost = self._truth.nameplates, sample.impairments.lost
        units_kw = sum(kw for name, kw in supply_kw.items() if sample.reach[name].is_unit)
        sources = [n for n in self._truth.of_kind("pv", "wind") if n not in lost]
        batteries = [name for name in sample.stored_kwh if name not in lost]
        kept_kwh = self._reserve * sum(
            plates[name]["capacity_kwh"] - plates[name]["min_energy_kwh"] for name in batteries
        )
        left_kwh = max(sum(sample.stored_kwh[name] for name in batteries) - kept_kwh, 0.0)
        full_kwh = sum(plates[name]["capacity_kwh"] for name in batteries) - kept_kwh
        first = int((sample.time + sample.clock_error).timestamp() // 60)  # as control expects it
        for minute in range(first, first + self._outage_min, _STEP_MIN):
            demand_kw = sum(self._expected_kw(plates[n]["power_kw"], minute) for n in loads)
            sun_kw = sum(self._expected_kw(plates[n]["series"], minute) for n in sources)
            spare_kw = units_kw + sun_kw - demand_kw * (1 + self._reserve)
            left_kwh = min(left_kwh + spare_kw * _STEP_MIN / 60, full_kwh)
            if left_kwh < 0:
                return True
        return False

    def _expected_kw(self, series: str, minute: int) -> float:
        """Every day has the same forecast, so one is kept."""
        if series not in self._day:
            midnight = minute // 1440 * 1440
            self._day[series] = [self._forecast.actual(series, midnight + m) for m in range(1440)]
        return self._day[series][minute % 1440] * self._truth.plant.conditions.factors.get(
            series, 1
        )
