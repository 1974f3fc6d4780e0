"""Scenarios of forecast errors: an analogue ensemble of the site's own past days."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from ems.forecast.learning.bias import Bias
from ems.forecast.learning.days import SATURDAY, Days, Ints, smoothed
from ems.forecast.learning.priors import Nature, prior_paths
from ems.forecast.learning.track_record import TrackRecord
from ems.forecast.nowcast import DECAY_TIME
from ems.model.arrays import Bools, Floats

SCENARIOS = 64

_DAYS_AHEAD = 5  # three days from any time of today, also when the clock changes
_WEEK = 7
# Each of these counts as much against a day as a forecast that differs by the usual error.
_AGE_DAYS = 45.0
_OTHER_DAY_TYPE = 1.0
_RECENT_DAYS = 42
_PRIOR_DAYS = 2.0
_CLEAR_DAYS = 21
_CLEAR_MARGIN = 1.05
_LAGS_H = (0.25, 0.5, 1, 2, 4, 8, 16, 24)
_FORGOTTEN_H = 48.0
_WIDENING = 0.1  # at a day's lead
_TINY = 1e-9


@dataclass(frozen=True)
class _Series:
    """One series' past errors, and what is worked out from them once a day."""

    nature: Nature
    errors: Floats
    expected: Floats
    """Both are flattened tables that run on past yesterday with the days of a week earlier."""
    days_known: float
    deviation_kw: Floats
    """By time of day."""
    correlation: Floats
    """By lag in steps."""
    ceiling_kw: Floats
    """By time of day."""
    bias: Bias

    @staticmethod
    def of(measured: Floats, expected: Floats, nature: Nature, is_day_off: Bools) -> _Series:
        errors, slots = measured - expected, measured.shape[1]
        recent = errors[np.isfinite(errors).any(axis=1)][-_RECENT_DAYS:]
        squares = np.nan_to_num(recent**2).sum(axis=0, keepdims=True)
        counts = np.isfinite(recent).sum(axis=0, keepdims=True).astype(float)
        deviation = np.sqrt(smoothed(squares, 0.5) / np.maximum(smoothed(counts, 0.5), _TINY))[0]
        days_known = float(counts.sum()) / slots
        return _Series(
            nature,
            _run_on(errors),
            _run_on(expected),
            days_known,
            deviation,
            _correlation(recent, deviation, days_known, nature),
            _ceiling_kw(measured, nature),
            Bias.of(measured, expected, is_day_off & (not nature.follows_sun)),
        )

    def distance(self, cells: Ints, forecast: Floats) -> Floats:
        """How far each row's forecast was from this one, in multiples of the usual error."""
        squares = (self.expected[cells] - forecast) ** 2
        known = np.isfinite(squares)
        mean = np.where(known, squares, 0.0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        usual = (self.deviation_kw**2).mean() + (0.01 * forecast.mean()) ** 2 + _TINY
        return np.asarray(np.sqrt(mean / usual))


class Scenarios:
    """Made once a day. The result depends on the arguments alone."""

    def __init__(
        self, record: TrackRecord, natures: Mapping[str, Nature], holidays: Container[date]
    ) -> None:
        days, self._days, self._external = record.days, record.days, record.external
        weekdays = Days(days.first, days.count + _DAYS_AHEAD, days.step).weekdays(holidays)
        self._is_day_off = weekdays >= SATURDAY
        self._series = {
            name: _Series.of(record.measured[name], record.expected[name], nature, self._is_day_off)
            for name, nature in natures.items()
        }

    def errors(
        self, forecast: Mapping[str, Floats], clock: Ints, *, has_reading: bool = True
    ) -> dict[str, Floats]:
        """What to add to the forecast of the steps of `clock`, which begin today.

        The forecast knows the step before them and, if `has_reading`, a reading in the first.
        """
        slots = self._days.slots
        ahead = self._days.cells(clock) - self._days.count * slots
        analogues = self._analogues(forecast, ahead[:slots])
        offsets = np.append(ahead[0] - 1, ahead)
        errors = {}
        for name in self._series.keys() & forecast.keys():
            series, kw = self._series[name], forecast[name]
            paths, deviation_kw = self._paths(name, analogues, offsets, np.append(kw[0], kw))
            corrected = series.correlation
            if name in self._external:
                leads = np.arange(len(corrected)) * (self._days.step / DECAY_TIME)
                corrected = np.minimum(corrected, np.exp(-leads)) * has_reading
            paths = _unexplained(paths, deviation_kw, corrected, has_reading)
            bias_kw = series.bias.expected_error_kw(kw, self._days.count * slots + ahead)
            paths = _widened(paths, slots) + bias_kw * (1 - corrected[: len(kw)])
            ceiling_kw = np.maximum(series.ceiling_kw[ahead % slots], kw)
            errors[name] = np.clip(kw + paths, 0.0, ceiling_kw) - kw
        return dict(sorted(errors.items()))

    def _analogues(self, forecast: Mapping[str, Floats], ahead: Ints) -> Ints:
        """The past days that are most like the next 24 hours, best first."""
        count, slots = self._days.count, self._days.slots
        days = np.arange(1, count)
        cells = days[:, None] * slots + ahead
        shown = {n: s for n, s in self._series.items() if n in forecast and s.days_known}
        if not shown:
            return days[:0]
        known = np.array([np.isfinite(each.errors[cells]).mean(axis=1) for each in shown.values()])
        is_other_type = self._is_day_off[cells // slots] != self._is_day_off[count + ahead // slots]
        cost = (
            np.mean([s.distance(cells, forecast[n][: len(ahead)]) for n, s in shown.items()], 0)
            + (count - days) / _AGE_DAYS
            + _OTHER_DAY_TYPE * is_other_type.mean(axis=1)
            + count / _AGE_DAYS * (1 - known.mean(axis=0))
        )
        ranked = np.argsort(cost, kind="stable")
        return np.asarray(days[ranked[known.max(axis=0)[ranked] >= 0.5]][:SCENARIOS])

    def _paths(
        self, name: str, analogues: Ints, offsets: Ints, forecast: Floats
    ) -> tuple[Floats, Floats]:
        """The analogues' errors, with prior paths wherever they have none, and their usual size."""
        series, slots = self._series[name], self._days.slots
        trust = series.days_known / (series.days_known + _PRIOR_DAYS)
        deviation_kw = trust * series.deviation_kw[offsets % slots]
        deviation_kw += (1 - trust) * series.nature.deviation_kw(forecast)
        paths = np.full((SCENARIOS, len(offsets)), np.nan)
        cells = analogues[:, None] * slots + offsets
        bias_kw = series.bias.expected_error_kw(series.expected[cells], cells)
        paths[: len(analogues)] = series.errors[cells] - bias_kw
        if (is_unknown := np.isnan(paths)).any():
            steps = _DAYS_AHEAD * slots
            prior = prior_paths(name, series.nature.lasts_h, SCENARIOS, steps, 24 / slots)
            paths = np.where(is_unknown, prior[:, offsets + 1] * deviation_kw, paths)
        return paths, deviation_kw


def _unexplained(
    paths: Floats, deviation_kw: Floats, correlation: Floats, has_reading: bool
) -> Floats:
    """The paths from their second step on, less what was known of them at that step's start."""
    # A reading at the edge between two steps lies between their means.
    present = paths[:, :2].mean(axis=1) if has_reading else paths[:, 0]
    lags = np.arange(paths.shape[1] - 1) + (not has_reading)
    # An error at a quiet hour is not blown up, and a bright evening says nothing of the night.
    now_kw = deviation_kw[:2].mean() if has_reading else deviation_kw[0]
    size = deviation_kw[1:] / np.maximum(np.maximum(now_kw, deviation_kw[1:] / 2), _TINY)
    return np.asarray(paths[:, 1:] - present[:, None] * correlation[lags] * size)


def _widened(paths: Floats, slots: int) -> Floats:
    """About their mean, which is chance. They had a day's lead, and a model fitted to them."""
    days = (np.arange(paths.shape[1]) + 1) / slots
    return np.asarray((paths - paths.mean(axis=0)) * (1 + _WIDENING * np.sqrt(days)))


def _run_on(table: Floats) -> Floats:
    return np.concatenate([table, table[-_WEEK:][:_DAYS_AHEAD]]).ravel()


def _correlation(errors: Floats, deviation_kw: Floats, days_known: float, nature: Nature) -> Floats:
    """How much of an error lasts, by lag: the site's own figure, shrunk towards the prior."""
    slots = errors.shape[1]
    scaled = np.nan_to_num(errors / (deviation_kw + 0.1 * deviation_kw.mean() + _TINY)).ravel()
    lags = np.array(sorted({max(round(hours * slots / 24), 1) for hours in _LAGS_H}))
    own = np.array([scaled[:-lag] @ scaled[lag:] for lag in lags]) / (scaled @ scaled + _TINY)
    trust = days_known / (days_known + _PRIOR_DAYS)
    blended = trust * own + (1 - trust) * nature.correlation(lags * 24 / slots)
    falling = np.minimum.accumulate(blended.clip(0, 1))
    every_lag = np.arange(_DAYS_AHEAD * slots)
    return np.asarray(np.interp(every_lag, [0, *lags, _FORGOTTEN_H * slots / 24], [1, *falling, 0]))


def _ceiling_kw(measured: Floats, nature: Nature) -> Floats:
    """The rating or, for the sun, the best that recent days have given at each time of day."""
    if not nature.follows_sun:
        return np.full(measured.shape[1], nature.rating_kw)
    recent = measured[-_CLEAR_DAYS:]
    days_seen = np.isfinite(recent).sum(axis=0)
    # A few days may all have been dull.
    margin = _CLEAR_MARGIN + 4 / np.maximum(days_seen, 1) ** 1.5
    best_kw = np.where(days_seen, np.nan_to_num(recent).max(axis=0) * margin, np.inf)
    return np.asarray(np.minimum(best_kw, nature.rating_kw))
