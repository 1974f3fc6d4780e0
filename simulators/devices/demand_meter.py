"""The maximum-demand register of a grid meter."""

from __future__ import annotations

from datetime import datetime

from ems.times.durations import parse_duration
from simulators.devices.base import Nameplate, PlantContext

_USUAL_INTERVAL_MINUTES = 15
_PERIOD_FORMATS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}


def interval_minutes(charge: Nameplate | None) -> int:
    """What a grid's peak is averaged over."""
    if charge is None:
        return _USUAL_INTERVAL_MINUTES
    return max(round(parse_duration(charge["averaged_over"]).total_seconds() / 60), 1)


class DemandMeter:
    """It bills each rise of the period's peak as soon as an interval's energy makes it certain."""

    def __init__(self, charge: Nameplate, context: PlantContext) -> None:
        self._charge, self._zone = charge, context.site.zone
        self._minutes = interval_minutes(charge)
        self._pay = context.meters.tariff("demand_charge", charge["price_per_kw"])
        self._interval, self._period = -1, ""
        self._mean_kw = self._peak_kw = 0.0

    def sense(self, minute: int) -> None:
        if (interval := minute // self._minutes) != self._interval:
            self._interval, self._mean_kw = interval, 0.0
        now = datetime.fromtimestamp(minute * 60, self._zone)
        if (period := now.strftime(_PERIOD_FORMATS[self._charge["period"]])) != self._period:
            self._period, self._mean_kw = period, 0.0
            self._peak_kw = self._charge["expected_peak_kw"]

    def count(self, import_kwh: float) -> None:
        self._mean_kw += import_kwh * 60 / self._minutes
        if self._mean_kw > self._peak_kw:
            self._pay(self._mean_kw - self._peak_kw)
            self._peak_kw = self._mean_kw
