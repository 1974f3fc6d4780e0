import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from ems.cli import app
from ems.errors import InputError
from ems.studies.backtest.report import summary
from ems.studies.backtest.tasks import Task
from tests import needs
from tests.commands import EMS
from tests.studies.backtest.small import BATTERY, HEAD, data, site_in

ARGUMENTS = ["backtest", "--site", "site.toml", "--data", "data.csv,load_kw=Meter 1"]
POLICIES = ["ems", "perfect", "paper", "heat-led", "electric-led"]
POLICIES += ["no-storage", "self-consumption", "price-rule"]
TASKS = 7  # without engines, three of the rules are one; and what the policies share


def write_data(folder, frame):
    frame.rename(columns={"load_kw": "Meter 1"}).to_csv(folder / "data.csv")


def start(folder, *more):
    return subprocess.Popen(
        [*EMS, *ARGUMENTS, "--jobs", "2", *more],
        cwd=folder,
        env=os.environ | {"XDG_CACHE_HOME": str(folder / "cache")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def saved(folder):
    return sorted(folder.glob("cache/*/*/*.json"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """An evening and the first hour of the next month, on two processes."""
    folder = tmp_path_factory.mktemp("backtest")
    site_in(folder)
    write_data(folder, data("01-31 15:00", "02-01 01:00"))
    run = start(folder, "--json", "--report", "report.html")
    printed, logged = run.communicate()
    assert run.returncode == 0, logged
    return folder, json.loads(printed), logged


@pytest.fixture
def again(finished, tmp_path, monkeypatch):
    """Runs in this process on a copy, and gives the output and the tasks that were not saved."""
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    tasks, run = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task, advance: tasks.append(task) or run(task, advance))

    def invoke(*more):
        arguments = [*ARGUMENTS, "--jobs", "1", *more]
        return CliRunner().invoke(app, arguments, catch_exceptions=False), tasks

    return invoke


def test_the_json_compares_the_policies(finished):
    _, result, logged = finished
    assert list(result["policies"]) == POLICIES
    assert list(result["forecast_mae"]["load_kw"]) == ["ems", "yesterday", "last_week"]
    costs = {name: each["cost"] for name, each in result["policies"].items()}
    assert result["bound"] <= min(costs.values())
    assert result["saving"] == pytest.approx(costs[result["best_baseline"]] - costs["ems"])
    assert result["policies"]["heat-led"]["same_as"] == "self-consumption"
    assert costs["ems"] < min(costs["heat-led"], costs["electric-led"])
    for each in result["policies"].values():
        assert each["unserved_kwh"] == 0
        assert list(each["months"]) == ["2025-01", "2025-02"]
        assert sum(m["cost"] for m in each["months"].values()) == pytest.approx(each["cost"], 1e-4)
    assert "100%" in logged


def test_one_process_gives_the_same_result_even_where_nothing_can_be_saved(finished, again):
    shutil.rmtree("cache")
    Path("cache").touch()
    output, tasks = again("--json")
    assert json.loads(output.stdout) == finished[1]
    assert len(tasks) == TASKS
    assert output.stderr.count("cannot be resumed") == 1


def test_only_what_is_missing_or_damaged_is_done_again(finished, again, tmp_path):
    lost, damaged, *_ = saved(tmp_path)
    lost.unlink()
    damaged.write_text('{"days": [')
    output, tasks = again("--json")
    assert (json.loads(output.stdout), len(tasks)) == (finished[1], 2)
    assert "Resuming" in output.stderr


@pytest.mark.parametrize("changed", ["data", "site", "code"])
def test_results_for_other_inputs_are_never_used(again, tmp_path, monkeypatch, changed):
    assert not again()[1]
    if changed == "data":
        write_data(tmp_path, data("01-31 15:00", "02-01 01:00") * 1.01)
    elif changed == "site":
        site_in(tmp_path, HEAD + BATTERY.replace("= 40", "= 41"))
    else:
        monkeypatch.setattr("ems.studies.backtest.cache._code_digest", lambda: "a later release")
    assert len(again()[1]) == TASKS


def test_the_text_leads_with_the_saving(finished, again):
    lines = again()[0].stdout.splitlines()
    costs = {name: each["cost"] for name, each in finished[1]["policies"].items()}
    saving = min(costs[name] for name in POLICIES[3:]) - costs["ems"]
    assert lines[1].startswith(f"ems would have saved {saving:.2f} EUR")
    first = next(at for at, line in enumerate(lines) if line.startswith("ems  "))
    assert [line.split()[0] for line in lines[first : first + 6]] == POLICIES[:3] + POLICIES[5:]
    imports = next(at for at, line in enumerate(lines) if line.startswith("Import "))
    peak_kw = finished[1]["policies"]["ems"]["peak_kw"]
    assert lines[imports + 2].split()[:3] == ["ems", f"{peak_kw:.1f}", "0"]


def test_a_loss_is_called_one(finished):
    result = finished[1] | {"saving": -1.5, "best_baseline": "price-rule"}
    assert summary.headline(result).startswith("ems would have lost: it costs 1.50 EUR")


def test_the_page_shows_each_policys_peak_and_warns_of_a_breach(again, tmp_path):
    write_data(tmp_path, data("01-31 15:00", "01-31 17:00").assign(load_kw=[112.3, 50]))
    again("--policy", "no-storage", "--report", "report.html")
    html = Path("report.html").read_text()
    assert "no-storage exchanged 12.3 kWh beyond" in html
    assert '<th scope="row">no-storage</th><td>112.3</td>' in html


def test_the_policies_asked_for_are_written_step_by_step(finished, again):
    output, _ = again("--policy", "ems", "--policy", "heat-led", "--out", "a/b", "--json")
    assert list(json.loads(output.stdout)["policies"]) == ["ems", "heat-led"]
    assert sorted(path.name for path in Path("a/b").iterdir()) == ["ems.csv", "heat-led.csv"]
    steps, given = pd.read_csv("a/b/ems.csv"), data("01-31 15:00", "02-01 01:00")
    assert (steps.columns[0], steps["time"][0]) == ("time", "2025-01-31T15:00:00+01:00")
    supplied_kw = steps["grid.power_kw"] + steps["ess.power_kw"]
    assert supplied_kw.tolist() == pytest.approx(given["load_kw"].tolist())
    paid = finished[1]["policies"]["ems"]["costs"]["electricity_purchase"]
    assert steps["grid.power_kw"] @ given["price"].to_numpy() == pytest.approx(paid, abs=1e-3)


def test_ems_plans_with_the_archived_forecasts(finished, again, tmp_path):
    (data("01-31 15:00", "02-01 01:00")[["load_kw"]] + 7).to_csv(tmp_path / "issued.csv")
    result = json.loads(again("--policy", "ems", "--forecast", "issued.csv", "--json")[0].stdout)
    assert result["forecast_spread"] != finished[1]["forecast_spread"]
    assert len(result["caveats"]) == len(finished[1]["caveats"]) - 1


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--from", "31/01/2025"], "--from: '31/01/2025' is not a date"),
        (["--from", "2025-02-01", "--to", "2025-01-31"], "--to: 2025-01-31 is before"),
        (["--from", "2025-03-01"], "data.csv covers 2025-01-31"),
        (["--policy", "best"], "--policy: there is no policy 'best'"),
        (["--out", "data.csv"], "data.csv: cannot be used as a folder"),
        (["--to", "9999-12-31"], "--to: the year 9999"),
        (["--report", "data.csv"], "would overwrite an input"),
        (["--report", "nowhere/report.html"], "cannot be written"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(again, more, message):
    with pytest.raises(InputError, match=message):
        again(*more)


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_stopped_run_keeps_its_finished_policies_and_leaves_no_worker(tmp_path, how):
    # With this many plans, ems is still running when the other policies have been saved.
    site_in(tmp_path, HEAD.replace('"3h"', '"15min"') + BATTERY)
    write_data(tmp_path, data("01-01", "01-02"))
    with start(tmp_path) as run:
        while not saved(tmp_path):
            assert run.poll() is None, run.stderr.read()
            time.sleep(0.02)
        if how == "kill":
            run.kill()
        else:
            os.killpg(run.pid, signal.SIGINT)
        # This returns once the workers too have let go of the pipes.
        printed, logged = run.communicate()
    assert (printed, "Traceback" in logged) == ("", False)
    assert 0 < len(saved(tmp_path)) < TASKS
    if how == "ctrl-c":
        assert (run.returncode, "carries on" in logged) == (130, True)


@needs.browser
def test_the_report_shows_the_result_and_asks_for_nothing_else(finished):
    from playwright.sync_api import sync_playwright

    folder, result, _ = finished
    url, requests, errors = (folder / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=needs.CHROMIUM).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(url)
        assert page.inner_text("h1") == "Backtest of <b>Mill & Co</b>"
        assert f"{result['policies']['ems']['cost']:.2f}" in page.inner_text("table")
        for title in ("Cost", "Emissions", "Full battery cycles"):
            assert page.get_by_role("img", name=title).locator("rect").count() == 12
        assert page.get_by_role("img", name="Import at grid").locator(".line").count() == 3
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert (requests, errors) == ([url], [])
