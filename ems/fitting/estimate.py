"""The result for one figure of one device."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ems.fitting.meters import Meters
from ems.fitting.points import FUEL, counter_of

# Two meters of class 1 can disagree by this much, and no amount of data shows it.
METER_TOLERANCE = 0.02
DRIFT_TOLERANCE = 0.05
MAX_UNCERTAINTY = 0.05
_MAX_RATIO = 3.0  # beyond this a unit is wrong: MJ for kWh is 3.6

Status = Literal["matches", "differs", "measured", "not_estimated"]


class NotEstimatedError(Exception):
    """The data cannot tell a figure. The message says why."""

    def __init__(self, reason: str, missing: Sequence[str] = ()) -> None:
        super().__init__(reason)
        self.missing = tuple(missing)


@dataclass(frozen=True)
class Comparison:
    stated: float | None
    fitted: float
    uncertainty: float
    """Half of the 95% interval, in the figure's own unit. It leaves out the meters' calibration."""
    scale: float | None = None
    """What a tolerance is a share of, if not of the stated value."""

    def differs(self, tolerance: float = METER_TOLERANCE) -> bool:
        if self.stated is None:
            return False
        allowed = tolerance * (self.scale or self.stated) + self.uncertainty
        return abs(self.fitted - self.stated) > allowed


@dataclass(frozen=True)
class Evidence:
    hours: float
    rejected_hours: float
    """Left out as outliers."""
    load_range_kw: tuple[float, float]
    soc_range_percent: tuple[float, float] | None = None


@dataclass(frozen=True)
class Estimate:
    device: str
    figure: str
    value: Comparison | None = None
    """For a curve, its mean over the data, weighted by energy."""
    evidence: Evidence | None = None
    curve: Mapping[float, Comparison] = field(default_factory=dict)
    """By output in kW, where the data show a shape other than the stated one."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    """The device's settings to replace, as a site file has them."""
    note: str = ""
    """What was assumed, or why there is no value."""
    missing: tuple[str, ...] = ()
    drift_tolerance: float = DRIFT_TOLERANCE

    @staticmethod
    def failed(device: str, figure: str, error: NotEstimatedError) -> Estimate:
        return Estimate(device, figure, note=str(error), missing=error.missing)

    @property
    def status(self) -> Status:
        if self.value is None:
            return "not_estimated"
        if self.value.stated is None:
            return "measured"
        return "differs" if self.changes else "matches"

    @property
    def has_drifted(self) -> bool:
        return bool(self.changes and self.value and self.value.differs(self.drift_tolerance))


def require(meters: Meters, names: Sequence[str]) -> None:
    if missing := [name for name in names if name not in meters]:
        words = [f"{counter_of(n)} (or {n})" if n.endswith(FUEL) else n for n in missing]
        points = [counter_of(name) if name.endswith(FUEL) else name for name in missing]
        raise NotEstimatedError(f"there are no values of {' or of '.join(words)}", points)


def check_plausible(ratio: float, points: Sequence[str]) -> None:
    """`ratio` is what the meters show over what the site file says, or the inverse."""
    if not 1 / _MAX_RATIO < ratio < _MAX_RATIO:
        raise NotEstimatedError(
            f"{' and '.join(points)} are too far from the site file to be believed: "
            "check that they are live, and their units and signs"
        )


def check_certain(relative_uncertainty: float) -> None:
    if not relative_uncertainty <= MAX_UNCERTAINTY:
        raise NotEstimatedError(
            f"the data scatter too much: it would be uncertain by more than {MAX_UNCERTAINTY:.0%}"
        )


def rounded(value: float, digits: int = 4) -> float:
    """To significant digits."""
    return float(f"{value:.{digits}g}")
