"""What every kind of source offers to the daemon."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from ems.data.series import Forecast
from ems.errors import EmsError, Problem


class UnreachableError(EmsError):
    """A source is absent or does not answer, which is nobody's mistake."""

    def __init__(self, cause: str, retry_after: timedelta = timedelta(0)) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


@dataclass(frozen=True)
class Content:
    """Two are equal if they hold the very same forecasts."""

    forecasts: tuple[Forecast, ...] = ()
    """Later ones override earlier ones."""
    mistakes: tuple[Problem, ...] = ()
    """In the parts that were left out."""


def lack_in(content: Content, origin: str, now: datetime) -> str:
    """Why it is of no use from now on, or an empty string."""
    if any(each.date_mapping or each.end > now for each in content.forecasts):
        return ""
    return f"{origin}: {'its data has ended' if content.forecasts else 'has no data yet'}"


@dataclass(frozen=True)
class ReadPolicy:
    """How a source is to be treated."""

    every: timedelta | None
    """Between two looks for news. None: it is read for plans only."""
    first_retry: timedelta = timedelta(seconds=2)
    longest_retry: timedelta = timedelta(seconds=2)
    is_strict: bool = False
    """A mistake in it fails a plan that is not needed yet."""
    is_remote: bool = False
    """Plans do not ask it, but take its last answer, also that of an earlier run."""
    is_kept: bool = True


class Reader(Protocol):
    origin: str
    policy: ReadPolicy

    async def read(self, now: datetime) -> Content:
        """Raises UnreachableError, NoDataError or InputError."""
