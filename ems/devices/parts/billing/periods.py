"""Billing periods of the local calendar, numbered so that each follows the one before."""

from __future__ import annotations

from datetime import date, datetime, time, tzinfo
from typing import Literal

Period = Literal["day", "month", "year"]


def period_number(period: Period, day: date) -> int:
    if period == "month":
        return day.year * 12 + day.month
    return day.year if period == "year" else day.toordinal()


def first_day(period: Period, number: int) -> date:
    if period == "month":
        year, month = divmod(number - 1, 12)
        return date(year, month + 1, 1)
    return date(number, 1, 1) if period == "year" else date.fromordinal(number)


def period_start(period: Period, number: int, zone: tzinfo | None) -> datetime:
    return datetime.combine(first_day(period, number), time(), zone)


def period_seconds(period: Period, number: int, zone: tzinfo | None) -> tuple[float, float]:
    """Its start and its end in Unix time."""
    start, end = (period_start(period, each, zone).timestamp() for each in (number, number + 1))
    return start, end


def parse_period(period: Period, text: str) -> int:
    example = {"day": "2026-07-14", "month": "2026-07", "year": "2026"}[period]
    try:
        if len(text) == len(example):
            return period_number(period, date.fromisoformat(f"{text}-01-01"[:10]))
    except ValueError:
        pass
    raise ValueError(f"'{text}' is not a {period} such as \"{example}\"")
