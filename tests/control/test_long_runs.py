"""Faults of control that took the soak's long runs to show."""

import pytest

from ems.control.supervise.device_states import DeviceState
from simulators.defects import Defect
from tests.control.loop import Loop
from tests.control.sites import limited_site
from tests.simulators.plants import BYPASS, GRID, UNHEATED_BATTERY, load


def test_a_battery_whose_meter_fails_under_load_rests_between_tries():
    loop = limited_site(140, control={"cycle": "10s"}).run("1min")

    def run(cycles):
        for _ in range(cycles):
            is_loaded = abs(loop.kw("ess")) > 20
            (loop.hidden.add if is_loaded else loop.hidden.discard)("ess.power_kw")
            loop.wait("10s").run("0s")

    run(6 * 30)
    assert loop.reasons.count("device_lost") <= 4
    assert "each time it is back in service" in loop.faults["unmeasured", "ess"]

    loop.hidden.discard("ess.power_kw")
    assert loop.run("16min").state("ess") != DeviceState.UNAVAILABLE


def test_a_battery_that_is_lost_now_and_then_is_back_at_once():
    loop = limited_site(140, control={"cycle": "10s"}).run("1min")
    for _ in range(4):
        loop.hidden.add("ess.power_kw")
        loop.run("1min").hidden.discard("ess.power_kw")
        assert loop.run("5min").state("ess") == DeviceState.AVAILABLE


@pytest.mark.parametrize("hidden", [(), ("shop",)])
def test_an_island_that_is_dead_does_not_wait_for_a_stable_grid(hidden):
    devices = {"grid": GRID, "bypass": BYPASS, "ess": UNHEATED_BATTERY, "shop": load(10)}
    loop, outage = Loop(devices).run("1min"), Defect("grid_outage")
    loop.plant.damage("grid", outage)
    loop.run("1min").hidden.update(hidden)
    loop.plant.damage("ess", Defect("trip", flagged=False))
    assert loop.run("1min").kw("shop") == 0
    loop.plant.repair("grid", outage)
    assert loop.run("30s").kw("shop") == 10
