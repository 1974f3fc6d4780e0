"""Repeating an earlier day: blended into a forecast as far as it has lately done better."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ems.forecast.learning.days import SATURDAY, Ints, fading
from ems.model.arrays import Floats

_PRIOR_ODDS = np.array([[0.15], [0.1], [0.04]])  # of each rival against the model
_SHARPNESS = 4.0  # an error that was 16% smaller on the last day doubles the odds
_SHORT_DAYS = 0.7  # half-lives
_LONG_DAYS = 14.0
_LONG_WEIGHT = 2.0
_SURPRISE_FROM = 3.0  # times the usual error
_SURPRISE_POWER = 4.0
_NEGLIGIBLE = 0.03  # of the larger error


@dataclass(frozen=True)
class Persistence:
    shares: Floats
    """For each day: of the model, yesterday, the last day of the same type, and the last value."""

    @staticmethod
    def fit(model: Floats, table: Floats, weekdays: Ints) -> Persistence:
        """From the model's forecast of each day of the table. A day's shares know earlier days."""
        days = np.arange(len(table))
        errors = np.abs(_rivals(model, table, weekdays, days) - table)
        known = np.isfinite(errors[0])
        daily = np.where(known, errors, 0.0).sum(axis=2) / table.shape[1]
        # By ratio, so that a day that surprised them all does not outweigh the days after it.
        floor = 1e-6 * float(np.nan_to_num(table).mean()) + 1e-300
        logs = np.log(daily + _NEGLIGIBLE * daily.max(axis=0) + floor)
        leads = (logs[0] - logs[1:]) * known.mean(axis=1)

        is_off = weekdays[days] >= SATURDAY
        is_turn = is_off != np.append(is_off[0], is_off[:-1])
        long = fading(days, _LONG_DAYS)
        # Yesterday is a guide to a Saturday or a Monday only where it has been one before.
        alike = _LONG_WEIGHT * _normalised(long * (is_turn[:, None] == is_turn), known.mean(axis=1))
        place_in_type = np.where(is_off, np.cumsum(is_off), np.cumsum(~is_off))
        short_in_type = fading(place_in_type, _SHORT_DAYS) * (is_off[:, None] == is_off)
        short = fading(days, _SHORT_DAYS)
        memories = (short, short_in_type, short)
        evidence = [(memory + alike) @ lead for memory, lead in zip(memories, leads, strict=True)]

        # A day far outside the usual errors is as likely the start of something as a freak.
        usual = _normalised(long, known.mean(axis=1)) @ daily[0]
        surprise = np.log((daily[0] / (_SURPRISE_FROM * usual + floor)).clip(1, 4)) * (days > 1)
        log_odds = np.log(_PRIOR_ODDS) + _SHARPNESS * np.array(evidence)
        log_odds += _SURPRISE_POWER * surprise[_repeated_days(weekdays, days).clip(0)]
        odds = np.exp(np.vstack([np.zeros(len(days)), log_odds.clip(-50, 50)]))
        return Persistence(odds / odds.sum(axis=0))

    def blended(self, model: Floats, table: Floats, weekdays: Ints) -> Floats:
        """The forecast of each of the fitted days."""
        rivals = _rivals(model, table, weekdays, np.arange(len(table)))
        return np.asarray((self.shares[:, :, None] * rivals).sum(axis=0))

    def blended_day(self, model: Floats, table: Floats, weekdays: Ints, day: int) -> Floats:
        """The forecast of the last fitted day or a later one, with the last day's shares."""
        rivals = _rivals(model[None], table, weekdays, np.array([day]))[:, 0]
        is_off = weekdays[day - 1 : day + 1] >= SATURDAY
        if day >= self.shares.shape[1] and is_off[0] != is_off[1]:
            rivals[1] = rivals[2]  # those shares do not vouch for yesterday across a weekend's edge
        return np.asarray(self.shares[:, -1] @ rivals)


def _repeated_days(weekdays: Ints, days: Ints) -> Ints:
    """The day that each rival of the model draws on, or -1."""
    is_off, earlier = weekdays >= SATURDAY, np.arange(len(weekdays))
    is_alike = (is_off[days, None] == is_off) & (earlier < days[:, None])
    return np.array([days - 1, np.where(is_alike, earlier, -1).max(axis=1), days - 1])


def _rivals(model: Floats, table: Floats, weekdays: Ints, days: Ints) -> Floats:
    sources = _repeated_days(weekdays, days)
    repeated = np.where(sources[:, :, None] >= 0, table[sources.clip(0)], np.nan)
    repeated[-1] = repeated[-1, :, -1:]
    return np.array([model, *np.where(np.isnan(repeated), model, repeated)])


def _normalised(weights: Floats, shares_known: Floats) -> Floats:
    return np.asarray(weights / np.maximum(weights @ shares_known, 1e-9)[:, None])
