"""Small sites and files for the tests of what users hand in."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from ems.data.series import Forecast
from ems.errors import InputError
from ems.site.loading import load_site
from ems.times.durations import parse_duration

ROME = ZoneInfo("Europe/Rome")
MIDNIGHT = datetime(2025, 7, 15, tzinfo=ROME)

SHOP = """
format = 1
name = "shop"
timezone = "Europe/Rome"
point_list = "points.csv"
buses.ac.carrier = "electricity"
connections.plc.endpoint = "modbus://127.0.0.1:1502"
connections.scada.endpoint = "opc.tcp://127.0.0.1:14840"
devices.shop = { kind = "load", bus = "ac", power_kw = "load_kw" }
[devices.grid]
kind = "grid"
bus = "ac"
max_import_kw = 100
max_export_kw = 100
buy_price = "price"
"""


def make_site(folder, text=SHOP):
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return load_site(folder)


def at(hours):
    return MIDNIGHT + timedelta(hours=hours)


def forecast(step="15min", start=MIDNIGHT, **series):
    seconds = parse_duration(step).total_seconds()
    return Forecast.from_arrays(start.timestamp(), seconds, series, "arrays")


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return caught.value
