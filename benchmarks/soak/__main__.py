"""Each site through days of random faults: the real daemon, sockets, database and solver process.

The seed fixes the days and the faults. Time-outs are in real time, so two runs differ in detail.
The simulators run in the daemon's process, and their memory is counted with it.
"""

from __future__ import annotations

import argparse
import asyncio
import logging
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.soak.report import findings, print_findings, print_tables
from benchmarks.soak.run import Soak
from benchmarks.soak.schedules import SCHEDULES, Schedule
from benchmarks.tables import verdict
from ems.daemon.logs import configure_logging


def passes(schedule: Schedule, log_level: int) -> bool:
    with TemporaryDirectory(prefix="ems-soak-") as directory:
        soak, began_s = Soak(schedule, Path(directory)), time.monotonic()
        configure_logging(soak.clock.now, schedule.site.zone, as_json=False, level=log_level)
        asyncio.run(soak.run())
        print_tables(soak, time.monotonic() - began_s)
        found = findings(soak)
    for claim, lines in found.items():
        verdict(claim, not lines)
        print_findings(lines)
    return not any(found.values())


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--site", choices=SCHEDULES, help="by default, each in turn")
    parser.add_argument("--days", type=int, help="by default, the site's own number")
    parser.add_argument("--faults", type=int, help="random ones; by default, in step with the days")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--verbose", action="store_true", help="show the faults and the daemon's log"
    )
    options = parser.parse_args()
    given = {k: v for k in ("days", "faults", "seed") if (v := getattr(options, k)) is not None}
    if options.days == 0 or min(given.values()) < 0:
        parser.error("--days must be at least 1, and --faults and --seed at least 0")
    log_level = logging.INFO if options.verbose else logging.ERROR
    names = [options.site] if options.site else list(SCHEDULES)
    results = [passes(SCHEDULES[name](**given), log_level) for name in names]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
