import math

import pytest
from ems.control.setpoints import decide
from hypothesis import given, settings
from hypothesis import strategies as st

from ems.site.loading import load_site
from ems.site.point_list import load_points

SITE = load_site("bari")
WRITABLE = {point.name for point in load_points(SITE) if point.writable}
ROW = {
    "chp1.power_kw": 80.0,
    "chp2.power_kw": 0.0,
    "b1.heat_kw": 20.0,
    "b2.heat_kw": 5.0,
    "ess.charge_kw": 30.0,
    "ess.discharge_kw": 0.0,
    "grid.import_kw": 12.0,
    "grid.export_kw": 0.0,
    "grid.connected": 1.0,
    "pv.power_kw": 10.0,
    "pv.available_kw": 25.0,
    "wind.power_kw": 5.0,
    "wind.available_kw": 5.0,
}


def test_a_row_of_the_plan_goes_to_the_points_that_exist():
    assert decide(SITE.devices, WRITABLE, ROW).values == {
        "chp1.power_setpoint_kw": 80,
        "chp2.power_setpoint_kw": 0,
        "b1.heat_setpoint_kw": 20,
        "b2.heat_setpoint_kw": 5,
        "ess.power_setpoint_kw": -30,
        "bypass.power_setpoint_kw": 12,
        "bypass.mode_setpoint": 0,
        "pv.limit_setpoint_kw": 10,
        "wind.limit_setpoint_kw": 45,
    }
    assert decide(SITE.devices, {"chp1.run_command"}, ROW).values == {"chp1.run_command": 1}


def test_without_a_plan_nothing_burns_and_nothing_is_curtailed():
    values = decide(SITE.devices, WRITABLE).values
    assert {name: value for name, value in values.items() if value} == {
        "pv.limit_setpoint_kw": 50,
        "wind.limit_setpoint_kw": 45,
    }
    assert values["chp1.power_setpoint_kw"] == 0


def test_a_held_device_alone_gets_its_safe_state():
    values = decide(SITE.devices, WRITABLE, ROW, held_safe={"ess"}).values
    assert (values["ess.power_setpoint_kw"], values["chp1.power_setpoint_kw"]) == (0, 80)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (ROW | {"ess.charge_kw": math.nan}, "power_setpoint_kw would be nan"),
        (
            {key: value for key, value in ROW.items() if key != "ess.charge_kw"},
            "the plan has no value for ess.charge_kw",
        ),
    ],
)
def test_a_value_that_is_no_number_costs_only_its_device_the_plan(row, cause):
    decision = decide(SITE.devices, WRITABLE, row)
    assert decision.refused == {"ess": cause}
    assert decision.values["ess.power_setpoint_kw"] == 0
    assert decision.values["chp1.power_setpoint_kw"] == 80


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.fixed_dictionaries(dict.fromkeys(ROW, st.floats())),
    st.fixed_dictionaries(dict.fromkeys(["load1_kw", "wind_speed_m_s"], st.floats())),
)
def test_whatever_is_asked_every_value_is_within_its_limits(planned, played):
    values = decide(SITE.devices, WRITABLE, planned, played).values
    assert "ess.power_setpoint_kw" in values
    for point, value in values.items():
        device, quantity = point.split(".")
        least, most = SITE.devices[device].setpoint_limits()[quantity]
        assert least <= value <= most
