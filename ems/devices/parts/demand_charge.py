"""A charge on the highest mean import of a billing period."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from ems.devices.interface.planning import Scope
from ems.devices.interface.terms import Values
from ems.model.expression import Expression
from ems.settings import NonNegative, Positive, PositiveDuration, Settings

_OVERSHOOT_SHARE = 0.02  # a peak this little above the target is control's error, and no new target
_LONGEST_SAMPLE_S = 15.0  # over a longer gap, an energy counter is better than a reading
_CLOSING_S = 60.0  # a meter and a device need this long to show a correction
_MAX_COUNTER_RATIO = 3  # to the highest power known: more is a wrong unit or a new counter


class DemandCharge(Settings):
    """A plan pays for raising the period's peak, so it never shaves below what is billed."""

    price_per_kw: Positive
    """For each kW of a period's peak."""
    period: Literal["day", "month", "year"] = "month"
    """By the local calendar."""
    averaged_over: PositiveDuration = timedelta(minutes=15)
    """The meter's interval, over which the daemon averages the measured import."""
    expected_peak_kw: NonNegative = 0
    """A peak that every period reaches anyway, so that its first days are not shaved in vain."""

    def _period_of(self, moment: datetime) -> int:
        months = moment.year * 12 + moment.month
        return {"day": moment.toordinal(), "month": months, "year": moment.year}[self.period]

    def write_equations(self, scope: Scope, bought: Expression) -> None:
        model, name = scope.model, scope.name
        periods = np.array([self._period_of(edge) for edge in model.horizon.edges[:-1]])
        target_kw = scope.state.get("target_kw", scope.state.get("peak_kw", 0))
        measured_kw = target_kw * (periods == scope.state.get("period"))
        billed_kw = np.maximum(measured_kw, self.expected_peak_kw)
        peak = scope.decision(
            "peak_kw", billed_kw, np.maximum(billed_kw, model.highest(bought).max())
        )
        opens = np.diff(periods, prepend=-1) != 0
        rise = peak - (peak.earlier() * ~opens + billed_kw * opens)
        model.at_most(f"{name} peak", bought, peak)
        model.at_most(f"{name} peak stays", -rise, 0.0, when=~opens)
        model.cost("demand_charge", rise * self.price_per_kw)

    def allowed_kw(self, state: Values, target_kw: float, now: datetime) -> float:
        """The import for the rest of the interval that brings its mean to the target."""
        length_s = self.averaged_over.total_seconds()
        if state.get("time", -length_s) // length_s != now.timestamp() // length_s:
            return target_kw
        left_s = length_s - now.timestamp() % length_s
        spare_kws = target_kw * state.get("seen_s", 0.0) - state["mean_kw"] * length_s
        if spare_kws > 0 and left_s <= _CLOSING_S / 2:
            return target_kw  # or a high import would spill into the next interval
        return max(target_kw + spare_kws / max(left_s, _CLOSING_S), 0.0)

    def track(
        self, state: Values, import_kw: float, counter_kwh: float | None, now: datetime
    ) -> Values:
        """Adds up the present interval, and folds it into the peak when it is over."""
        length_s, now_s = self.averaged_over.total_seconds(), now.timestamp()
        opened_s, last_s = now_s // length_s * length_s, state.get("time", now_s)
        peak_kw, mean_kw = state.get("peak_kw", 0.0), state.get("mean_kw", 0.0)
        target_kw, seen_s = state.get("target_kw", peak_kw), state.get("seen_s", 0.0)
        gap_s = now_s - last_s
        since_kw = _mean_since_kw(state, import_kw, counter_kwh, gap_s, length_s)
        if since_kw is None:
            peak_kw, mean_kw, seen_s, last_s, since_kw = max(peak_kw, mean_kw), 0, 0, now_s, 0
        if last_s < opened_s:
            closed_s = (last_s // length_s + 1) * length_s
            peak_kw = max(peak_kw, mean_kw + since_kw * (closed_s - last_s) / length_s)
            peak_kw = max(peak_kw, since_kw * (closed_s < opened_s))
            mean_kw, seen_s, last_s = 0.0, 0.0, opened_s
        # The period before is kept, as the clock may have been wrong and come back to it.
        other = {key: state[key] for key in ("other_period", "other_peak_kw") if key in state}
        if state.get("period") != (period := self._period_of(now)):
            left = (
                {"other_period": state["period"], "other_peak_kw": peak_kw}
                if "period" in state
                else {}
            )
            peak_kw = other["other_peak_kw"] if other.get("other_period") == period else 0.0
            target_kw, other = peak_kw, left
        return {
            **other,
            "period": period,
            "peak_kw": peak_kw,
            "target_kw": peak_kw if peak_kw > (1 + _OVERSHOOT_SHARE) * target_kw else target_kw,
            "mean_kw": mean_kw + since_kw * (now_s - last_s) / length_s,
            "seen_s": seen_s + now_s - last_s,
            "time": now_s,
            "usual_gap_s": min(gap_s, _longest_usual_gap_s(state)),
            "import_kw": import_kw,
            **({} if counter_kwh is None else {"counter_kwh": counter_kwh}),
        }

    def with_peak(self, state: Values, peak_kw: float, now: datetime) -> Values:
        """The state after an operator has corrected the period's peak."""
        return {**state, "period": self._period_of(now), "peak_kw": peak_kw, "target_kw": peak_kw}


def _mean_since_kw(
    state: Values, import_kw: float, counter_kwh: float | None, gap_s: float, length_s: float
) -> float | None:
    """The mean import since the last reading, or None if it is not known.

    A guess errs low, as a peak that is believed too high would be used up for the whole period.
    """
    before_kw = state.get("import_kw", import_kw)
    if 0 <= gap_s <= _LONGEST_SAMPLE_S:
        return import_kw
    if gap_s > 0 and counter_kwh is not None and "counter_kwh" in state:
        counted_kw = (counter_kwh - state["counter_kwh"]) * 3600 / gap_s
        highest_kw = max(before_kw, import_kw, state.get("peak_kw", 0.0))
        if 0 <= counted_kw <= _MAX_COUNTER_RATIO * highest_kw:
            return counted_kw
    if not 0 < gap_s <= length_s:
        return None
    return import_kw if gap_s <= _longest_usual_gap_s(state) else min(before_kw, import_kw)


def _longest_usual_gap_s(state: Values) -> float:
    return max(2 * state.get("usual_gap_s", 0.0), _LONGEST_SAMPLE_S)
