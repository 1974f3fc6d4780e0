"""The state of the forecasts in words: their alarms, and their part of the status."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ems.forecast.sources.fallback import WORDS, Fallback
from ems.forecast.sources.feed import Feed
from ems.times.local import local_text

FALLBACK = "fallback"
_ROLLING_LEAD = timedelta(hours=1)


def alarm_messages(
    feeds: Sequence[Feed], fallbacks: Sequence[Fallback], now: datetime
) -> dict[str, str]:
    """By subject. Filling in the hours ahead is no fault: tomorrow's prices come at noon."""
    messages = {feed.name: feed.message for feed in feeds if feed.is_alarming}
    present: dict[str, list[str]] = {}
    for each in fallbacks:
        # Nor is it one that a rolling forecast has dropped the hour that has begun.
        is_brief = each.using == "last_known" and each.end - each.start <= _ROLLING_LEAD
        if each.start <= now < each.end and not is_brief:
            present.setdefault(WORDS[each.using], []).append(each.series)
    if present:
        uses = "; ".join(f"{words} for {', '.join(names)}" for words, names in present.items())
        messages[FALLBACK] = f"a forecast is missing, so the plan uses {uses}"
    return messages


def source_json(feed: Feed, zone: ZoneInfo) -> dict[str, object]:
    return {
        "name": feed.name,
        "kind": feed.kind,
        "origin": feed.reader.origin,
        "state": feed.state,
        "message": feed.message,
        "read_at": feed.read_at and local_text(feed.read_at, zone),
    }


def fallback_json(fallback: Fallback, zone: ZoneInfo) -> dict[str, object]:
    start, end = (
        f"{each.astimezone(zone):%Y-%m-%d %H:%M}" for each in (fallback.start, fallback.end)
    )
    return {
        "series": fallback.series,
        "using": fallback.using,
        "start": local_text(fallback.start, zone),
        "end": local_text(fallback.end, zone),
        "message": f"{fallback.series} from {start} to {end}: {WORDS[fallback.using]}",
    }
