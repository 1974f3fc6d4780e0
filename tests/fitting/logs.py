"""Made-up logs of an engine and a battery. Their physics is written here, and is not the EMS's."""

from datetime import timedelta

import numpy as np
import pandas as pd

from ems.fitting.meters import Meter, Meters
from ems.fitting.site_fit import fit_site
from tests.fitting.plant import START, site_with

STEP = timedelta(minutes=15)
SITE = site_with({})


def stated_efficiency(kw):
    return 0.2 + 0.0028 * kw - 1.3e-5 * kw**2


def frame_of(columns, step=STEP):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range(START, periods=len(frame), freq=step, name="time"))


def engine(efficiency, *, days=7, loads_kw=(35, 100), noise=0.01, seed=0, step=STEP):
    """It runs for 16 hours a day, at a new load every two. A cold engine burns a third more."""
    chance, per_h = np.random.default_rng(seed), timedelta(hours=1) // step
    hour = np.arange(days * 24 * per_h) / per_h % 24
    kw = np.repeat(chance.uniform(*loads_kw, days * 12), 2 * per_h) * (hour >= 8)
    fuel_kw = kw / efficiency(kw) * (1 + np.clip((8 + 1 / 6 - hour) * per_h, 0, 1) / 3)
    true = {"ice.power_kw": kw, "ice.fuel_kw": fuel_kw, "ice.heat_kw": 0.5 * fuel_kw}
    return frame_of({p: v * chance.normal(1, noise, len(kw)) for p, v in true.items()}, step)


def with_counter(log, resolution_kwh, step=STEP):
    log = log.copy()
    burnt_kwh = log.pop("ice.fuel_kw").cumsum().shift(fill_value=0) * (step / timedelta(hours=1))
    return log.assign(**{"ice.fuel_kwh": (burnt_kwh + 81_234.5) // resolution_kwh * resolution_kwh})


def battery(
    capacity_kwh=200, into=0.95, out_of=0.94, *, leak=0.0, days=14, seed=0, bms_drift=0.0, step=STEP
):
    """It cycles daily. Its BMS gains `bms_drift` percent a day, and corrects that at midnight."""
    chance, hours = np.random.default_rng(seed), step / timedelta(hours=1)
    kwh, rows = capacity_kwh / 2, []
    for hour in np.arange(0, days * 24, hours) % 24:
        kw = chance.uniform(10, 45) * (int(17 <= hour < 23) - int(8 <= hour < 14))
        gain_kwh = -hours * (kw / out_of if kw > 0 else kw * into)
        if not 0.1 < (kwh + gain_kwh) / capacity_kwh < 0.95 and (kw > 0) == (
            kwh < capacity_kwh / 2
        ):
            kw = gain_kwh = 0.0
        shown = round(100 * kwh / capacity_kwh + bms_drift * hour / 24)
        rows.append((kw * chance.normal(1, 0.01), shown, kwh))
        kwh = kwh * (1 - leak) ** hours + gain_kwh
    log = pd.DataFrame(rows, columns=["ess.power_kw", "ess.soc_percent", "stored_kwh"], dtype=float)
    return frame_of(log, step)


def spoilt(log, seed=0, share=0.02):
    """With a lost day, and that share of the cells empty and as many again wild."""
    chance, log = np.random.default_rng(seed), log.copy()
    log = log.mask(chance.random(log.shape) < share)
    wild = log * chance.choice([0, 0.5, 2, 10, -1], log.shape)
    log = log.mask(chance.random(log.shape) < share, wild)
    return log.drop(log.loc[START + timedelta(days=2) : START + timedelta(days=3)].index)


def fitted(log, site=SITE, step=STEP):
    """The estimates, by `device.figure`."""
    meters = Meters()
    for point in log:
        if point.endswith("fuel_kwh"):
            meters.add(point[:-1], Meter.from_counter(log[point], step))
        else:
            meters.add(point, Meter(log[point], step))
    return {f"{each.device}.{each.figure}": each for each in fit_site(site, meters)}
