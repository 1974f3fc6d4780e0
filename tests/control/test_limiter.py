import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.control.limit.limiter import SetpointLimiter
from ems.site.loading import load_site
from ems.site.point_list import load_points
from tests.simulators.plants import ENGINES, site_of

SITE = load_site("bari")
WRITABLE = {point.name for point in load_points(SITE) if point.writable}
RAMPED = ENGINES | {"min_power_kw": 20, "ramp_up_kw_per_min": 30, "ramp_down_kw_per_min": 60}
POWER = "chp.power_setpoint_kw"


def test_only_points_that_may_be_written_pass():
    wanted = {"chp1": {"power_setpoint_kw": 80.0, "run_command": 1.0}}
    assert SetpointLimiter(SITE.devices, WRITABLE).check(wanted, {}, 1).values == {
        "chp1.power_setpoint_kw": 80
    }


def test_a_value_that_is_no_number_costs_only_its_device_the_plan():
    wanted = {"ess": {"power_setpoint_kw": math.nan}, "b1": {"heat_setpoint_kw": 500.0}}
    passed = SetpointLimiter(SITE.devices, WRITABLE).check(wanted, {}, 1)
    assert passed.refused == {"ess": "power_setpoint_kw would be nan"}
    assert passed.values == {"ess.power_setpoint_kw": 0, "b1.heat_setpoint_kw": 20}


def test_a_device_with_stale_data_gets_its_safe_state_or_nothing():
    limiter, wanted = SetpointLimiter(SITE.devices, WRITABLE), {"ess": {"power_setpoint_kw": 0.0}}
    assert limiter.check(wanted, {}, 1, stale={"ess"}).values == {}
    assert limiter.check(wanted, {}, 1, stale={"ess"}, going_safe={"ess"}).values


def test_a_unit_starts_at_its_least_output_ramps_and_unloads_before_it_stops():
    limiter = SetpointLimiter(site_of({"chp": RAMPED}).devices, {POWER})

    def ask(kw, shown=None, **options):
        measured = {} if shown is None else {"chp": {"power_setpoint_kw": shown}}
        return limiter.check({"chp": {"power_setpoint_kw": kw}}, measured, 20, **options).values[
            POWER
        ]

    assert [ask(55) for _ in range(5)] == [20, 30, 40, 50, 55]
    assert [ask(0) for _ in range(3)] == [35, 20, 0]
    assert ask(100, shown=70) == 80, "it starts from what the device really holds"
    assert ask(0, going_safe={"chp"}) == 0


@pytest.mark.parametrize("name", ["bari", "multi-energy-summer", "residential-hub", "savona"])
def test_whatever_is_asked_every_value_is_within_its_limits(name):
    site = load_site(name)
    limits = {name: device.setpoint_limits() for name, device in site.devices.items()}
    points = {f"{name}.{quantity}" for name, each in limits.items() for quantity in each}

    @settings(derandomize=True, deadline=None, database=None, max_examples=30)
    @given(st.lists(st.floats(), min_size=2, max_size=5), st.floats(0, 1e4))
    def check(numbers, seconds):
        limiter = SetpointLimiter(site.devices, points)
        for asked, shown in pairwise(numbers):
            wanted = {name: dict.fromkeys(each, asked) for name, each in limits.items()}
            shown = shown if math.isfinite(shown) else 0.0  # the drivers pass only numbers
            measured = {name: dict.fromkeys(each, shown) for name, each in limits.items()}
            values = limiter.check(wanted, measured, seconds).values
            assert values
            for point, value in values.items():
                device, quantity = point.split(".")
                minimum, maximum = limits[device][quantity]
                assert minimum <= value <= maximum

    check()
