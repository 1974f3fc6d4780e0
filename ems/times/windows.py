"""Time windows in the site's local time, daily or dated."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time, timedelta

_DAILY = re.compile(r"(\d{1,2}):([0-5]\d)\s*[-–]\s*(\d{1,2}):([0-5]\d)")
_DAY = timedelta(days=1)
_FORMS = 'write "11:00-19:00" for every day, or "2026-03-02T08:00/2026-03-02T12:00" for once'


@dataclass(frozen=True)
class DailyWindow:
    """The same hours on the wall clock every day. It may pass midnight."""

    after_midnight: timedelta
    length: timedelta

    def overlaps(self, start: datetime, end: datetime) -> bool:
        """Whether the step overlaps the window. `start` is in the site's time zone."""
        since_midnight = start.replace(tzinfo=None) - datetime.combine(start.date(), time())
        since_opening = (since_midnight - self.after_midnight) % _DAY
        step = timedelta(seconds=end.timestamp() - start.timestamp())
        return since_opening < self.length or since_opening + step > _DAY

    def __str__(self) -> str:
        closing = self.after_midnight + self.length
        ends = (self.after_midnight, closing - _DAY if closing > _DAY else closing)
        minutes = (end // timedelta(minutes=1) for end in ends)
        return "-".join(f"{each // 60:02}:{each % 60:02}" for each in minutes)


@dataclass(frozen=True)
class DatedWindow:
    """A single window. Its ends are local times unless they carry an offset."""

    opens: datetime
    closes: datetime

    def overlaps(self, start: datetime, end: datetime) -> bool:
        """Whether the step overlaps the window. `start` is in the site's time zone."""
        opens, closes = (
            moment.replace(tzinfo=moment.tzinfo or start.tzinfo).timestamp()
            for moment in (self.opens, self.closes)
        )
        return start.timestamp() < closes and end.timestamp() > opens

    def __str__(self) -> str:
        return f"{self.opens.isoformat()}/{self.closes.isoformat()}"


Window = DailyWindow | DatedWindow


def holds_at(windows: Iterable[Window], local_now: datetime) -> bool:
    return any(each.overlaps(local_now, local_now + timedelta(microseconds=1)) for each in windows)


def parse_window(text: str) -> Window:
    if match := _DAILY.fullmatch(text.strip()):
        opens = timedelta(hours=int(match[1]), minutes=int(match[2]))
        closes = timedelta(hours=int(match[3]), minutes=int(match[4]))
        if opens >= _DAY or closes > _DAY:
            raise ValueError(f"'{text}' has an hour outside 00:00 to 24:00")
        if opens == closes:
            raise ValueError(f"'{text}' is empty: the whole day is \"00:00-24:00\"")
        return DailyWindow(opens, (closes - opens) % _DAY or _DAY)
    try:
        first, last = (datetime.fromisoformat(part.strip()) for part in text.split("/"))
        in_order = first < last
    except (ValueError, TypeError):
        raise ValueError(f"'{text}' is not a time window: {_FORMS}") from None
    if not in_order:
        raise ValueError(f"'{text}' must end after it begins")
    return DatedWindow(first, last)
