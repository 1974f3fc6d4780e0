"""`ems`, whose simulated time waits after a minute while the file named first exists.

So a fault stays until a test has seen it, however slow the machine is. Cycles go on meanwhile.
"""

import asyncio
import sys
from datetime import timedelta
from pathlib import Path

from ems.cli import main
from ems.times.clock import SimulatedClock

if __name__ == "__main__":
    is_held, wait_until = Path(sys.argv.pop(1)).exists, SimulatedClock.wait_until

    async def wait_or_hold(clock, moment, wake, planning_since):
        if clock.now() - clock._start >= timedelta(minutes=1) and is_held():
            await asyncio.sleep(0.2)
        else:
            await wait_until(clock, moment, wake, planning_since)

    SimulatedClock.wait_until = wait_or_hold
    main()
