"""The figures of docs/fit.md. With -s, each test prints its own."""

import shutil
import tomllib
from datetime import timedelta

import pytest
import tomlkit

from ems.fitting.site_fit import changes_by_device
from ems.site.loading import find_site, load_site
from tests.commands import run_ems
from tests.fitting.logs import battery, engine, fitted, spoilt, stated_efficiency, with_counter
from tests.fitting.plant import SITE, error_of_proposal, exported, readings, record, worst_error

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["database", "file"])
def test_simulated_plants(ems, capsys, tmp_path, kind):
    errors = []
    for seed in range(1, 6):
        for is_worse in (True, False):
            log, out = readings(is_worse, 96, seed), tmp_path / "new.toml"
            if kind == "file":
                exported(log).to_csv(tmp_path / "log.csv")
                given = "--data", tmp_path / "log.csv"
            else:
                given = "--state-dir", record(tmp_path / f"{seed}{is_worse}", log)
            result = ems("fit", "--site", SITE, *given, "--out", out, "--json")
            assert bool(result.json["changes"]) == is_worse
            errors += [error_of_proposal(out)] * is_worse
    with capsys.disabled():
        print(f"\n{kind}: {max(errors)}")
    assert max(errors)[0] < 0.02


@pytest.mark.parametrize("minutes", [15, 60])
def test_poor_logs(minutes):
    step, errors, untold = timedelta(minutes=minutes), {}, []
    for seed in range(20):
        for share in (0.9, 1):
            options = {"seed": seed, "step": step, "days": 14}
            unit = engine(lambda kw, share=share: share * stated_efficiency(kw), **options)
            store = battery(200 * share, 0.95 * share, 0.94 * share, **options)
            found = fitted(spoilt(with_counter(unit, 9.6, step).join(store), seed), step=step)
            assert bool(changes_by_device(list(found.values()))) == (share < 1)
            for name, ratio in (
                ("ice.electric_efficiency", share),
                ("ice.thermal_efficiency", 1),
                ("ess.capacity_kwh", share),
                ("ess.round_trip_efficiency", share**2),
            ):
                if not found[name].value:
                    untold.append(name)
                    continue
                error = abs(found[name].value.fitted / found[name].value.stated / ratio - 1)
                errors[name] = max(errors.get(name, 0), round(error, 4))
    print(f"\n{minutes} min: {errors}; not estimated: {untold}")
    assert max(errors.values()) < 0.02
    assert len(untold) <= 2


@pytest.mark.timeout(600)
def test_the_demo_warns_of_its_worn_devices_only_and_the_proposal_has_their_values(tmp_path):
    site, state, out = tmp_path / "bari/site.toml", tmp_path / "state", tmp_path / "new.toml"
    shutil.copytree(find_site("bari").parent, site.parent)
    document = tomllib.loads(site.read_text())
    worn = {
        "chp1": {"electric_efficiency": {"polynomial": [3.3363e-2, 7.254e-3, -6.723e-5, 1.989e-7]}},
        "ess": {"capacity_factor": 0.9, "charge_efficiency": 0.765, "discharge_efficiency": 0.765},
    }
    for name, nameplate in worn.items():
        document["devices"][name].setdefault("simulation", {})["nameplate"] = nameplate
    site.write_text(tomlkit.dumps(document))
    period = "--start", "2026-05-04", "--duration", "51h"
    demo = run_ems("demo", "--site", site, "--speed", "max", *period, "--state-dir", state)
    warnings = [line for line in demo.stderr.splitlines() if "kind=model" in line]
    assert {line.partition("subject=")[2].split()[0] for line in warnings} == worn.keys()

    assert run_ems("fit", "--site", site, "--state-dir", state, "--out", out).returncode == 0
    truth = site.with_name("truth.toml")
    for name, nameplate in worn.items():
        document["devices"][name].update(nameplate)
    truth.write_text(tomlkit.dumps(document))
    error = worst_error(load_site(out), load_site(truth))
    print(f"\ndemo: {error}")
    assert error[0] < 0.02
