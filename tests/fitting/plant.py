"""The simulators' plant of `site.toml`, run through random setpoints and read by its meters."""

import asyncio
import tomllib
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

from ems.alarms.registry import Alarms
from ems.cli.sim import simulated_plant
from ems.field.snapshot import Reading, Snapshot
from ems.fitting.points import wanted_points
from ems.history.database import Database
from ems.history.recorder import Recorder
from ems.site.loading import load_site
from ems.site.operation import StorageSettings
from ems.site.schema import Site

SITE = Path(__file__).with_name("site.toml")
START = datetime(2026, 1, 12, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
WORSE = {
    "ice": {
        "electric_efficiency": {"polynomial": [0.18, 0.00252, -1.17e-5]},
        "thermal_efficiency": 0.45,
    },
    "turbine": {
        "electric_efficiency": {"logarithmic": {"rated": 0.261, "slope": 0.17}},
        "heat_to_power": 1.53,
    },
    "cell": {"electric_efficiency": 0.45, "heat_loss": 0.235},
    "boiler": {"efficiency": {"table": [[40, 0.756], [120, 0.819], [200, 0.81]]}},
    "chiller": {"efficiency": 2.88},
    "pump": {"heating_cop": 3.15, "cooling_cop": 2.7},
    "ess": {
        "capacity_kwh": 180,
        "max_energy_kwh": 171,
        "charge_efficiency": 0.855,
        "discharge_efficiency": 0.846,
    },
    "tank": {"capacity_kwh": 135, "charge_efficiency": 0.873, "discharge_efficiency": 0.873},
}
_UNITS = {
    "ice": "power",
    "turbine": "power",
    "cell": "power",
    "boiler": "heat",
    "chiller": "output",
}


def site_with(changes, **tables):
    document = tomllib.loads(SITE.read_text()) | tables
    for name, settings in changes.items():
        document["devices"][name] |= settings
    return Site.model_validate(document)


@cache
def readings(is_worse, hours=48, seed=1):
    """What the typical meters show each minute, by point."""
    truth = {name: {"simulation": {"nameplate": each}} for name, each in WORSE.items()}
    site = site_with(truth if is_worse else {}, simulation={"seed": seed})
    plant, chance = simulated_plant(site, START, perfect_forecast=False), Random(seed)
    names = (name.replace("fuel_kw", "fuel_kwh") for name in wanted_points(site))
    points, rows = [name for name in names if plant.serves(name)], {}
    for minute in range(hours * 60):
        plant.advance_to(START + minute * MINUTE)
        rows[plant.now] = [plant.read(point) for point in points]
        if minute % 97 == 0:  # so that few changes fall on the edge of a file's step
            _dispatch(plant, site, chance)
    return pd.DataFrame.from_dict(rows, "index", columns=points).rename_axis("time")


def _dispatch(plant, site, chance):
    for name, flow in _UNITS.items():
        kw = chance.uniform(0.35, 1) * site.devices[name].max_kw * (chance.random() < 0.8)
        plant.write(f"{name}.{flow}_setpoint_kw", kw)
    plant.write("pump.mode_setpoint", 1 + (plant.now.hour >= 12))
    plant.write("pump.output_setpoint_kw", chance.uniform(20, 70))
    for name in ("ess", "tank"):
        sign = 1 if plant.read(f"{name}.soc_percent") > 50 else -1
        plant.write(
            f"{name}.power_setpoint_kw", sign * chance.uniform(20, 50) * (chance.random() < 0.7)
        )


def record(state_dir, frame, every=timedelta(seconds=10)):
    """Through the daemon's recorder, as a cycle for each row."""

    async def run():
        with closing(Database(state_dir, is_demo=False)) as database:
            recorder = Recorder(
                database, StorageSettings(record_every=every), Alarms(lambda: START)
            )
            recorder.timezone("Europe/Rome")
            for count, (now, row) in enumerate(
                zip(frame.index.to_pydatetime(), frame.to_numpy().tolist(), strict=True)
            ):
                values = ("no reply" if np.isnan(each) else each for each in row)
                shown = {p: Reading.of(v, now) for p, v in zip(frame, values, strict=True)}
                recorder.cycle(Snapshot(now, shown), {})
                if count % 1000 == 0:
                    await recorder.flush()
            await recorder.close()

    state_dir.mkdir(exist_ok=True)
    asyncio.run(run())
    return state_dir


def exported(frame, step="15min", levels="first"):
    """As a logger writes it: powers as means, and counters and states of charge as `levels`."""
    return frame.resample(step).agg({p: "mean" if p.endswith("_kw") else levels for p in frame})


def worst_error(site, truth):
    """The largest relative error of any efficiency, heat recovery or capacity, and its name."""
    errors = {}
    for name, device in site.devices.items():
        true = truth.devices[name]
        for key, value in vars(device).items():
            if hasattr(value, "over"):
                max_kw = max(device.output_range[1:3], key=abs)
                loads_kw = np.linspace(0.35, 1, 14) * abs(max_kw)
                found, right = (
                    getattr(each, key).over(abs(max_kw)).value(loads_kw) for each in (device, true)
                )
                errors[f"{name}.{key}"] = np.abs(found / right - 1).max()
        for key in ("thermal_efficiency", "heat_to_power", "heat_loss", "full_kwh"):
            if right := getattr(true, key, None):
                errors[f"{name}.{key}"] = abs(getattr(device, key) - right) / (
                    1 - right if key == "heat_loss" else right
                )
    name = max(errors, key=errors.get)
    return float(errors[name]), name


def error_of_proposal(path):
    return worst_error(load_site(path), site_with(WORSE))
