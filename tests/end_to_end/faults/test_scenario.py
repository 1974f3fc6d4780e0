"""The scenario file, and the commands that take it."""

import json
from datetime import timedelta

import pytest
from structlog.testing import capture_logs

from ems.cli.demo import demo
from ems.cli.sim import plant_server, simulated_plant
from ems.errors import InputError
from ems.site.loading import find_site, load_site
from ems.site.point_list import as_operated
from simulators.faults.fault import KINDS
from simulators.faults.scenario import read_scenario
from tests.end_to_end.faults.bench import SolverInProcess
from tests.end_to_end.faults.site import START, write_site
from tests.needs import ROOT

SITE, POINTS = as_operated(load_site("bari"))
TRIP = 'kind = "trip"\ndevice = "chp1"\n'


@pytest.fixture
def plant():
    return simulated_plant(SITE, START, perfect_forecast=True)


def scenario(directory, *faults):
    path = directory / "faults.toml"
    path.write_text("format = 1\n" + "".join(f"[[faults]]\n{each}\n" for each in faults))
    return path


def test_each_mistake_is_named_with_its_line(tmp_path, plant):
    mistakes = [
        ('kind = "tripp"', "did you mean 'trip'?"),
        ('kind = "trip"', "'trip' needs a device"),
        ('kind = "trip"\ndevice = "chp3"', "the site has no device 'chp3'"),
        ('kind = "trip"\ndevice = "load1"', "cannot have the fault 'trip', only stuck"),
        (TRIP + 'durration = "1h"', "did you mean 'duration'?"),
        (TRIP + "duration = 5", "is not a duration"),
        (TRIP + 'start = "25:00"', 'must be like "90min"'),
        (TRIP + "start = 2026-05-04", 'must be like "90min"'),
        (TRIP + 'start = "9999-12-31T23:59"', "must be in the years"),
        (TRIP + "share = 0.5", "does not go with 'trip'"),
        ('kind = "nan"\ndevice = "pv"\npoint = "pv.power_kw"', "give one of them"),
        ('kind = "nan"\npoint = "ess.power_kw"', "a whole number cannot be NaN"),
        ('kind = "exception"\nconnection = "scada"', "use bad_status"),
        ('kind = "exception"\ndevice = "pv"\ncode = 99', "not 99"),
        ('kind = "bad_forecast"\nseries = "load_kw"', "did you mean 'load"),
    ]
    path = scenario(tmp_path, *(text for text, _ in mistakes))
    with pytest.raises(InputError) as raised:
        read_scenario(path, plant, POINTS)
    last_line = 1
    for (text, cause), problem in zip(mistakes, raised.value.problems, strict=True):
        last_line += 1 + len(text.splitlines())
        assert (problem.file, problem.line) == (path, last_line)
        assert cause in problem.cause


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"[[faults]]\n{TRIP}", "begin with format = 1"),
        ("format = 2", "line 1, format: must be 1"),
        (f"format = 1\n[faults]\n{TRIP}", "line 2, faults: begin each fault with"),
        ("format = 1\n[[faults]]\nstart = 2h", "line 3.*put text and durations in quotes"),
    ],
)
def test_a_file_of_another_shape_is_refused(tmp_path, plant, text, cause):
    (path := tmp_path / "faults.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_scenario(path, plant, POINTS)


def test_a_start_is_an_offset_or_a_time_at_the_site(tmp_path, plant):
    hours = {  # START is noon in Rome
        '"90min"': 1.5,
        '"13:00"': 1,
        '"9:30"': 21.5,
        "14:00:00": 2,
        '"2026-05-05 12:00"': 24,
        "2026-05-04T13:00:00Z": 3,
    }
    path = scenario(tmp_path, *(f"{TRIP}start = {start}" for start in hours))
    begins = [each.begins_at(START, SITE.zone) for each in read_scenario(path, plant, POINTS)]
    assert [(each - START) / timedelta(hours=1) for each in begins] == list(hours.values())


async def test_a_fault_lasts_just_its_duration_however_time_is_stepped(tmp_path, plant, capsys):
    outage = 'kind = "grid_outage"\ndevice = "grid"\nstart = "10min"\nduration = "90s"'
    path = scenario(tmp_path, outage, TRIP + 'start = "2h"')
    until = START + timedelta(hours=1)
    await plant_server(plant, POINTS, path, until).advance_to(until)
    assert plant.meters().unserved_by_bus_kwh["ac"] > 0
    assert capsys.readouterr().err.splitlines() == [
        "The trip of device chp1 at 2026-05-04 14:00 is outside this run.",
        "12:10:00 fault begins: grid_outage of device grid",
        "12:11:30 fault ends: grid_outage of device grid",
    ]


def test_the_example_fits_its_site_and_the_manual_has_every_kind(plant):
    assert read_scenario(find_site("bari").with_name("faults.toml"), plant, POINTS)
    manual = (ROOT / "docs/rehearsing.md").read_text()
    assert [kind for kind in KINDS if f"| `{kind}` |" not in manual] == []


def test_a_demo_rehearses_a_scenario(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ems.startup.SolverProcess", SolverInProcess)
    monkeypatch.setattr("ems.daemon.logs.configure_logging", lambda *_, **__: None)
    site = write_site(tmp_path, timeouts={"ess": "500ms"})
    silence = 'kind = "silent"\nconnection = "ess"\nstart = "2min"\nduration = "5min"'
    outage = 'kind = "grid_outage"\ndevice = "grid"\nstart = "20min"'
    trip = 'kind = "trip"\ndevice = "chp"\nstart = "20min"'
    faults = scenario(tmp_path, silence, outage, trip)
    with capture_logs() as logs:
        demo(str(site), "max", "30min", "2026-05-04T10:00", faults=faults, as_json=True)
    assert "no reply within 500ms" in [each.get("cause") for each in logs]
    assert "connection restored" in [each["event"] for each in logs]
    assert json.loads(capsys.readouterr().out)["shed_kwh"] > 5
