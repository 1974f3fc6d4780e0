"""The plainest forecast: as it was the last time that the clock showed this hour."""

from __future__ import annotations

from datetime import tzinfo

import pandas as pd


def as_on_earlier_days(known: pd.DataFrame, index: pd.DatetimeIndex, zone: tzinfo) -> pd.DataFrame:
    """`known` at these steps; where it has no value, its latest earlier one at that local time."""
    if known.empty:
        return known.reindex(index)
    table = known.reindex(pd.DatetimeIndex(known.index).union(index))
    local = pd.DatetimeIndex(table.index).tz_convert(zone)
    filled = table.groupby((local.hour * 60 + local.minute).to_numpy()).ffill()
    # The day of the spring change lacks an hour, and may be the only one known.
    an_hour = max(int((table.index < table.index[0] + pd.Timedelta(hours=1)).sum()), 1)
    has_later_value = filled.bfill(limit=an_hour).notna()
    return filled.fillna(filled.ffill(limit=an_hour).where(has_later_value)).reindex(index)
