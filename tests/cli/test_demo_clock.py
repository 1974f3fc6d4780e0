import asyncio
import math
from datetime import UTC, datetime, timedelta

from ems.cli.demo_clock import DemoClock

START = datetime(2026, 1, 12, tzinfo=UTC)
SECOND = timedelta(seconds=1)


def cycles_s(minutes, breach_s, fault_s=None):
    """When a daemon with a cycle of a minute runs, in seconds."""

    async def run():
        def now_s():
            return (clock.now() - START) // SECOND

        clock = DemoClock(
            START,
            math.inf,
            lambda _: asyncio.sleep(0),
            short_cycle=SECOND,
            is_in_breach=lambda: now_s() in breach_s,
            next_fault_at=lambda: fault_s and START + fault_s * SECOND,
        )
        while now_s() < 60 * minutes:
            beat = START + timedelta(minutes=now_s() // 60 + 1)
            await clock.wait_until(beat, asyncio.Event(), None)
            yield now_s()

    async def collect():
        return [each async for each in run()]

    return asyncio.run(collect())


def test_cycles_are_short_only_while_a_limit_is_broken():
    assert cycles_s(3, ()) == [60, 120, 180]
    assert cycles_s(3, range(60, 64)) == [60, 61, 62, 63, 120, 180]
    assert cycles_s(2, range(62, 67)) == [60, 65, 66, 120]


def test_a_breach_by_a_fault_is_met_at_once():
    assert cycles_s(1, range(25, 28), fault_s=25) == [26, 27, 60]


def test_a_breach_without_end_only_doubles_the_cycles():
    assert len(cycles_s(600, range(36000))) <= 2 * 600 + 120
