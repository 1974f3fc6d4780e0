"""A charge on the highest mean import of a billing period."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from ems.devices.interface.terms import Values
from ems.devices.parts.billing import interval_meter
from ems.devices.parts.billing.highest_days import HighestDays
from ems.devices.parts.billing.peak_record import (
    OTHER,
    PeakRecord,
    earlier_peaks_kw,
    earlier_values,
    is_record_key,
)
from ems.devices.parts.billing.periods import (
    Period,
    first_day,
    parse_period,
    period_number,
    period_start,
)
from ems.devices.parts.billing.rates import Ratchet, Tier
from ems.devices.parts.time_band import TimeBand
from ems.model.arrays import Bools, Floats, Ints
from ems.settings import NonNegative, Number, Positive, PositiveDuration, SettingError

if TYPE_CHECKING:
    import pandas as pd

PAID, LATER_PAID = "paid_kw", "later_paid_kw"
"""In the state that a plan starts from: levels that it takes as paid for, now and later."""
_ROUNDING_KW = 1e-6  # a mean that is on an edge must not pass it by rounding
_CLIFF_SHARE = 0.05  # of an edge: control takes this much more to cost the next tier
_SHORTEST_DAYS = {"day": 1, "month": 28, "year": 365}


class DemandCharge(TimeBand):
    """A charge on each period's peak: see [tariffs](tariffs.md#demand-charges)."""

    name: str = ""
    """Tells several charges apart. Without one, a charge goes by its number in the list."""
    price_per_kw: Positive | None = None
    """For each kW of a period's peak. Give this or `tiers`."""
    tiers: tuple[Tier, ...] = ()
    """Rising steps of the peak, each with its price."""
    highest_days: int = Field(1, strict=True, ge=1)
    """The billed peak is the mean of this many of the period's highest daily peaks."""
    period: Period = "month"
    """By the local calendar."""
    averaged_over: PositiveDuration = timedelta(minutes=15)
    """The meter's interval, over which the daemon averages the measured import."""
    expected_peak_kw: NonNegative = 0
    """A peak that every period reaches anyway, so that its first days are not shaved in vain."""
    tier_margin: Number = Field(0.005, ge=0, le=0.2)
    """Plans and control stay below a tier's edge by this share of the import."""
    ratchet: Ratchet | None = None

    _holidays: Container[date] = PrivateAttr(())

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if name and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
            raise ValueError("a name begins with a letter, and has only letters, digits, _ and -")
        return name

    @model_validator(mode="after")
    def _check_prices(self) -> Self:
        if self.price_per_kw is None and not self.tiers:
            raise ValueError("needs price_per_kw or tiers")
        if self.tiers and self.price_per_kw:
            raise SettingError("tiers", "cannot go with price_per_kw: list two demand charges")
        if self.tiers and self.ratchet:
            raise SettingError("ratchet", "needs price_per_kw, and cannot go with tiers")
        for index, (below, tier) in enumerate(pairwise(self.tiers), 1):
            if tier.up_to_kw <= below.up_to_kw:
                cause = f"must be above that of the tier before ({below.up_to_kw:g} kW)"
                raise SettingError(("tiers", index, "up_to_kw"), cause)
            if tier.price <= below.price:
                cause = f"is the whole charge, so it must exceed the one before ({below.price:g})"
                raise SettingError(("tiers", index, "price"), cause)
        return self

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.highest_days > (most := _SHORTEST_DAYS[self.period]):
            raise SettingError("highest_days", f"can be at most {most} in a {self.period}")
        for text in self.ratchet.earlier_peaks_kw if self.ratchet else ():
            try:
                parse_period(self.period, text)
            except ValueError as error:
                raise SettingError(("ratchet", "earlier_peaks_kw", text), str(error)) from None
        return self

    def with_holidays(self, holidays: Container[date]) -> Self:
        charge = self.model_copy()
        charge._holidays = holidays
        return charge

    # When it applies.

    def applies(self, times: pd.DatetimeIndex) -> Bools:
        """For times in the site's zone. A meter's interval counts if its start does."""
        return self.fits(times, self._holidays)

    def applies_now(self, now: datetime) -> bool:
        """Whether the meter's present interval counts."""
        return self._counts(now.timestamp() // self.interval_s * self.interval_s, now)

    def _counts(self, start_s: float, now: datetime) -> bool:
        return self.is_always or self.fits_moment(
            datetime.fromtimestamp(start_s, now.tzinfo), self._holidays
        )

    @property
    def interval_s(self) -> float:
        return self.averaged_over.total_seconds()

    def period_of(self, day: date) -> int:
        return period_number(self.period, day)

    def period_end(self, now: datetime) -> datetime:
        return period_start(self.period, self.period_of(now) + 1, now.tzinfo)

    def is_billed(self, period: int) -> bool:
        """A period with no time in the band costs nothing."""
        return bool(self.open_days(period_start(self.period, period, None), 1))

    def open_days(self, now: datetime, most: int) -> list[int]:
        """The ordinals of the period's next days with time in the band, from `now` on."""
        today, minute, found = now.toordinal(), now.hour * 60 + now.minute, list[int]()
        for day in range(today, first_day(self.period, self.period_of(now) + 1).toordinal()):
            if len(found) == most:
                break
            if self.fits_day(date.fromordinal(day), self._holidays, minute * (day == today)):
                found.append(day)
        return found

    # What it costs.

    def tier_of(self, demand_kw: Floats | float) -> Ints:
        edges_kw = [tier.up_to_kw + _ROUNDING_KW for tier in self.tiers[:-1]]
        return np.asarray(np.searchsorted(edges_kw, demand_kw))

    def price_of(self, billed_kw: Floats | float) -> Floats:
        if self.price_per_kw:
            return np.asarray(self.price_per_kw * billed_kw, dtype=float)
        return np.asarray(np.take([tier.price for tier in self.tiers], self.tier_of(billed_kw)))

    def billed_kw(self, state: Values, now: datetime) -> float:
        """The period's billed demand so far, with what the present interval has made certain."""
        record, period = self.record(state, now), self.period_of(now)
        if self.applies_now(now):
            bought_kws = interval_meter.so_far(state, now.timestamp(), self.interval_s)[0]
            record = record.with_interval(now.toordinal(), bought_kws / self.interval_s)
        floor_kw = self.floor_kw(self.earlier_kw(state, period), period)
        return max(record.mean_kw, floor_kw) * self.is_billed(period)

    def owed(self, state: Values, now: datetime) -> float:
        """What the period costs if nothing more is bought."""
        is_billed = self.is_billed(self.period_of(now))
        return float(self.price_of(self.billed_kw(state, now))) * is_billed

    def bill(self, state: Values, level_kw: Floats, now: datetime) -> Floats:
        """What the period costs, now and through a ratchet, if its other days reach a level."""
        period, days = self.period_of(now), self.days_at(self.record(state, now), now)
        if not self.is_billed(period):
            return np.zeros(np.shape(level_kw))
        demand_kw = np.maximum(days.mean_at_kw(level_kw), self.expected_peak_kw)
        earlier_kw = self.earlier_kw(state, period)
        cost = self.price_of(np.maximum(demand_kw, self.floor_kw(earlier_kw, period)))
        if self.ratchet:
            for paid_kw in self.later_paid_kw(earlier_kw, period, self.expected_peak_kw).values():
                cost = cost + self.price_of(np.maximum(self.ratchet.share * demand_kw - paid_kw, 0))
        return cost

    def free_levels_kw(self, state: Values, now: datetime) -> Floats:
        """The highest level for the period's other days at no more cost, and in dearer tiers."""
        period, days = self.period_of(now), self.days_at(self.planned_record(state, now), now)
        demand_kw = max(days.mean_kw, self.expected_peak_kw)
        if self.tiers:
            tiers = self.tiers[int(self.tier_of(demand_kw)) :]
            edges_kw = [max(tier.up_to_kw, demand_kw) for tier in tiers]
            return np.array([days.level_kw(kw) / (1 + self.tier_margin) for kw in edges_kw])
        free_kw = self.ratchet_free_kw(
            self.earlier_kw(state, period), period, self.expected_peak_kw
        )
        return np.array([days.level_kw(max(demand_kw, free_kw))])

    def raising_price_per_kwh(self, level_kw: float) -> float:
        """What control takes a kWh above the level to cost."""
        if self.price_per_kw:
            per_kw = self.price_per_kw / self.highest_days
        elif len(self.tiers) > 1:
            steps = list(pairwise(self.tiers))
            tier, dearer = next((s for s in steps if level_kw <= s[0].up_to_kw), steps[-1])
            per_kw = (dearer.price - tier.price) / (_CLIFF_SHARE * tier.up_to_kw)
        else:
            per_kw = 0.0
        return per_kw * 3600 / self.interval_s

    # The ratchet.

    def earlier_kw(self, state: Values, period: int) -> dict[int, float]:
        """The demand of the periods before one, by their numbers."""
        if not self.ratchet:
            return {}
        peaks_kw = earlier_peaks_kw(state)
        if "period" in state:
            last = PeakRecord.read(state, int(state["period"]), self.highest_days)
            peaks_kw[last.period] = last.mean_kw
        for text, kw in self.ratchet.earlier_peaks_kw.items():
            peaks_kw[parse_period(self.period, text)] = kw
        return {each: kw for each, kw in peaks_kw.items() if each < period}

    def floor_kw(self, peaks_kw: Mapping[int, float], period: int) -> float:
        return self.ratchet.floor_kw(peaks_kw, period) if self.ratchet else 0.0

    def later_paid_kw(
        self, peaks_kw: Mapping[int, float], period: int, expected_kw: float
    ) -> dict[int, float]:
        """What each later period that this one's peak can reach is billed for anyway."""
        later = range(period + 1, period + 1 + (self.ratchet.periods if self.ratchet else 0))
        return {
            each: max(self.floor_kw(peaks_kw, each), expected_kw)
            for each in later
            if self.is_billed(each)
        }

    def ratchet_free_kw(
        self, peaks_kw: Mapping[int, float], period: int, expected_kw: float
    ) -> float:
        """The demand that earlier peaks have paid for, in this period and in all that follow."""
        if not self.ratchet:
            return 0.0
        later_kw = self.later_paid_kw(peaks_kw, period, expected_kw).values()
        return min([self.floor_kw(peaks_kw, period), *(kw / self.ratchet.share for kw in later_kw)])

    # What has been measured.

    def record(self, state: Values, now: datetime) -> PeakRecord:
        return PeakRecord.read(state, self.period_of(now), self.highest_days)

    def planned_record(self, state: Values, now: datetime) -> PeakRecord:
        """A tier's edge does not creep up with control's errors, so there they all count."""
        record = self.record(state, now)
        return record if self.tiers else record.without_overshoot()

    def days_at(self, record: PeakRecord, now: datetime) -> HighestDays:
        # One more than count, as today may stand above the level.
        open_days = self.open_days(now, self.highest_days + 1)
        return HighestDays(
            self.highest_days,
            tuple(kw for day, kw in record.days_kw.items() if day not in open_days),
            tuple(record.days_kw.get(day, 0.0) for day in open_days),
        )

    def allowed_kw(self, state: Values, target_kw: float, now: datetime) -> float:
        """The import for the rest of the interval that brings its mean to the target."""
        return interval_meter.allowed_kw(state, target_kw, now.timestamp(), self.interval_s)

    def track(
        self, state: Values, import_kw: float, counter_kwh: float | None, now: datetime
    ) -> Values:
        """Adds up the present interval, and folds it into the peaks when it is over."""
        length_s, period = self.interval_s, self.period_of(now)
        interval, closed = interval_meter.add_reading(
            state, import_kw, counter_kwh, now.timestamp(), length_s
        )
        if "period" not in state:
            return {"period": period, "peak_kw": 0.0, "target_kw": 0.0, **interval}
        if not closed and state["period"] == period:
            after = {**state, **interval}
            if counter_kwh is None:
                after.pop("counter_kwh", None)
            return after
        record = PeakRecord.read(state, int(state["period"]), self.highest_days)
        for start_s, count, mean_kw in closed:
            if all(self._counts(start_s + n * length_s, now) for n in range(count)):
                day = datetime.fromtimestamp(start_s, now.tzinfo).toordinal()
                record = record.with_interval(day, mean_kw)
        present = record if record.period == period else self.record(state, now)
        return self._peaks(state, record, present) | interval

    def with_peak(self, state: Values, peak_kw: float | Sequence[float], now: datetime) -> Values:
        """The state after an operator has corrected the billed peak, or each highest day's."""
        period, count = self.period_of(now), self.highest_days
        days_kw = peak_kw if isinstance(peak_kw, Sequence) else [peak_kw] * count
        last = PeakRecord.read(state, int(state.get("period", period)), count)
        interval = {key: value for key, value in state.items() if not is_record_key(key)}
        return self._peaks(state, last, PeakRecord.stated(period, count, days_kw)) | interval

    def _peaks(self, state: Values, last: PeakRecord, present: PeakRecord) -> dict[str, float]:
        """The state's peaks, as `present` follows `last`, in the same period or in another."""
        earlier_kw = earlier_peaks_kw(state)
        if last.period == present.period:
            other = {key: value for key, value in state.items() if key.startswith(OTHER)}
        else:
            other, reach = last.values(OTHER), self.ratchet.periods if self.ratchet else -1
            earlier_kw = {
                each: kw
                for each, kw in (earlier_kw | {last.period: last.mean_kw}).items()
                if min(abs(each - last.period), abs(each - present.period)) <= reach
            }
        return other | earlier_values(earlier_kw) | present.values()
