"""Forecasts fitted to a site's own history. No input or output."""

from ems.forecast.learning.learner import HISTORY, Learner

__all__ = ["HISTORY", "Learner"]
