"""The daemon runs the factory's machines over sockets, and replans in the midst of their cycles."""

import json
import shutil

import pandas as pd
import pytest
import tomlkit

from ems.site.loading import find_site
from tests.commands import run_ems
from tests.daemon.rig import merge, query
from tests.end_to_end.published_sites.test_industrial_ac_dc import runs_of

START = pd.Timestamp("2026-06-10T05:50+02:00")
JOBS = {"robot": (20, 1, 80), "sandblaster": (50, 3, 20)}  # kW, cycles, minutes of a cycle
OPENS, CLOSES = 10, 190  # minutes after the start: there is time to repeat any cycle


def short_shift(directory):
    path = shutil.copytree(find_site("industrial-ac-dc").parent, directory) / "site.toml"
    document = tomlkit.parse(path.read_text()).unwrap()
    jobs = {
        name: {
            "stages": [{"power_kw": kw, "duration": f"{minutes}min"}],
            "cycles_per_day": cycles,
            "working_hours": ["06:00-09:00"],
        }
        for name, (kw, cycles, minutes) in JOBS.items()
    }
    often = {"schedule": {"replan_every": "13min"}, "planning": {"gap": 0.02}}
    merge(document, {"devices": jobs, **often})
    path.write_text(tomlkit.dumps(document))
    return path


def by_minute(state_dir, point):
    sql = "SELECT value FROM measurements WHERE point = ? ORDER BY time_s"
    return pd.Series([value for (value,) in query(state_dir, sql, point)])


@pytest.mark.timeout(600)
def test_each_cycle_runs_once_and_whole(tmp_path):
    site, state_dir = short_shift(tmp_path / "site"), tmp_path / "state"
    when = ("--start", START.isoformat(), "--duration", "200min", "--speed", "max")
    result = run_ems("demo", "--site", site, "--state-dir", state_dir, *when, "--json")
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["plans"] >= 15  # so at least one falls in every cycle
    for name, (kw, cycles, minutes) in JOBS.items():
        running = by_minute(state_dir, f"{name}.running")
        begins, lengths = runs_of(running)
        assert list(lengths) == pytest.approx([minutes] * cycles, abs=1), name
        assert OPENS <= begins[0] <= begins[-1] + lengths[-1] <= CLOSES, name
        drawn_kwh = by_minute(state_dir, f"{name}.power_kw").sum() / 60
        assert drawn_kwh == pytest.approx(kw * cycles * minutes / 60, rel=0.06), name
