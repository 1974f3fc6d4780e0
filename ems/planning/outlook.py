"""What is known beyond a plan's one forecast: later days, likely errors and the recent past."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from ems.model.arrays import Floats

OUTLOOK_LENGTH = timedelta(days=3)
PAST_LENGTH = timedelta(days=28)


@dataclass(frozen=True, eq=False)
class Outlook:
    forecast: pd.DataFrame
    """Every series that the site needs, by step in UTC and without gaps, from the plan's first
    step for `OUTLOOK_LENGTH`. Where the plan has a forecast of its own, that one counts."""
    errors: Mapping[str, Floats]
    """By series: what to add to the forecast, with a row for each scenario and a column for each
    step. Scenarios are equally likely, and the same row of all series belongs together."""
    past: pd.DataFrame
    """Every series by step in UTC, for the `PAST_LENGTH` before the forecast. NaN if unknown."""
