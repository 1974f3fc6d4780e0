import pytest

from ems.operations.views.flows import by_device, measured_flows, with_line_flows
from ems.operations.views.layout import buses_of, layout
from ems.site.loading import load_site
from tests.web.test_savings import NOON, site

RING = ("line23", "line34", "line45", "line56", "line62")


@pytest.fixture(scope="module")
def savona():
    return load_site("savona")


def test_a_flow_without_a_meter_follows_from_the_curve_and_one_without_a_value_is_not_known():
    plant, values = site(), {"chp.power_kw": 30.0, "load.power_kw": 8.0}
    flows = measured_flows(plant, NOON, by_device(plant, values), {})
    assert flows["chp"] == {"ac": 30, "heat": 30}
    assert (flows["load"], flows["boiler"]) == ({"ac": -8}, {"heat": None})
    assert with_line_flows(plant, flows) == flows
    metered = by_device(plant, values | {"chp.heat_kw": 25.0})
    assert measured_flows(plant, NOON, metered, {})["chp"]["heat"] == 25


def test_a_line_carries_its_power_from_one_bus_to_the_other(savona):
    flows = measured_flows(savona, NOON, by_device(savona, {"line23.power_kw": 9.0}), {})
    assert flows["line23"] == {"bus2": -9, "bus3": 9}
    assert layout(savona, savona)["devices"]["line23"]["role"] == "link"


def test_lines_without_a_meter_share_the_power_by_impedance_unless_it_does_not_add_up(savona):
    cable = savona.devices["line23"].model_dump(include={"resistance_ohm", "reactance_ohm"})
    alike = {name: savona.devices[name].model_copy(update=cable) for name in RING}
    ring = savona.model_copy(update={"devices": savona.devices | alike})
    flows = {
        name: dict.fromkeys(buses_of(each), None if each.kind == "line" else 0.0)
        for name, each in ring.devices.items()
    }
    flows |= {"grid": {"bus1": 100.0}, "building": {"bus3": -100.0}}
    found = with_line_flows(ring, flows)
    assert found["transformer"] == pytest.approx({"bus1": -100, "bus2": 100})
    # One cable leads there one way round, and four the other.
    assert found["line23"] == pytest.approx({"bus2": -80, "bus3": 80})
    assert found["line34"] == pytest.approx({"bus3": 20, "bus4": -20})

    metered = with_line_flows(ring, flows | {"line23": {"bus2": -70.0, "bus3": 70.0}})
    assert metered["line34"] == pytest.approx({"bus3": 30, "bus4": -30})
    for kw in (None, -50.0):
        doubtful = flows | {"building": {"bus3": kw}}
        assert with_line_flows(ring, doubtful) == doubtful
