"""The series that a site's plans need, and the inputs that they can be derived from."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ems.devices.interface.planning import SeriesNeed
from ems.forecast.tariffs import tariff_inputs
from ems.model.arrays import Bools
from ems.site.schema import Site


class RequiredSeries:
    def __init__(self, site: Site) -> None:
        needs, tariffs = site.series_needs(site.planning.strategy), tariff_inputs(site)
        self.needed = tuple(dict.fromkeys(need.name for need in needs))
        inputs = {need.name: need.alternative for need in needs if need.alternative} | tariffs
        self.inputs = {name: [each.name for each in own] for name, own in inputs.items()}
        """The inputs of each derivable series: the weather, or the market price."""
        usable = [*needs, *(each for own in inputs.values() for each in own)]
        self.usable: list[SeriesNeed] = list(dict.fromkeys(usable))
        observed = {
            name
            for device in site.devices.values()
            for name in device.observed(dict.fromkeys(device.quantities, 0.0))
        }
        self.measured = {need.name: need for need in needs if need.name in observed}

    def lacks(self, table: pd.DataFrame, name: str) -> Bools:
        """A mask of the steps that have neither the series nor all of its inputs."""
        lacking = np.isnan(table[name].to_numpy())
        if name in self.inputs:
            lacking &= np.isnan(table[self.inputs[name]].to_numpy(dtype=float)).any(axis=1)
        return np.asarray(lacking)

    def lacking_in_first_step(self, table: pd.DataFrame) -> list[str]:
        return [name for name in self.needed if self.lacks(table, name)[0]]

    def lacks_any(self, table: pd.DataFrame) -> Bools:
        lacking = np.zeros(len(table), dtype=bool)
        for name in self.needed:
            lacking |= self.lacks(table, name)
        return lacking
