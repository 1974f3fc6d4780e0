"""Corrected efficiency curves, in the forms that a site file takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ems.devices.parts.efficiency import EfficiencyCurve
from ems.fitting.estimate import rounded
from ems.model.arrays import Floats

_TABLE_SIZES = (6, 8, 11, 15, 21, 30)
_TABLE_ERROR = 0.003


def scaled(curve: EfficiencyCurve, factor: float) -> Any:
    """In the form that the user chose."""
    if law := curve.logarithmic:
        rated = rounded(law.rated * factor)
        return {"logarithmic": law.model_dump(exclude_unset=True) | {"rated": rated}}
    if curve.table:
        return {"table": [[kw, rounded(value * factor)] for kw, value in curve.table]}
    first, *others = curve.polynomial or ()
    if not others:
        return rounded(first * factor)
    # The terms largely cancel, so they need more digits than their sum.
    return {"polynomial": [rounded(each * factor, 6) for each in (first, *others)]}


def tabulated(efficiency: Callable[[Floats], Floats], min_kw: float, max_kw: float) -> Any:
    """The shortest table that follows a curve from the least load to the rating."""
    checked_kw = np.linspace(max(min_kw, 0.05 * max_kw), max_kw, 100)
    for size in _TABLE_SIZES:
        loads_kw = np.unique([rounded(kw) for kw in np.linspace(min_kw, max_kw, size)])
        pairs = zip(loads_kw.tolist(), map(rounded, efficiency(loads_kw)), strict=True)
        setting = {"table": [list(pair) for pair in pairs]}
        table = EfficiencyCurve.model_validate(setting).over(max_kw)
        if np.abs(table.value(checked_kw) / efficiency(checked_kw) - 1).max() < _TABLE_ERROR:
            break
    return setting
