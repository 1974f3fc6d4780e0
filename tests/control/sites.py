"""A grid with limits, a load, PV and a battery, at the daemon's real cycle of 1 s."""

import numpy as np

from tests.control.loop import Loop
from tests.simulators.plants import BATTERY, GRID, PV, START, load

LIVE_LIMITS = ("ess.charge_limit_kw", "ess.discharge_limit_kw")
LATE = {"refresh": "10s", "delay": "10s"}


def limited_site(
    load_kw,
    sun_kw=0,
    *,
    max_import_kw=100,
    size=1,
    meter=None,
    ess=None,
    pv=None,
    shop=None,
    grid=None,
    more=None,
    hidden=LIVE_LIMITS,
    control=None,
    **settings,
):
    """It may export nothing. `ess`, `pv` and `shop` are `simulation` tables, and `size` scales it.

    The evening needs what the sun gives, and without sun the battery only has to hold the limit.
    """
    battery = BATTERY | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    sizes = {"capacity_kwh": 600, "min_energy_kwh": 60, "initial_energy_kwh": 300}
    sizes |= {"max_charge_kw": 100, "max_discharge_kw": 100}
    battery |= {key: size * value for key, value in sizes.items()}
    limits = {"max_import_kw": size * max_import_kw, "max_export_kw": 0}
    devices = {
        "grid": GRID | limits | {"simulation": {"meter": meter or {}}} | (grid or {}),
        "shop": load("shop_kw", simulation=shop or {}),
        "pv": PV | {"max_power_kw": size * 150, "simulation": pv or {}},
        "ess": battery
        | {"simulation": {"heated": False, "dead_time": "1s", "lag": "1s"} | (ess or {})},
    }

    def now_and_later(now_kw, later_kw):
        return lambda index: size * np.where((index - START).seconds < 2700, now_kw, later_kw)

    series = {
        "shop_kw": now_and_later(load_kw, 95 if sun_kw else 20),
        "pv_kw": now_and_later(sun_kw, 0),
    }
    control = {"cycle": "1s", **(control or {})}
    return Loop(devices | (more or {}), series, control=control, hidden=hidden, **settings)


def beyond_kw(loop, duration):
    """The most that the true exchange is beyond a limit in that time."""
    loop.exchange_kw.clear()
    grid, exchange_kw = loop.site.devices["grid"], loop.run(duration).exchange_kw
    return max(max(exchange_kw) - grid.max_import_kw, -min(exchange_kw) - grid.max_export_kw, 0)


def most_writes(loop):
    """To one setpoint, since `written` was cleared."""
    return max(len(each) - 1 for point, each in loop.written.items() if "heartbeat" not in point)
