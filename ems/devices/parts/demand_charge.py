"""A charge on the highest mean import of a billing period."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from ems.devices.interface.planning import Scope
from ems.devices.interface.terms import Values
from ems.model.expression import Expression
from ems.settings import NonNegative, Positive, PositiveDuration, Settings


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
        measured_kw = scope.state.get("peak_kw", 0) * (periods == scope.state.get("period"))
        billed_kw = np.maximum(measured_kw, self.expected_peak_kw)
        peak = scope.decision(
            "peak_kw", billed_kw, np.maximum(billed_kw, model.highest(bought).max())
        )
        opens = np.diff(periods, prepend=-1) != 0
        rise = peak - (peak.earlier() * ~opens + billed_kw * opens)
        model.at_most(f"{name} peak", bought, peak)
        model.at_most(f"{name} peak stays", -rise, 0.0, when=~opens)
        model.cost("demand_charge", rise * self.price_per_kw)

    def track(self, state: Values, import_kw: float, now: datetime) -> Values:
        """Adds up the present interval, and folds it into the peak when it is over."""
        length_s, now_s = self.averaged_over.total_seconds(), now.timestamp()
        opened_s, last_s = now_s // length_s * length_s, state.get("time", now_s)
        peak_kw, mean_kw = state.get("peak_kw", 0.0), state.get("mean_kw", 0.0)
        if not 0 <= now_s - last_s <= length_s:  # what happened in between is not known
            peak_kw, mean_kw, last_s = max(peak_kw, mean_kw), 0.0, now_s
        if last_s < opened_s:
            peak_kw = max(peak_kw, mean_kw + import_kw * (opened_s - last_s) / length_s)
            mean_kw, last_s = 0.0, opened_s
        period = self._period_of(now)
        return {
            "period": period,
            "peak_kw": peak_kw if state.get("period") == period else 0.0,
            "mean_kw": mean_kw + import_kw * (now_s - last_s) / length_s,
            "time": now_s,
        }
