"""A site that is quick to replay, and its data."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ems.data.series import Forecast
from ems.site.loading import load_site
from ems.studies.backtest.policies import POLICIES
from ems.studies.backtest.replay import Replay
from ems.studies.backtest.replay_data import History
from ems.studies.backtest.totals import policy_totals
from ems.studies.backtest.valuation import valuation_of

POLICY = {each.name: each for each in POLICIES}
ROME = ZoneInfo("Europe/Rome")
HOUR = timedelta(hours=1)
HEAD = """
format = 1
name = "<b>Mill & Co</b>"
timezone = "Europe/Rome"
planning = { step = "1h" }
schedule = { replan_every = "3h" }
buses.ac = { carrier = "electricity" }

[devices.grid]
kind = "grid"
bus = "ac"
max_import_kw = 100
max_export_kw = 100
buy_price = "price"
sell_price = 0.0
emission_kg_per_kwh = 0.5

[devices.load]
kind = "load"
bus = "ac"
power_kw = "load_kw"
"""
BATTERY = """
[devices.ess]
kind = "battery"
bus = "ac"
capacity_kwh = 40
initial_energy_kwh = 20
max_charge_kw = 10
max_discharge_kw = 10
charge_efficiency = 0.9
discharge_efficiency = 0.9
simulation = { heated = false, taper_share = 0 }
"""
JOB = """
[devices.washer]
kind = "job"
bus = "ac"
stages = [{ power_kw = 4, duration = "1h" }]
cycles_per_day = 2
working_hours = ["%s"]
"""


def at(text):
    return datetime.fromisoformat(f"2025-{text}").replace(tzinfo=ROME).astimezone(UTC)


def site_in(folder, text=HEAD + BATTERY):
    (folder / "site.toml").write_text(text)
    return load_site(folder / "site.toml")


def data(start, end):
    """Power is dear from 17:00 to 23:00."""
    times = pd.date_range(at(start), at(end), freq=HOUR, inclusive="left", name="time")
    hours = times.tz_convert(ROME).hour
    load_kw = np.random.default_rng(1).uniform(20, 30, len(times)).round(1)
    price = np.where((hours >= 17) & (hours < 23), 0.4, 0.1)
    return pd.DataFrame({"load_kw": load_kw, "price": price}, times)


def forecast_of(frame):
    return Forecast.from_frame(frame, ROME)


def history_of(site, frame, start, end):
    return History(site, frame, at(start), at(end))


def with_grid(setting, text=HEAD):
    return text.replace("sell_price = 0.0", f"sell_price = 0.0\n{setting}")


def totals(history, name):
    return policy_totals(list(Replay(history, POLICY[name]).days()), valuation_of(history))


def points(history, name):
    return pd.concat([pd.DataFrame(day["points"]) for day in Replay(history, POLICY[name]).days()])
