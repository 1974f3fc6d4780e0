"""The daemon's forecasts with a real database, on a clock that the test moves."""

import asyncio
from contextlib import asynccontextmanager, closing
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pandas as pd

from ems.alarms.registry import Alarms
from ems.daemon.schedule import Schedule
from ems.forecast.live.provider import ForecastProvider
from ems.history.database import Database
from ems.history.recorder import Recorder
from ems.site.loading import load_site
from ems.times.durations import parse_duration

ROME = ZoneInfo("Europe/Rome")
SHOP = """
format = 1
name = "shop"
timezone = "Europe/Rome"
location = {{ latitude_deg = 41.11, longitude_deg = 16.88 }}
buses.ac.carrier = "electricity"
forecast.sources = [{sources}]
devices.shop = {{ kind = "load", bus = "ac", power_kw = {load} }}
{more}
[devices.grid]
kind = "grid"
bus = "ac"
max_import_kw = 100
max_export_kw = 100
buy_price = {price}
sell_price = 0
"""
FILE = '{ kind = "file", path = "day.csv" }'
FOLDER = '{ kind = "folder", path = "drop" }'


def shop(folder, *sources, load='"load_kw"', price="0.2", more=""):
    text = SHOP.format(sources=", ".join(sources), load=load, price=price, more=more)
    (folder / "site.toml").write_text(text)
    return load_site(folder)


def at(text):
    """Such as "10 14:00", a local time in June 2026. The 10th is a Wednesday."""
    return datetime.fromisoformat(f"2026-06-{text}").replace(tzinfo=ROME).astimezone(UTC)


def hours(start, end, **series):
    """An hourly CSV. Each series is a value, or a function of the local time."""
    times = pd.date_range(at(start), at(end), freq="h", inclusive="left", name="time")
    times = times.tz_convert(ROME)
    columns = {n: [v(t) if callable(v) else v for t in times] for n, v in series.items()}
    return pd.DataFrame(columns, times).to_csv()


async def settled(forecasts):
    """The clock must not run away from what is done in the background."""
    tasks = [
        *(feed._task for feed in forecasts._feeds),
        forecasts._change_check,
        forecasts._scores._task,
    ]
    await asyncio.gather(*filter(None, tasks))


class Bench:
    def __init__(self, folder):
        self.folder, self.state_dir, self.time = folder, folder / "state", at("10 10:00")
        self.state_dir.mkdir()

    def now(self):
        return self.time

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        return path

    @asynccontextmanager
    async def running(self, site, field=None):
        self.site, self._alarms = site, Alarms(self.now)
        with closing(Database(self.state_dir, is_demo=False)) as database:
            self.recorder = Recorder(database, site.storage, self._alarms)
            made = ForecastProvider(site, field, self.state_dir, self, self._alarms, self.recorder)
            try:
                async with made as self.forecasts:
                    yield self
            finally:
                await self.recorder.close()

    async def plan(self, when=None, *, strict=False):
        """The table that a plan would be made from."""
        self.time = at(when) if when else self.time
        end = Schedule(self.site.schedule, ROME, self.time).horizon_end(self.time)
        return await self.forecasts.gather(self.time, end, strict=strict)

    async def after(self, duration, **observed):
        """Cycles at that later time, until all is read and merged. True if a plan is wanted."""
        forecasts, needs_replan = self.forecasts, False
        forecasts.cycle(self.time, {})
        self.time += parse_duration(duration)
        for _ in range(3):
            needs_replan |= forecasts.cycle(self.time, observed)
            await settled(forecasts)
        return needs_replan

    @property
    def alarms(self):
        return {each.subject: each.message for each in self._alarms.active}

    @property
    def source(self):
        return self.forecasts.status()["sources"][-1]

    @property
    def fallbacks(self):
        return [
            (each["series"], each["using"], each["start"][8:16], each["end"][8:16])
            for each in self.forecasts.status()["fallbacks"]
        ]
