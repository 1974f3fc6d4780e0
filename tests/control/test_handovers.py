"""No generator is stopped while the site needs it, and no compressor is cycled at a limit."""

from itertools import count

import pytest
from pytest import approx

from ems.control.supervise.diagnosis import Diagnosis, Following
from ems.devices.interface.control import Flexibility, Switch
from tests.control.loop import Loop
from tests.control.sites import beyond_kw
from tests.simulators.plants import BOILER, CHILLER, GENERATOR, GRID, load, site_of

UNIT = GENERATOR | {"max_power_kw": 100}
DEAR = UNIT | {"cost_per_kwh": 0.5}
TYPICAL = {"simulation": {"ideal": False}, "control": {"cycle": "2s"}}


def underforecast_site(**unit):
    devices = {"grid": GRID | {"max_import_kw": 100}, "gen": DEAR | unit, "shop": load("shop_kw")}
    loop = Loop(devices, {"shop_kw": 60}, **TYPICAL)
    loop.plant.scale_series("shop_kw", 2.3)
    return loop.run("2min")


def test_a_plan_from_too_low_a_forecast_stops_no_unit_that_holds_the_import_limit():
    loop = underforecast_site(min_down="30min")
    loop.restart()
    loop.written.clear()
    assert beyond_kw(loop, "6min") < 2
    assert loop.reasons.count("start_up") == 2
    assert loop.written["gen.run_command"] == [1]


@pytest.mark.parametrize("was_stopped", [True, False])
def test_standing_still_is_a_trip_unless_the_unit_is_warming_up_after_a_stop(was_stopped):
    site = site_of({"grid": GRID, "gen": UNIT})
    diagnosis, seconds = Diagnosis("gen", site.devices["gen"], site.control), count()
    flex = Flexibility("unit", 40, 40, 10, 100, None, switch=Switch(is_on=True, is_locked=False))
    for given_kw, is_told_to_run, lasts_s in (
        (40, True, 90),
        (40, not was_stopped, 5),
        (0, True, 20),
    ):
        for _ in range(lasts_s):
            following = Following(flex, given_kw, 40, given_kw, False, False, is_told_to_run)
            diagnosis.judge(following, next(seconds))
    assert (diagnosis.fault is None) == was_stopped


def test_in_an_island_a_generator_runs_until_its_relief_gives_power():
    devices = {"old": DEAR | {"initial_output_kw": 40}, "new": UNIT, "shop": load(40)}
    loop = Loop(devices, **TYPICAL)
    while loop.kw("new") < 1:
        assert loop.command.values["old.run_command"] == 1
        loop.run("2s")
    loop.run("3min")
    assert (loop.written["old.run_command"], loop.written["new.run_command"]) == ([1, 0], [1])
    assert loop.kw("new") == approx(40, abs=1)


def test_a_chiller_that_only_a_stop_holds_back_rests_before_its_next_try():
    devices = {"grid": GRID | {"max_import_kw": 60}, "chiller": CHILLER}
    devices |= {"shop": load("shop_kw"), "rooms": load(60, "cold")}
    buses = {"ac": {"carrier": "electricity"}, "cold": {"carrier": "cooling"}}
    loop = Loop(devices, {"shop_kw": 15}, buses=buses, **TYPICAL).run("2min")
    loop.plant.scale_series("shop_kw", 3.5)
    assert beyond_kw(loop.run("3min"), "7min") == 0
    assert loop.written["chiller.run_command"] == [1, 0]


def test_a_circuit_that_has_gone_cold_is_heated_again_though_it_draws_nothing():
    devices = {"grid": GRID, "boiler": BOILER, "rooms": load(40, "heat")}
    loop = Loop(devices, simulation={"ideal": False}, control={"cycle": "1min"})
    loop.order("maintenance", "boiler", lasts="2h")
    assert loop.run("119min").kw("rooms") < 0.5
    assert loop.run("40min").kw("rooms") == approx(40, abs=3)
