"""Meters are checked against each other, and against control's own moves."""

from random import Random

import pytest
from pytest import approx

from simulators.defects import Defect
from tests.control.loop import Loop
from tests.control.sites import LATE, beyond_kw, limited_site
from tests.simulators.plants import BOILER, GRID, PV, load

NO_LOAD_METER = ["shop.power_kw"]


@pytest.mark.parametrize("timing", [{}, LATE])
@pytest.mark.parametrize("case", [(150, 0), (40, 148)])
def test_a_reversed_grid_meter_is_named_and_the_others_stand_in(case, timing):
    loop = limited_site(*case, meter={"gain": -1} | timing)
    assert beyond_kw(loop.run("30s"), "2min") < 1
    assert loop.faults["meter", "grid"].startswith("grid.power_kw is reversed")


@pytest.mark.parametrize("timing", [{}, LATE])
@pytest.mark.parametrize("gain", [0.1, 0.5, 2])
def test_a_mis_scaled_grid_meter_is_named_with_its_factor(gain, timing):
    loop = limited_site(150, meter={"gain": gain} | timing)
    assert beyond_kw(loop.run("90s"), "2min") < 1
    assert f"grid.power_kw reads {gain:g} times" in loop.faults["meter", "grid"]


@pytest.mark.parametrize(("device", "gain"), [("ess", -1), ("ess", 0.1), ("shop", -1), ("shop", 3)])
def test_another_wrong_meter_is_named_and_the_grids_is_still_believed(device, gain):
    loop = limited_site(150, **{device: {"meter": {"gain": gain}}}).run("20s")
    loop.plant.scale_series("shop_kw", 1.2)
    assert beyond_kw(loop.run("90s"), "3min") < 1
    assert list(loop.faults) == [("meter", device)]


@pytest.mark.parametrize("timing", [{}, LATE])
@pytest.mark.parametrize(("gain", "load_kw"), [(-1, 150), (10, 30)])
def test_without_load_meters_its_answer_to_our_moves_shows_it_up(gain, load_kw, timing):
    loop = limited_site(load_kw, meter={"gain": gain} | timing, hidden=NO_LOAD_METER).run("3min")
    assert "so it is not used" in loop.faults["meter", "grid"]
    assert beyond_kw(loop, "3min") == approx(max(load_kw - 100, 0), abs=0.1), "nothing is worse"


def test_a_meter_that_goes_wrong_and_is_fixed_while_control_runs():
    loop = limited_site(150).run("3min")
    loop.plant.damage("grid", fault := Defect("reversed_meter"))
    assert beyond_kw(loop.run("90s"), "1min") < 1
    assert ("meter", "grid") in loop.faults
    loop.plant.repair("grid", fault)
    assert (loop.run("3min").faults.get(("meter", "grid")), loop.kw("grid")) == (
        None,
        approx(100, abs=1),
    )


def test_a_battery_that_is_itself_reversed_is_not_blamed_on_the_grids_meter():
    loop = limited_site(150)
    loop.plant.damage("ess", Defect("reversed_sign"))
    assert beyond_kw(loop, "20s") <= 100, "it is not asked for ever more"
    assert beyond_kw(loop, "3min") == approx(50, abs=0.1)
    assert {kind for kind, _ in loop.faults} == {"not_following", "limit"}


def test_the_others_stand_in_for_a_lost_meter_with_the_unmetered_load_that_it_showed():
    loop = limited_site(120, more={"lab": load(30)}, shown={"lab.power_kw": 10.0})
    loop.run("1min").hidden.add("grid")
    loop.plant.scale_series("shop_kw", 1.2)
    assert beyond_kw(loop.run("20s"), "2min") < 1
    assert list(loop.faults) == [("unmeasured", "grid")]


@pytest.mark.parametrize("seed", range(4))
def test_a_site_with_unmetered_and_restless_loads_has_no_meter_blamed(seed):
    chance = Random(seed)
    meter = chance.choice([{}, LATE]) | {"noise_kw": 0.5}
    loop = limited_site(70, 100 * (seed % 2), meter=meter)
    for _ in range(25):
        step = Defect("load_step", power_kw=chance.uniform(0, 90))
        loop.plant.damage("shop", step)
        loop.shown["shop.power_kw"] = 70.0  # the steps bypass its meter
        loop.plant.scale_series("pv_kw", chance.uniform(0.3, 1.4))
        for _ in range(chance.randint(1, 8)):
            assert "meter" not in {kind for kind, _ in loop.run("4s").faults}
        loop.plant.repair("shop", step)


def test_a_generator_that_the_site_file_lacks_is_not_taken_for_a_wrong_meter_for_long():
    loop = limited_site(150, more={"roof": PV | {"max_power_kw": 100, "series": "shop_kw"}})
    loop.shown["roof.power_kw"] = loop.shown["roof.available_kw"] = 0.0
    loop.run("3min").plant.scale_series("shop_kw", 1.1)
    assert ("meter", "grid") not in loop.run("3min").faults
    assert beyond_kw(loop, "1min") < 1


@pytest.mark.parametrize(("case", "stuck_kw"), [((130, 0), 105.0), ((60, 140), -5.0)])
def test_a_grid_meter_that_sticks_is_named_until_it_moves_again(case, stuck_kw):
    loop = limited_site(*case).run("30s")
    loop.shown["grid.power_kw"] = stuck_kw
    assert beyond_kw(loop, "3min") < 2
    assert [each for each in loop.faults if each[0] == "meter"] == [("meter", "grid")]
    assert "stands still" in loop.faults["meter", "grid"]
    loop.shown.clear()
    assert not loop.run("1min").faults


def test_a_reversed_heat_meter_is_named_and_the_heat_stays_on():
    loop = Loop({"grid": GRID, "boiler": BOILER, "rooms": load(40, "heat")}).run("2min")
    loop.shown["rooms.power_kw"] = -40.0
    assert loop.run("10min").kw("boiler.heat_kw") == approx(40, abs=2)
    assert "is negative" in loop.faults["meter", "rooms"]
