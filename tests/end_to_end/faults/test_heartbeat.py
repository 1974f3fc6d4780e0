"""The devices look after themselves when control is gone."""

import asyncio
import re
from datetime import timedelta

from tests.needs import need_tool


async def mbpoll(bench, connection, table, address):
    port = bench.server.connections[connection].port
    command = f"-p {port} -0 -B -1 -o 10 -t {table} -r {address} 127.0.0.1".split()
    process = await asyncio.create_subprocess_exec(
        need_tool("mbpoll"), *command, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await process.communicate()
    return float(re.search(rf"\[{address}\]:\s+(\S+)", output.decode())[1])


async def test_the_simulators_go_safe_when_the_heartbeat_stops(default_bench):
    bench = default_bench
    plant, halted_at = bench.plant, bench.clock.now()
    # The daemon stands still between two cycles, and the plant goes on.
    await bench.server.advance_to(halted_at + timedelta(seconds=20))
    assert plant.read("chp.power_setpoint_kw") > 55
    await bench.server.advance_to(halted_at + timedelta(seconds=30))
    assert plant.read("chp.power_setpoint_kw") == plant.read("ess.power_kw") == 0

    await bench.wait("30s")
    await bench.until_well()


async def test_mbpoll_sees_the_heartbeat_and_the_fault_flag(default_bench):
    bench = default_bench
    beats = set()
    for _ in range(2):
        beats.add(await mbpoll(bench, "chp", "4", 2))
        await bench.wait("5s")
    assert beats == {0, 1}
    assert await mbpoll(bench, "chp", "3", 3) == 0
    assert await mbpoll(bench, "chp", "4:float", 0) > 55

    bench.begin("trip", device="chp")
    await bench.wait("3s")
    assert await mbpoll(bench, "chp", "3", 3) == 1
    assert await mbpoll(bench, "chp", "4:float", 0) == 0
    beat = await mbpoll(bench, "chp", "4", 2)
    await bench.wait("5s")
    assert await mbpoll(bench, "chp", "4", 2) == beat
