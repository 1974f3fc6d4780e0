"""The interface that every kind of source implements."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from ems.data.series import Forecast
from ems.errors import EmsError, Problem


class UnreachableError(EmsError):
    """A source is absent or does not answer, as opposed to holding invalid data."""

    def __init__(self, cause: str, retry_after: timedelta = timedelta(0)) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


@dataclass(frozen=True)
class Content:
    """The result of one read. Two are equal if they hold the same forecast objects."""

    forecasts: tuple[Forecast, ...] = ()
    """Later ones override earlier ones."""
    problems: tuple[Problem, ...] = ()
    """The problems of the parts that were left out."""


def no_data_message(content: Content, origin: str, now: datetime) -> str:
    """A message if the content has no data from now on, or else an empty string."""
    if any(each.date_mapping or each.end > now for each in content.forecasts):
        return ""
    return f"{origin}: {'its data has ended' if content.forecasts else 'has no data yet'}"


@dataclass(frozen=True)
class ReadPolicy:
    """How a source is polled, retried and cached."""

    every: timedelta | None
    """The polling interval. None: it is read only for plans."""
    first_retry: timedelta = timedelta(seconds=2)
    max_retry: timedelta = timedelta(seconds=2)
    is_strict: bool = False
    """Invalid data in it fails a plan that can still wait."""
    is_remote: bool = False
    """Plans use its last reply, even from an earlier run, instead of waiting for a read."""
    is_cached: bool = True


class Reader(Protocol):
    origin: str
    policy: ReadPolicy

    async def read(self, now: datetime) -> Content:
        """Raises UnreachableError, NoDataError or InputError."""
