"""A cycle's work grows no faster than the site."""

from ems.control.dispatch.program import Offers
from ems.model.curves import Curve
from simulators.defects import Defect
from tests.control.loop import Loop
from tests.simulators.plants import BOILER, ENGINES, GRID, UNHEATED_BATTERY, load


def calls_of(monkeypatch, owner, method):
    calls, original = [], getattr(owner, method)

    def recording(self, *arguments, **options):
        calls.append(arguments)
        return original(self, *arguments, **options)

    monkeypatch.setattr(owner, method, recording)
    return calls


def test_heat_loads_do_not_each_look_at_every_boiler(monkeypatch):
    calls, counts = calls_of(monkeypatch, Curve, "value"), []
    for copies in (2, 8):
        devices = {f"boiler{n}": BOILER for n in range(copies)}
        devices |= {f"house{n}": load(0, "heat") for n in range(copies)}
        loop = Loop({"grid": GRID} | devices, plans=False).run("1min")
        calls.clear()
        loop.run("0s")
        counts.append(len(calls))
    assert 0 < counts[1] <= 4 * counts[0]


def test_a_cycle_that_solves_again_keeps_the_offers_that_stand(monkeypatch):
    devices = {"grid": GRID | {"buy_price": 0.15}, "chp": ENGINES, "ess": UNHEATED_BATTERY}
    loop = Loop(devices | {"shop": load(60)})
    loop.plans = False
    loop.plant.damage("grid", Defect("grid_outage"))
    asked, made = calls_of(monkeypatch, Offers, "of"), calls_of(monkeypatch, Offers, "_make")
    loop.run("1min")
    assert loop.written["chp.run_command"] == [0, 1]
    assert len(made) < len(asked)
