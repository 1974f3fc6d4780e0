import re
import shutil
import tomllib
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from ems.site.loading import find_site, load_site
from tests.fitting.logs import battery, engine, stated_efficiency, with_counter
from tests.fitting.plant import SITE, WORSE, error_of_proposal, exported, readings, record


@pytest.fixture
def fit(ems, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SITE, tmp_path)
    return lambda *arguments, site="site.toml": ems("fit", "--site", site, *arguments)


def source(kind, frame, folder):
    if kind == "database":
        return "--state-dir", record(folder / "state", frame)
    if kind == "sparse database":
        return "--state-dir", record(folder / "state", frame, timedelta(minutes=30))
    exported(frame, levels=kind).to_csv(folder / "log.csv")
    return "--data", folder / "log.csv"


def figure(result, name):
    return next(e for e in result.json["estimates"] if f"{e['device']}.{e['figure']}" == name)


def worse(kw):
    return 0.9 * stated_efficiency(kw)


SOURCES = ["database", "sparse database", "first", "mean", "last"]


@pytest.mark.parametrize("kind", SOURCES)
def test_a_plant_that_is_10_percent_worse_is_recovered_to_within_2(fit, tmp_path, kind):
    given = source(kind, readings(True), tmp_path)
    result = fit(*given, "--out", "new.toml", "--json")
    assert result.status == 0
    assert error_of_proposal("new.toml")[0] < 0.02
    assert error_of_proposal("site.toml")[0] > 0.1  # what a fit that changed nothing would score
    assert result.json["changes"].keys() == WORSE.keys()
    assert (tmp_path / "site.toml").read_text() == SITE.read_text()
    assert fit(*given, "--json", site="new.toml").json["changes"] == {}


@pytest.mark.parametrize("kind", SOURCES)
def test_a_plant_that_matches_gets_no_change(fit, tmp_path, kind):
    result = fit(*source(kind, readings(False), tmp_path), "--json")
    assert (result.status, result.json["changes"], result.json["diff"]) == (0, {}, [])
    told = [each for each in result.json["estimates"] if each["figure"] != "self_discharge_per_h"]
    assert [each["status"] for each in told] == ["matches"] * 14


def test_the_report_shows_both_values_the_evidence_the_gaps_and_the_changed_lines(fit, tmp_path):
    engine(worse).drop(columns="ice.heat_kw").to_csv("log.csv")
    out = fit("--data", "log.csv").out
    row = next(line.split() for line in out.splitlines() if line.startswith("ice "))
    assert float(row[3]) / float(row[2]) == pytest.approx(0.9, rel=0.005)
    assert " ".join(row[6:]) == "109 h 38 to 97 kW differs"
    assert "ice thermal_efficiency: there are no values of ice.heat_kw" in out
    assert "@@ -23 +23 @@ [devices.ice]\n-electric_efficiency = { polynomial = [0.2, " in out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "site.toml"]


def test_a_proposal_elsewhere_keeps_every_comment_and_plans(fit, ems, tmp_path):
    log = battery(125, 0.8, 0.8).drop(columns="stored_kwh")
    kw = engine(worse)["ice.power_kw"]
    log.assign(**{"chp1.power_kw": kw, "chp1.fuel_kw": kw / worse(kw)}).to_csv("log.csv")
    result = fit("--data", "log.csv", "--out", "new.toml", "--json", site="bari")
    assert "table" in result.json["changes"]["chp1"]["electric_efficiency"]
    before, after = (path.read_text() for path in (find_site("bari"), tmp_path / "new.toml"))
    comments = [[line.partition("#")[2] for line in t.splitlines()] for t in (before, after)]
    assert comments[0] == comments[1]
    assert load_site("new.toml").devices["ess"].full_kwh == pytest.approx(125, rel=0.01)
    assert ems("plan", "--site", "new.toml", "--json").json["status"] == "optimal"


def test_a_value_that_the_strategy_in_force_sets_is_changed_there(fit, tmp_path):
    strategy = (
        '[planning]\nstrategy = "s"\n[strategies.s.changes.devices.ice]\nthermal_efficiency = 0.4\n'
    )
    (tmp_path / "site.toml").write_text(SITE.read_text() + strategy)
    (engine(stated_efficiency) * [1, 1, 0.9]).to_csv("log.csv")
    fit("--data", "log.csv", "--out", "new.toml")
    new = tomllib.loads((tmp_path / "new.toml").read_text())
    assert new["devices"]["ice"]["thermal_efficiency"] == 0.5
    changed = new["strategies"]["s"]["changes"]["devices"]["ice"]["thermal_efficiency"]
    assert changed == pytest.approx(0.45, rel=0.005)


def test_a_proposal_that_breaks_another_strategy_says_where(fit, tmp_path):
    strategy = "[strategies.full.changes.devices.ess]\ninitial_energy_kwh = 190\n"
    (tmp_path / "site.toml").write_text(SITE.read_text() + strategy)
    battery(160).to_csv("log.csv")
    result = fit("--data", "log.csv", "--out", "new.toml")
    assert result.status == 1
    assert "by hand: new.toml, line" in result.err and "initial_energy_kwh" in result.err


@pytest.mark.parametrize(
    "curve",
    [
        "electric_efficiency = 0.33  # mine",
        "electric_efficiency = { polynomial = [0.33] }  # mine",
        "electric_efficiency.polynomial = [0.33]  # mine",
        "electric_efficiency = { table = [[30, 0.33], [100, 0.331]] }  # mine",
        "[devices.ice.electric_efficiency]\npolynomial = [0.33]  # mine",
        "[devices.ice.electric_efficiency.logarithmic]  # mine\nrated = 0.33\nslope = 0.01",
    ],
)
@pytest.mark.parametrize("truth", [worse, lambda kw: 0.3 + 0 * kw], ids=["reshaped", "scaled"])
@pytest.mark.slow
def test_a_curve_is_replaced_however_it_is_written(fit, tmp_path, curve, truth):
    text = re.sub(r"electric_efficiency.*\n(thermal.*)", rf"\1\n{curve}", SITE.read_text())
    (tmp_path / "site.toml").write_text(text)
    engine(truth).to_csv("log.csv")
    assert fit("--data", "log.csv", "--out", "new.toml").status == 0
    found = load_site("new.toml").devices["ice"].electric_efficiency.over(100)
    assert found.value(np.array([45.0, 90])) == pytest.approx(truth(np.array([45, 90])), rel=0.01)
    assert "# mine" in (tmp_path / "new.toml").read_text()


@pytest.mark.parametrize(
    ("header", "options", "column"),
    [
        ("ice.fuel_kwh", "", lambda kwh: kwh.cumsum().shift(fill_value=0) + 5000),
        ("ice.fuel_kwh", "", lambda kwh: kwh),
        ("ice.fuel [MW]", "", lambda kwh: kwh / 1000),
        ("Gas", ",ice.fuel_kwh=Gas", lambda kwh: kwh.cumsum()),
        ("Gas", ",ice.fuel_kw=Gas,unit=MWh-total", lambda kwh: kwh.cumsum() / 1000),
        ("Gas [m³]", ",ice.fuel_kw=Gas", lambda kwh: kwh.cumsum() // 9.6),
    ],
)
def test_an_hourly_gas_meter_in_a_file_of_its_own(fit, header, options, column):
    log = engine(worse)
    log[["ice.power_kw"]].to_csv("power.csv")
    column(log["ice.fuel_kw"].resample("1h").mean()).rename(header).to_csv("gas.csv")
    result = fit("--data", "power.csv", f"gas.csv{options}", "--json")
    assert figure(result, "ice.electric_efficiency")["change_percent"] == pytest.approx(
        -10, abs=0.5
    )


def test_a_state_of_charge_with_its_unit_and_the_stored_energy(fit):
    log = battery(180, into=0.8).rename(columns={"ess.soc_percent": "ess.soc [%]"})
    log.to_csv("log.csv")
    result = fit("--data", "log.csv,ess.energy_kwh=stored_kwh", "--json")
    assert figure(result, "ess.capacity_kwh")["fitted"] == pytest.approx(180, rel=0.005)
    assert figure(result, "ess.charge_efficiency")["fitted"] == pytest.approx(0.8, rel=0.005)


@pytest.mark.parametrize("kind", ["database", "first"])
@pytest.mark.slow
def test_a_period_picks_the_time_before_or_after_a_repair(fit, tmp_path, kind):
    log = engine(worse, days=4)
    log.loc["2026-01-14":, "ice.fuel_kw"] *= 0.9
    log = with_counter(log.resample("1min").ffill(), 0.1, timedelta(minutes=1))
    given = source(kind, log, tmp_path)
    changes = [
        figure(fit(*given, *period, "--json"), "ice.electric_efficiency")["change_percent"]
        for period in (["--to", "2026-01-14"], ["--for", "2d"])
    ]
    assert changes == pytest.approx([-10, 0], abs=0.7)


def test_too_little_data_is_status_1_with_each_reason_and_no_file(fit, tmp_path):
    engine(worse).iloc[:40].to_csv("log.csv")
    result = fit("--data", "log.csv", "--out", "new.toml", "--json")
    assert (result.status, result.json["error"]) == (
        1,
        "nothing could be estimated from these data",
    )
    assert "too little data" in figure(result, "ice.electric_efficiency")["note"]
    assert figure(result, "boiler.efficiency")["missing_points"] == [
        "boiler.heat_kw",
        "boiler.fuel_kwh",
    ]
    assert not (tmp_path / "new.toml").exists()


def test_a_database_without_values_is_status_1(fit, tmp_path):
    assert "nothing is stored" in fit("--state-dir", "nowhere").err
    dead = pd.DataFrame(np.nan, engine(worse).index, ["ice.power_kw", "ice.fuel_kwh"])
    result = fit("--state-dir", record(tmp_path / "state", dead))
    assert result.status == 1
    assert "no values of the site's devices" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either --state-dir DIR or --data"),
        ("--data log.csv --state-dir .", "either --state-dir DIR or --data"),
        ("--data absent.csv", "absent.csv"),
        ("--data log.csv --out site.toml", "site.toml: is the site file"),
        ("--data log.csv --out link.toml", "link.toml: is the site file"),
        ("--data log.csv --out log.csv", "would overwrite an input"),
        ("--state-dir . --out ems.db", "would overwrite an input"),
        ("--data log.csv --from soon", "--from"),
        ("--data log.csv,ice.fule_kw=ice.fuel_kw", "did you mean 'ice.fuel_kw'?"),
        ("--data other.csv", "other.csv: has no column that is named as a point"),
        ("--data other.csv,ice.fuel_kw=Gas", "is in kg, but ice.fuel_kw needs"),
        ("--data other.csv,ice.power_kw=Power", "other.csv, line 3, column Power"),
    ],
)
def test_bad_input_is_status_2_and_names_its_place(fit, tmp_path, arguments, message):
    engine(worse, days=1).to_csv("log.csv")
    (tmp_path / "other.csv").write_text(
        "time,Power,Gas [kg]\n2026-01-12 00:00,1,1\n2026-01-12 01:00,oops,1\n2026-01-12 02:00,1,1\n"
    )
    (tmp_path / "link.toml").hardlink_to(tmp_path / "site.toml")
    result = fit(*arguments.split())
    assert result.status == 2
    assert message in result.err
    assert (tmp_path / "site.toml").read_text() == SITE.read_text()
