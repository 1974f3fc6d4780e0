"""Queries over a year of history, and the database's growth: python -m benchmarks.history"""

import asyncio
import json
import random
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ems.field.field import WriteResult
from ems.history import records
from ems.history.database import Database
from ems.history.last_ids import LastIds
from ems.history.means import QUARTER_S, Mean
from ems.history.measurements import read_history
from ems.history.queries import History

START = datetime(2025, 1, 1, tzinfo=UTC)
NAMES = [f"device{number}.power_kw" for number in range(11)]
QUARTERS, WRITES = 365 * 96, 20_000
QUERIES = ((1, "1h"), (11, "1d"), (11, "1h"))


def bytes_added(state_dir, statements):
    path = state_dir / "ems.db"
    Database(state_dir).close()
    before = path.stat().st_size
    with closing(Database(state_dir)) as database:
        database.store(statements, LastIds())
    return path.stat().st_size - before


def fill(state_dir):
    chance, first_s = random.Random(1), int(START.timestamp())
    means = [
        Mean(name, first_s + quarter * QUARTER_S, chance.uniform(0, 100), 900)
        for quarter in range(QUARTERS)
        for name in NAMES
    ]
    print(f"A mean takes {bytes_added(state_dir, records.means(means)) / len(means):.0f} bytes.")
    writes = []
    for second in range(WRITES):
        kw = chance.uniform(0, 100)
        result = WriteResult("chp1.power_setpoint_kw", kw, kw, "ok")
        writes += records.writes(START + timedelta(seconds=second + 0.002), [result], 1000)
    print(f"A write takes {bytes_added(state_dir, writes) / WRITES:.0f} bytes.")


async def measure(state_dir, points, step):
    """The query's seconds, and the longest that it and its JSON kept the event loop waiting."""
    asked = History(points=NAMES[:points], start="2025-01-01", duration="365d", step=step)

    async def answer():
        return json.dumps(await asyncio.to_thread(read_history, state_dir, asked))

    began_s, longest_s = time.perf_counter(), 0.0
    query = asyncio.create_task(answer())
    while not query.done():
        slept_s = time.perf_counter()
        await asyncio.sleep(0.001)
        longest_s = max(longest_s, time.perf_counter() - slept_s)
    query.result()
    return time.perf_counter() - began_s, longest_s


def main():
    with tempfile.TemporaryDirectory() as directory:
        fill(Path(directory))
        print("\n| Points | Step | Query over a year | Event loop held up |\n|---|---|---|---|")
        for points, step in QUERIES:
            query_s, held_s = asyncio.run(measure(Path(directory), points, step))
            print(f"| {points} | {step} | {query_s * 1000:.0f} ms | {held_s * 1000:.0f} ms |")


if __name__ == "__main__":
    main()
