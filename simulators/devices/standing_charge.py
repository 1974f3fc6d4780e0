"""A grid's fixed fees, which run with the clock."""

from __future__ import annotations

from datetime import date, datetime, time, timedelta

from simulators.devices.base import Nameplate, PlantContext


class StandingCharge:
    def __init__(self, fees: Nameplate, context: PlantContext) -> None:
        self._fees, self._zone = fees, context.site.zone
        self._pay = context.meters.tariff("standing_charge", float(any(fees.values())))
        self._today, self._price_per_s = date.min, 0.0

    def sense(self, minute: int) -> None:
        if not self._fees:
            return
        today = datetime.fromtimestamp(minute * 60, self._zone).date()
        if today != self._today:
            month, year = today.replace(day=1), date(today.year, 1, 1)
            spans = {
                "per_day": (today, today + timedelta(days=1)),
                "per_month": (month, (month + timedelta(days=31)).replace(day=1)),
                "per_year": (year, date(today.year + 1, 1, 1)),
            }
            self._today = today
            self._price_per_s = sum(
                self._fees[key] / (self._midnight_s(end) - self._midnight_s(start))
                for key, (start, end) in spans.items()
            )

    def advance(self, seconds: float) -> None:
        self._pay(self._price_per_s * seconds)

    def _midnight_s(self, day: date) -> float:
        return datetime.combine(day, time(), self._zone).timestamp()
