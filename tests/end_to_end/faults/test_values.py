"""Values that arrive, and must not be believed."""

import pytest
import pytest_asyncio
from pytest import approx

from tests.end_to_end.faults.bench import well_running
from tests.end_to_end.faults.site import POINTS


async def distrusts(bench, point, cause, kind, /, **settings):
    device = point.partition(".")[0]
    fault = bench.begin(kind, **settings)
    assert await bench.until_alarm("read", device) <= 10
    assert cause in bench.alarms["read", device]
    assert bench.reading(point).value is None

    # Nothing but a safe state goes to a device that cannot be seen, not even a heartbeat.
    bench.writes.clear()
    await bench.until_alarm("unmeasured", device)
    await bench.wait("3s")
    assert {value for name, value in bench.writes if name.startswith(f"{device}.")} <= {0}
    assert not bench.written(f"{device}.heartbeat")

    bench.end(fault)
    assert await bench.until(lambda: bench.daemon.state == "ok") <= 15
    await bench.until_well()


async def test_frozen_values(bench):
    await distrusts(bench, "ess.power_kw", "frozen", "frozen", device="ess")


async def test_a_value_that_is_nan(bench):
    await distrusts(bench, "ess.soc_percent", "NaN", "nan", point="ess.soc_percent")


async def test_a_value_out_of_range(bench):
    point = "ess.soc_percent"
    await distrusts(bench, point, "out of range", "out_of_range", point=point, value=655)


async def test_with_every_device_frozen_the_state_leaves_ok_and_comes_back(default_bench):
    bench = default_bench
    faults = [bench.begin("frozen", connection=name) for name in POINTS]
    assert await bench.until(lambda: bench.daemon.state != "ok") <= 10
    await bench.wait("40s")
    assert bench.plant.read("chp.power_setpoint_kw") == 0
    for fault in faults:
        bench.end(fault)
    assert await bench.until(lambda: bench.daemon.state == "ok") <= 15
    await bench.until_well()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def opcua_bench(tmp_path_factory):
    async with well_running(tmp_path_factory.mktemp("opcua"), opcua=True, cycle="2s") as running:
        yield running


@pytest.mark.asyncio(loop_scope="module")
async def test_a_bad_opc_ua_status(opcua_bench):
    point = "boiler.heat_kw"
    await distrusts(opcua_bench, point, "BadSensorFailure", "bad_status", point=point)


@pytest.mark.asyncio(loop_scope="module")
async def test_a_server_restart_with_other_namespace_indexes(opcua_bench):
    bench = opcua_bench
    fault = bench.begin("restart", connection="thermal")
    assert await bench.until_alarm("read", "boiler") <= 10
    bench.end(fault)
    await bench.until_well()

    # The nodes at the old index would stand still, and their writes would reach nothing.
    bench.writes.clear()
    await bench.wait("12s")
    assert bench.reading("boiler.life_counter").value == bench.plant.read("boiler.life_counter")
    assert bench.reading("rooms.power_kw").value == approx(120)
    assert bench.written("boiler.heartbeat")
