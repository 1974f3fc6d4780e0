"""The maximum-demand register of a grid meter, and the bill that follows from it."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from ems.times.durations import parse_duration
from simulators.devices.base import Nameplate, PlantContext

_USUAL_INTERVAL_MINUTES = 15
_PERIOD_FORMATS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}
_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_RESOLUTION_KW = 1e-6  # so that rounding in a sum does not pass a tier's edge
_DAY = timedelta(days=1)


def interval_minutes(charges: Sequence[Nameplate]) -> int:
    """What a grid's peak is averaged over: the first demand charge's interval."""
    if not charges:
        return _USUAL_INTERVAL_MINUTES
    return max(round(parse_duration(charges[0]["averaged_over"]).total_seconds() / 60), 1)


class DemandMeter:
    """It bills each rise of the charge as soon as an interval's energy makes it certain."""

    def __init__(self, charge: Nameplate, context: PlantContext) -> None:
        self._charge, self._site = charge, context.site
        self._minutes = interval_minutes([charge])
        self._pay = context.meters.tariff("demand_charge", 1.0)
        self._days = {day for text in charge["days"] for day in _days_of(text)}
        self._hours = [_clock_minutes(text) for text in charge["hours"]]
        self._interval, self._period, self._today = -1, "", date.min
        self._counts = self._is_unbilled = False
        self._mean_kw = self._floor_kw = self._billed = 0.0
        self._daily_kw: dict[date, float] = {}
        self._closed_kw: dict[str, float] = {}

    def sense(self, minute: int) -> None:
        if (interval := minute // self._minutes) != self._interval:
            start = datetime.fromtimestamp(interval * self._minutes * 60, self._site.zone)
            self._interval, self._mean_kw = interval, 0.0
            self._counts = self._is_band_day(start.date()) and self._is_band_hour(start)
            self._today = start.date()
            if self._label(self._today) != self._period:
                self._open_period()

    def count(self, import_kwh: float) -> None:
        self._mean_kw += import_kwh * 60 / self._minutes
        if self._counts and self._mean_kw > self._daily_kw.get(self._today, 0.0):
            self._daily_kw[self._today] = self._mean_kw
            self._is_unbilled = True
        if self._is_unbilled:
            self._bill()

    @property
    def _demand_kw(self) -> float:
        days: int = self._charge["highest_days"]
        return sum(sorted(self._daily_kw.values())[-days:]) / days

    def _open_period(self) -> None:
        self._closed_kw[self._period] = self._demand_kw
        self._period, self._daily_kw = self._label(self._today), {}
        self._billed = self._floor_kw = 0.0
        if ratchet := self._charge["ratchet"]:
            peaks_kw, day = self._closed_kw | ratchet["earlier_peaks_kw"], self._today
            for _ in range(ratchet["periods"]):
                day = self._first_day(day) - _DAY
                held_kw = ratchet["share"] * peaks_kw.get(self._label(day), 0.0)
                self._floor_kw = max(self._floor_kw, held_kw)
        day = self._first_day(self._today)
        while self._label(day) == self._period:
            if self._is_band_day(day):
                self._is_unbilled = True  # once any of its time has passed
                break
            day += _DAY

    def _bill(self) -> None:
        billed_kw, tiers = max(self._demand_kw, self._floor_kw), self._charge["tiers"]
        if tiers:
            fitting = (tier for tier in tiers if billed_kw <= tier["up_to_kw"] + _RESOLUTION_KW)
            owed = next(fitting, tiers[-1])["price"]
        else:
            owed = billed_kw * self._charge["price_per_kw"]
        self._pay(owed - self._billed)
        self._billed, self._is_unbilled = owed, False

    def _label(self, day: date) -> str:
        return day.strftime(_PERIOD_FORMATS[self._charge["period"]])

    def _first_day(self, day: date) -> date:
        return date.fromisoformat(f"{self._label(day)}-01-01"[:10])

    def _is_band_day(self, day: date) -> bool:
        if self._charge["months"] and day.month not in self._charge["months"]:
            return False
        if not self._days:
            return True
        return ("holiday" if day in self._site.holidays else _WEEK[day.weekday()]) in self._days

    def _is_band_hour(self, moment: datetime) -> bool:
        minute = moment.hour * 60 + moment.minute
        return not self._hours or any(
            start <= minute < end if start < end else not end <= minute < start
            for start, end in self._hours
        )


def _days_of(text: str) -> Sequence[str]:
    names = [name.strip() for name in text.lower().replace("\N{EN DASH}", "-").split("-")]
    if len(names) == 1:
        return names
    from_first = (_WEEK * 2)[_WEEK.index(names[0]) :]
    return from_first[: from_first.index(names[1]) + 1]


def _clock_minutes(hours: str) -> tuple[int, int]:
    start, end = (int(clock[:2]) * 60 + int(clock[3:5]) for clock in hours.split("-"))
    return start, end
