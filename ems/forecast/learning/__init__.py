"""Forecasts learnt from a site's own history: values in, values out."""

from ems.forecast.learning.learner import HISTORY, Learner

__all__ = ["HISTORY", "Learner"]
