"""Devices that fail, a grid that goes, and a day that is not as forecast."""

from pytest import approx


def is_planned_without(bench, column):
    return lambda: bench.planned(column) < 0.1


async def test_a_unit_trip_with_its_fault_flag(bench):
    fault = bench.begin("trip", device="chp")
    assert await bench.until_alarm("tripped", "chp") <= 2
    await bench.until(is_planned_without(bench, "chp.power_kw"), within="5s")
    await bench.until(lambda: bench.plant.read("boiler.heat_setpoint_kw") > 115, within="20s")
    assert bench.plant.read("chp.power_setpoint_kw") == 0  # or it would start by itself
    bench.end(fault)
    assert await bench.until_well() < 150  # it cools down, warms up and ramps
    assert ("not_following", "chp") not in bench.alarms_seen
    assert bench.plant.meters().unserved_kwh == approx(0, abs=1e-6)


async def test_a_shortage_is_put_down_to_the_unit_that_tripped(slow_bench):
    slow_bench.begin("trip", device="boiler")
    await slow_bench.until_alarm("relaxed", "plan")
    assert "boiler is out of service" in slow_bench.alarms["relaxed", "plan"]


async def test_a_stuck_battery(slow_bench):
    bench = slow_bench
    stuck = bench.begin("stuck", device="ess")
    bench.begin("bad_forecast", series="lab_kw", factor=1.5, duration="4min")
    assert await bench.until_alarm("not_following", "ess") <= 180
    assert "is planned with at most" in bench.alarms["not_following", "ess"]
    # It does not come down either, once the load is well below what it gives.
    await bench.wait("4min")
    bench.begin("bad_forecast", series="lab_kw", factor=0.4, duration="10min")
    await bench.until(is_planned_without(bench, "ess.discharge_kw"), within="10min")
    bench.end(stuck)
    await bench.until_well()


async def test_a_unit_trip_without_a_flag(slow_bench):
    bench = slow_bench
    await bench.wait("90s")
    bench.begin("trip", device="chp", flagged=False, duration="2min")
    assert await bench.until_alarm("not_following", "chp") <= 60
    await bench.until(is_planned_without(bench, "chp.power_kw"), within="1min")
    assert await bench.until_well() > 14 * 60  # it is left to rest


async def test_a_unit_that_gives_less_than_its_rating(slow_bench):
    bench = slow_bench
    bench.begin("derated", device="chp", share=0.5, duration="20min")
    await bench.until_alarm("not_following", "chp")
    await bench.until(lambda: bench.planned("chp.power_kw") == approx(30, abs=1), within="1min")
    await bench.wait("1min")
    assert bench.plant.read("chp.power_kw") == approx(30, abs=1)
    await bench.until_well()


async def test_a_cold_battery(slow_bench):
    bench = slow_bench
    bench.begin("cold_battery", device="ess", duration="5min")
    assert await bench.until_alarm("not_following", "ess") <= 180
    await bench.until(is_planned_without(bench, "ess.discharge_kw"), within="1min")
    assert bench.plant.read("ess.power_setpoint_kw") == 0
    await bench.until_well()


async def test_a_battery_with_a_reversed_sign(slow_bench):
    bench = slow_bench
    fault = bench.begin("reversed_sign", device="ess")
    assert await bench.until_alarm("not_following", "ess") <= 180
    assert "check the signs" in bench.alarms["not_following", "ess"]
    await bench.until(lambda: bench.plant.read("ess.power_kw") == 0, within="1min")
    bench.end(fault)
    await bench.until_well()


async def test_a_grid_outage(slow_bench):
    bench = slow_bench
    outage = bench.begin("grid_outage", device="grid")
    assert await bench.until_alarm("grid", "grid") <= 30  # the next cycle
    await bench.until(lambda: bench.planned("grid.connected") == 0, within="1min")
    await bench.wait("2min")
    assert bench.plant.meters().unserved_kwh == approx(0, abs=1e-6)

    # With the engine gone too, the laboratory gives way to the office.
    trip = bench.begin("trip", device="chp")
    await bench.until(lambda: bench.plant.read("lab.shed_command") == 1, within="1min")
    await bench.wait("1min")
    assert ("shed", "lab") in bench.alarms
    assert bench.plant.read("office.power_kw") == approx(25)

    bench.end(outage)
    bench.end(trip)
    await bench.until_well()
    assert bench.plant.read("lab.power_kw") == approx(55)


async def test_a_bad_forecast(slow_bench):
    bench = slow_bench
    fault = bench.begin("bad_forecast", series="lab_kw", factor=0.3)

    # The surplus may not be exported, so control takes it back before any new plan does.
    def ordered_kw():
        return bench.plant.read("chp.power_setpoint_kw") + bench.plant.read("ess.power_setpoint_kw")

    await bench.until(lambda: ordered_kw() < 25 + 0.3 * 55 + 3, within="1min")
    await bench.until(lambda: bench.planned("lab.power_kw") < 45, within="15min")
    bench.end(fault)
    await bench.until_well()
