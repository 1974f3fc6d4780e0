"""Faults of control that took the soak's long runs to show."""

from ems.control.supervise.device_states import DeviceState
from tests.control.sites import limited_site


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
