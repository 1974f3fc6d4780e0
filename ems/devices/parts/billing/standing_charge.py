"""What a grid connection costs whether or not it is used."""

from __future__ import annotations

import numpy as np

from ems.devices.parts.billing.periods import Period, period_number, period_seconds
from ems.model.arrays import Floats
from ems.model.horizon import Horizon
from ems.settings import NonNegative, Settings


class StandingCharge(Settings):
    """Fixed fees. They add up, and each is spread evenly over its period of the local calendar."""

    per_day: NonNegative = 0
    """For each day."""
    per_month: NonNegative = 0
    """For each month."""
    per_year: NonNegative = 0
    """For each year."""

    def price_per_h(self, horizon: Horizon) -> Floats:
        prices: dict[Period, float]
        prices = {"day": self.per_day, "month": self.per_month, "year": self.per_year}
        _, firsts, day_of_step = np.unique(horizon.days, return_index=True, return_inverse=True)
        per_h = np.zeros(len(firsts))
        for index, edge in enumerate(horizon.edges[first] for first in firsts):
            for period, price in prices.items():
                start_s, end_s = period_seconds(period, period_number(period, edge), edge.tzinfo)
                per_h[index] += price * 3600 / (end_s - start_s)
        return per_h[day_of_step]
