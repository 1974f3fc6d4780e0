"""No generator is stopped while the site needs it, and no compressor is cycled at a limit."""

from pytest import approx

from tests.control.loop import Loop
from tests.control.sites import beyond_kw
from tests.simulators.plants import BOILER, CHILLER, GENERATOR, GRID, load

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


def test_a_unit_that_is_started_while_it_runs_down_has_time_to_warm_up():
    loop = underforecast_site().run("1min")
    loop.order("override", "gen", kw=0, lasts="6s")
    assert beyond_kw(loop.run("2min"), "1min") < 2
    assert ("not_following", "gen") not in loop.faults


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
