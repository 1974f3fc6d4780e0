import pytest

from ems.studies.backtest import journal, planner
from ems.studies.backtest.cache import Shelf
from ems.studies.backtest.policies import EMS
from ems.studies.backtest.tasks import Task
from tests.studies.backtest.small import BATTERY, data, history_of, site_in, with_grid


@pytest.mark.parametrize("is_damaged", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_run_that_carries_on_ends_as_one_that_never_stopped(tmp_path, monkeypatch, is_damaged):
    text = with_grid("demand_charge = { price_per_kw = 1 }").replace('"3h"', '"8h"') + BATTERY
    history = history_of(
        site_in(tmp_path, text), data("01-01", "01-18"), "01-13 22:00", "01-15 09:00"
    )
    solved, solve = [], planner.solve
    monkeypatch.setattr(planner, "solve", lambda request: solved.append(1) or solve(request))
    monkeypatch.setattr(journal, "_SAVES_EVERY_S", 0)
    task = Task(history, EMS, Shelf(tmp_path, "run"))
    whole = task.run(lambda effort: None)

    _, second, last = sorted(task.shelf.checkpoints())
    last.unlink()
    if is_damaged:
        second.write_bytes(second.read_bytes()[:-20])
    solved.clear()
    assert task.run(lambda effort: None) == whole
    assert len(solved) == sum(day["plans"] for day in whole["days"][1 if is_damaged else 2 :])
    task.shelf.finish(whole)
    assert (task.shelf.checkpoints(), task.shelf.result()) == ([], whole)
