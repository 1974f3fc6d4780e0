"""Builds the outlook that a plan hedges against. No input or output."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from ems.data.series import steps_from
from ems.devices.kinds.pv import Pv
from ems.devices.parts.renewable import Renewable
from ems.forecast.learning import priors
from ems.forecast.learning.continuation import continued
from ems.forecast.learning.days import DAY, Days, Ints, Rows, day_of
from ems.forecast.learning.scenarios import Scenarios
from ems.forecast.learning.track_record import TrackRecord
from ems.forecast.required_series import RequiredSeries
from ems.model.arrays import Floats
from ems.planning.outlook import OUTLOOK_LENGTH, PAST_LENGTH, Outlook
from ems.site.schema import Site


def natures_of(site: Site) -> dict[str, priors.Nature]:
    """The nature of each series that the site measures."""
    natures = dict.fromkeys(RequiredSeries(site).measured, priors.LOAD)
    renewables = [each for each in site.devices.values() if isinstance(each, Renewable)]
    for each in sorted(renewables, key=lambda each: each.max_power_kw):
        nature = priors.sun if isinstance(each, Pv) else priors.wind
        natures[each.series] = nature(each.max_power_kw)
    return natures


def loads_of(site: Site) -> list[str]:
    """The measured series that may depend on the air temperature."""
    return [name for name, nature in natures_of(site).items() if nature is priors.LOAD]


class OutlookBuilder:
    def __init__(self, site: Site) -> None:
        self._site, self._natures = site, natures_of(site)
        self._needs = site.series_needs(site.planning.strategy)
        self.steps_back = PAST_LENGTH // site.planning.step
        self.steps_ahead = OUTLOOK_LENGTH // site.planning.step
        self._scenarios: tuple[TrackRecord, Scenarios] | None = None

    def build(self, first_step: datetime, known: Rows, record: TrackRecord) -> Outlook:
        """`known` has the `steps_back` before `first_step`, then forecasts for `steps_ahead`.

        A forecast that stops early is continued. Raises ValueError for a series with no value.
        """
        step, back = self._site.planning.step, self.steps_back
        forecast = self._completed(known)
        errors = self.scenarios(record).errors(forecast, known.clock[back:])
        index = steps_from(first_step - PAST_LENGTH, step, back + self.steps_ahead)
        past = {name: known.values[name][:back] for name in forecast}
        return Outlook(as_table(forecast, index[back:]), errors, as_table(past, index[:back]))

    def scenarios(self, record: TrackRecord) -> Scenarios:
        if self._scenarios is None or self._scenarios[0] is not record:
            self._scenarios = record, Scenarios(record, self._natures, self._site.holidays)
        return self._scenarios[1]

    def _completed(self, known: Rows) -> dict[str, Floats]:
        step, back = self._site.planning.step, self.steps_back
        first, last = (day_of(known.clock[at], step) for at in (0, -1))
        days = Days(first - DAY, (last - first).days + 3, step)
        cells = days.cells(known.clock)
        weekdays: Ints | None = None
        forecast: dict[str, Floats] = {}
        for need in self._needs:
            values = known.values[need.name]
            ahead = forecast.get(need.name, values[back:])
            if np.isnan(ahead).any():
                weekdays = days.weekdays(self._site.holidays) if weekdays is None else weekdays
                guess = continued(days.table(cells, values), weekdays)[cells[back:]]
                if np.isnan(guess).any():
                    raise ValueError(f"nothing is known of {need.name}")
                ahead = np.where(np.isnan(ahead), guess, ahead)
            forecast[need.name] = ahead.clip(need.lowest, need.highest)
        return forecast


def as_table(columns: Mapping[str, Floats], index: pd.DatetimeIndex) -> pd.DataFrame:
    """From one array, which is several times faster than column by column."""
    values = np.array([*columns.values()]).reshape(len(columns), len(index))
    return pd.DataFrame(values.T, index, pd.Index(list(columns)))
