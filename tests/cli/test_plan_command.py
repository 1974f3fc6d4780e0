import json

import pandas as pd
import pytest

import ems
from tests.commands import run_ems
from tests.planning.test_bari import SAMPLE_DAY, audit, read_day


def test_plan_prints_json_and_writes_the_schedule_and_a_plot(tmp_path):
    out, plot = tmp_path / "plan.csv", tmp_path / "plan.svg"
    result = run_ems(
        "plan", "--site", "bari", "--strategy", "c1", "--out", out, "--plot", plot, "--json"
    )
    summary, table = json.loads(result.stdout), pd.read_csv(out)
    assert (result.returncode, result.stderr) == (0, "")
    assert (summary["status"], summary["steps"], summary["violations"]) == ("optimal", 96, [])
    assert {"costs", "lower_bound", "gap", "solve_seconds"} <= summary.keys()
    assert table["time"][1] == "2025-07-15T00:15:00+02:00"
    assert audit(read_day("sample-day"), table, "c1") == pytest.approx(
        summary["total_cost"], abs=1e-3
    )
    for words in ("Electricity on ac (kW)", "Heat (kW)", "Stored (kWh)", "heat marginal price"):
        assert words in plot.read_text()


def test_violations_are_printed_and_strict_writes_nothing(tmp_path):
    options = ["plan", "--site", "bari", "--island", "00:00-24:00", "--out", tmp_path / "p.csv"]
    refused = run_ems(*options, "--strict")
    assert (refused.returncode, list(tmp_path.iterdir())) == (1, [])
    relaxed = run_ems(*options)
    assert relaxed.returncode == 0
    assert "Status: infeasible" in refused.stdout
    assert "Status: relaxed" in relaxed.stdout
    assert all("under its target of 112.8 kWh at 24:00" in r.stdout for r in (refused, relaxed))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--date", "31/01/2026"], "--date: '31/01/2026' is not a date"),
        (["--forecast", SAMPLE_DAY, "--out", SAMPLE_DAY], "would overwrite an input"),
        (["--plot", "no-such-folder/plan.png"], "cannot be written"),
    ],
)
def test_a_bad_option_is_named(options, words):
    result = run_ems("plan", "--site", "bari", *options, "--json")
    assert result.returncode == 2
    assert words in result.stderr
    assert words in json.loads(result.stdout)["error"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strategy": "c4"}, "no strategy 'c4': choose from c1, c2, c3"),
        ({"method": "best"}, "method: must be 'global' or 'paper'"),
        ({"gap": -1}, "gap: must be greater than or equal to 0"),
        ({"time_limit": float("nan")}, "time limit: must be from"),
        ({"island": "25:00-26:00"}, "island: '25:00-26:00' has an hour outside"),
    ],
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises(ems.InputError, match=words):
        ems.plan(ems.load_site("bari"), **options)


def test_a_stored_plan_is_solved_again_from_its_inputs(tmp_path):
    state = ["--state-dir", tmp_path / "state"]
    assert run_ems("demo", "--speed", "max", "--duration", "70min", *state).returncode == 0
    latest = json.loads(run_ems("replay", *state, "--json").stdout)
    assert (latest["plan_id"], latest["is_same"]) == (2, True)
    assert latest["total_cost"] == latest["stored_cost"]
    assert (
        "differs from that of stored plan 1"
        in run_ems("replay", 1, *state, "--method", "paper").stdout
    )
