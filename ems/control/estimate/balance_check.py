"""Finds the one meter whose scale or sign keeps an area's flows from adding up to nothing.

Each meter in turn is supposed to read a fixed multiple of the truth. It is named if that explains
the samples, and neither another meter nor a steady unmetered load explains them as well.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ems.model.arrays import Floats

_SAMPLES_KEPT = 90
_MIN_SAMPLES = 3
_CLOSES_WITHIN = 0.06  # of the power that passes through: losses and the meters' own errors
_GROSS_ERROR = 0.15
_AGREEING_SHARE = 0.7
_FORGOTTEN_BELOW_SHARE = 0.2
_FIXED_AFTER_SAMPLES = 10
_DOUBTED_AFTER_SAMPLES = 25
_TOLERATED_FACTORS = (0.75, 1.33)
_REVERSED_FACTORS = (-1.1, -0.9)
_MOVES_AGREE_WITHIN = 0.2
_BEYOND_RATING = 1.3


class Meter(NamedTuple):
    device: str
    quantity: str
    sign: int
    """Of its flow into the area."""
    min_kw: float
    """With `max_kw`, what that flow can be."""
    max_kw: float


class Finding(NamedTuple):
    meter: int
    factor: float
    """The reading over the truth."""
    is_certain: bool = True
    """Else it is only the most harmful of several explanations."""

    @property
    def is_reversed(self) -> bool:
        return _REVERSED_FACTORS[0] < self.factor < _REVERSED_FACTORS[1]


class BalanceCheck:
    def __init__(
        self,
        meters: Sequence[Meter],
        grids: Sequence[int],
        loads: Sequence[int],
        floor_kw: float,
        late_samples: int,
        lapse_samples: int,
    ) -> None:
        """Flows below `floor_kw` tell nothing, and a late meter may be off for `late_samples`.

        A finding lapses once the flows have added up for `lapse_samples`.
        """
        self._lapse_samples, self._closing_samples = lapse_samples, 0
        self._lasting_samples = min(max(2 * late_samples, _MIN_SAMPLES), _SAMPLES_KEPT // 2)
        self._grids = grids
        self._doubted = set(grids)
        """The meters that may be suspected without proof: once, as that has its own harm."""
        self._meters, self._loads, self._floor_kw = meters, list(loads), floor_kw
        self._samples: deque[Sequence[float]] = deque(maxlen=_SAMPLES_KEPT)
        self._count = 0
        self.finding: Finding | None = None

    def add(
        self, flows_kw: Sequence[float], *, is_starting: bool, move_ratio: float | None
    ) -> None:
        """`move_ratio` is what the grid's meter has shown of our moves, over the devices'."""
        self._samples.append(flows_kw)
        self._count += 1
        through_kw = max(sum(map(abs, flows_kw)) / 2, self._floor_kw)
        is_off = abs(sum(flows_kw)) > _GROSS_ERROR * through_kw
        self._closing_samples = 0 if is_off else self._closing_samples + 1
        if self.finding and self._closing_samples > self._lapse_samples:
            self.forget()
        if self._count < _MIN_SAMPLES or not (is_starting or self._count % _MIN_SAMPLES == 0):
            return
        samples_kw = np.array(self._samples) if self.finding or is_off else None
        if samples_kw is None:
            return
        if self.finding and self._is_disproved(samples_kw, self.finding):
            self._doubted.discard(self.finding.meter)
            self.finding = None
        if is_off and not (self.finding and self.finding.is_certain):
            self.finding = self._search(samples_kw, is_starting, move_ratio) or self.finding

    def forget(self) -> None:
        self.finding, self._count = None, 0
        self._samples.clear()

    def _errors(self, flows_kw: Floats, finding: Finding) -> Floats:
        """How far each sample is from closing once the meter is corrected."""
        corrected_kw = flows_kw.copy()
        corrected_kw[:, finding.meter] /= finding.factor
        return np.asarray(abs(corrected_kw.sum(1)) / self._through_kw(corrected_kw))

    def _through_kw(self, flows_kw: Floats) -> Floats:
        return np.asarray(np.maximum(abs(flows_kw).sum(1) / 2, self._floor_kw))

    def is_fixed(self, finding: Finding) -> bool:
        """Whether the latest samples add up as they are read, and not once corrected."""
        if len(self._samples) < _FIXED_AFTER_SAMPLES:
            return False
        flows_kw = np.array(list(self._samples)[-_FIXED_AFTER_SAMPLES:])
        as_read, corrected = (
            self._errors(flows_kw, f) for f in (finding._replace(factor=1), finding)
        )
        return bool(as_read.max() <= _CLOSES_WITHIN < corrected.min())

    def _is_disproved(self, flows_kw: Floats, finding: Finding) -> bool:
        fits = self._errors(flows_kw, finding) <= _CLOSES_WITHIN
        recent = fits if finding.is_certain else fits[-_DOUBTED_AFTER_SAMPLES:]
        is_enough = not finding.is_certain or len(fits) == _SAMPLES_KEPT
        return self.is_fixed(finding) or bool(is_enough and recent.mean() < _FORGOTTEN_BELOW_SHARE)

    def _search(
        self, flows_kw: Floats, is_starting: bool, move_ratio: float | None
    ) -> Finding | None:
        gaps_kw, through_kw = flows_kw.sum(1), self._through_kw(flows_kw)
        is_off = abs(gaps_kw) > _CLOSES_WITHIN * through_kw
        flows_kw, gaps_kw, through_kw = flows_kw[is_off], gaps_kw[is_off], through_kw[is_off]
        if len(gaps_kw) < _MIN_SAMPLES:
            return None
        errors = {each: self._errors(flows_kw, each) for each in self._suspects(flows_kw)}
        typical = {f: float(np.quantile(each, _AGREEING_SHARE)) for f, each in errors.items()}
        fitting = [each for each in errors if typical[each] <= _CLOSES_WITHIN]
        # One operating point is enough for a reversed meter, unless a modest unmetered load would
        # look the same. Only at start-up, or a passing coincidence would do.
        reversed_ones = [each for each in fitting if each.is_reversed]
        is_impossible = not 0 < gaps_kw[-1] < -flows_kw[-1, self._loads].sum()
        if is_starting and is_impossible and is_off.all() and len(reversed_ones) == 1:
            return reversed_ones[0] if errors[reversed_ones[0]].max() <= _CLOSES_WITHIN else None
        fitting = [each for each in fitting if self._is_borne_out(each, errors[each], flows_kw)]
        if not fitting:
            return None
        best = min(fitting, key=lambda each: np.minimum(errors[each], _GROSS_ERROR).sum())
        rivals = [abs(gaps_kw - np.median(gaps_kw)) / through_kw]
        rivals += [each for finding, each in errors.items() if finding != best]
        fits = errors[best] <= typical[best] + 0.01
        refutes = (fits & (each > 4 * typical[best] + _CLOSES_WITHIN / 2) for each in rivals)
        is_alone = all(each.sum() >= _MIN_SAMPLES for each in refutes)
        if is_alone:
            # Loads without a meter could explain any supply that is too much, but not our moves.
            if best.meter in self._loads:
                is_proven = best.factor < 0
            else:
                seen = move_ratio and (move_ratio if best.meter in self._grids else 1 / move_ratio)
                is_proven = math.isclose(seen or 0.0, best.factor, rel_tol=_MOVES_AGREE_WITHIN)
            is_proven |= bool(np.median(gaps_kw) < 0)
            is_gross = not _TOLERATED_FACTORS[0] < best.factor < _TOLERATED_FACTORS[1]
            return best if is_proven and is_gross else None
        # More is drawn than is supplied, which no unmetered load explains.
        if gaps_kw.max() < 0:
            for each in fitting:
                if each.meter in self._doubted and abs(each.factor) < _TOLERATED_FACTORS[0]:
                    return each._replace(is_certain=False)
        return None

    def _is_borne_out(self, finding: Finding, errors: Floats, flows_kw: Floats) -> bool:
        """For longer than a late meter lags, or by a device's meter that mirrors a whole move."""
        fits = errors <= _CLOSES_WITHIN
        readings_kw = flows_kw[:, finding.meter]
        is_mirrored = finding.is_reversed and finding.meter not in self._grids and fits.all()
        has_varied = np.ptp(readings_kw) > _GROSS_ERROR * abs(readings_kw).max()
        return bool(fits.sum() >= self._lasting_samples or (is_mirrored and has_varied))

    def _suspects(self, flows_kw: Floats) -> list[Finding]:
        implied_kw = flows_kw - flows_kw.sum(1, keepdims=True)
        suspects = []
        for index, meter in enumerate(self._meters):
            true_kw = implied_kw[:, index]
            is_possible = (true_kw >= _BEYOND_RATING * meter.min_kw) & (abs(true_kw) > 1e-9)
            is_possible &= true_kw <= _BEYOND_RATING * meter.max_kw
            if is_possible.mean() >= _AGREEING_SHARE:
                factor = float(np.median(flows_kw[is_possible, index] / true_kw[is_possible]))
                suspects += [Finding(index, factor)] if factor else []
        return suspects
