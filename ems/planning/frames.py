"""Time-indexed tables to and from JSON, without loss."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd


def frame_to_json(frame: pd.DataFrame) -> dict[str, Any]:
    return {
        "time": [moment.isoformat() for moment in frame.index],
        "columns": {
            str(name): [None if math.isnan(value) else value for value in frame[name].tolist()]
            for name in frame.columns
        },
    }


def frame_from_json(stored: dict[str, Any], timezone: str) -> pd.DataFrame:
    index = pd.DatetimeIndex(pd.to_datetime(stored["time"], utc=True, format="ISO8601"))
    return pd.DataFrame(
        stored["columns"], index=index.tz_convert(timezone).rename("time"), dtype=float
    )
