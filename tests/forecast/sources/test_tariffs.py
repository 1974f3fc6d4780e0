"""Market prices with fees and tax, and times of use."""

import json
import re
from datetime import date, datetime

import pandas as pd
import pytest
from typer.testing import CliRunner

from ems.cli import app
from ems.data.reader import read_forecast
from ems.errors import InputError
from ems.forecast.prepare import prepare
from ems.site.cases import as_case
from ems.site.holidays import Holidays
from ems.studies.backtest.policies import POLICIES
from ems.studies.backtest.replay import Replay
from ems.studies.backtest.replay_data import History
from tests.forecast.sources.bench import ROME, at, hours, shop
from tests.needs import ROOT

MARKET, BANDS, *_ = re.findall(
    r"```toml\n(.*?)```", (ROOT / "docs/tariffs.md").read_text(), re.DOTALL
)
F1, F2, F3 = 0.30, 0.27, 0.22


def priced(folder, tariff, *sources, load="10"):
    return shop(folder, *sources, load=load, price='"buy_price"', more=tariff)


def prices_of(site, first, last):
    start, end = (datetime(*each, tzinfo=ROME) for each in (first, last))
    return prepare(site, [], start=start, end=end).buy_price.round(9)


def test_a_year_of_the_italian_bands(tmp_path):
    """2027 has Easter Monday on 29 March, and 4 October, a holiday but not for the bands."""
    rest_days = "01-01 01-06 03-29 04-25 05-01 06-02 08-15 11-01 12-08 12-25 12-26"

    def band(time):
        if time.weekday() == 6 or f"{time:%m-%d}" in rest_days or not 7 <= time.hour < 23:
            return F3
        return F1 if time.weekday() < 5 and 8 <= time.hour < 19 else F2

    prices = prices_of(priced(tmp_path, BANDS), (2027, 1, 1), (2028, 1, 1))
    assert len(prices) == 365 * 96
    assert list(prices) == [band(time) for time in prices.index.tz_convert(ROME).to_pydatetime()]


def test_a_band_by_month_across_midnight_that_begins_within_a_step(tmp_path):
    tariff = """
    planning.step = "1h"
    tariffs.buy_price.bands = [
      { months = 6, hours = "22:30-01:00", price_per_kwh = 0.1 }, { price_per_kwh = 0.3 }
    ]"""
    site = priced(tmp_path, tariff)
    assert list(prices_of(site, (2026, 5, 31, 23), (2026, 6, 1, 2))) == [0.3, 0.1, 0.3]
    assert list(prices_of(site, (2026, 6, 1, 21), (2026, 6, 2, 0))) == [0.3, 0.2, 0.1]


def test_holidays_of_a_region_and_of_the_site():
    days = Holidays(country="de", region="BY", also=["12-24", "2026-08-03"], without=["05-01"])
    rests = [date(2026, 1, 6), date(2031, 12, 24), date(2026, 8, 3)]
    assert all(day in days for day in rests)
    assert not any(day in days for day in (date(2027, 8, 3), date(2026, 5, 1)))
    assert date(2026, 1, 6) not in Holidays(country="DE")


def test_plan_takes_the_market_price_from_a_folder(bench):
    market = {0: -300, 1: -50, 2: 100}
    text = hours("10 00:00", "11 00:00", price=lambda time: market.get(time.hour, 0))
    bench.write("drop/a.csv", text.replace("price", "market_price (EUR/MWh)"))
    tariff = MARKET.partition("[tariffs.sell_price]")[0] + "min_price_per_kwh = 0"
    priced(bench.folder, tariff, '{ kind = "folder", path = "drop", unchanged_for = "1ms" }')
    arguments = ["plan", "--site", str(bench.folder), "--date", "2026-06-10", "--json"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    per_kwh = [0, -0.055 + 0.06, 0.11 + 0.06, *[0.06] * 21]
    assert json.loads(result.stdout)["total_cost"] == pytest.approx(10 * 1.22 * sum(per_kwh))


@pytest.mark.parametrize(
    ("tariff", "per_kwh"),
    [(BANDS, F1 + F2), (MARKET.partition("[tariffs.sell_price]")[0], 2 * 0.17 * 1.22)],
    ids=["bands", "market"],
)
def test_a_backtest_plans_and_pays_by_the_tariff(bench, tariff, per_kwh):
    site = priced(bench.folder, tariff, load='"load_kw"')
    path = bench.write("data.csv", hours("10 18:00", "10 20:00", load_kw=10, market_price=0.1))
    replay = Replay(History.read(site, [read_forecast(path, ROME)]), POLICIES[0])
    assert len(list(replay.days())) == 1
    assert replay.plant.meters().cost == pytest.approx(10 * per_kwh, rel=1e-3)
    planned = replay.planner.active.request.forecast.buy_price
    assert planned[at("10 19:00")] == pytest.approx(F2 if tariff is BANDS else per_kwh / 2)


async def test_the_daemon_needs_no_source_of_prices_for_bands(bench):
    bench.write("day.csv", hours("01 00:00", "04 00:00", load_kw=10))
    site = priced(bench.folder, BANDS, '{ kind = "file", path = "day.csv" }', load='"load_kw"')
    async with bench.running(site):
        price = (await bench.plan("01 14:00")).buy_price
        assert bench.fallbacks == []
    assert [price[at("01 15:00")], price[at("02 15:00")]] == pytest.approx([F1, F3])


def test_a_price_that_a_file_gives_overrides_the_tariff_and_that_is_said(bench):
    path = bench.write("day.csv", hours("10 00:00", "10 02:00", buy_price=0.5))
    site, notes = priced(bench.folder, BANDS), []
    table = prepare(site, [read_forecast(path, ROME)], end=at("10 03:00"), report=notes.append)
    assert list(table.buy_price.resample(pd.Timedelta("1h")).mean()) == pytest.approx(
        [0.5, 0.5, F3]
    )
    assert notes == [f"{path}: its buy_price is used in place of the tariff"]


def test_a_strategy_may_drop_the_device_that_has_the_tariff(tmp_path):
    cases = 'strategies = { alone.without = ["grid"], empty.without = ["shop"] }\n'
    site = priced(tmp_path, cases + BANDS)
    assert as_case(site, "alone").tariffs == {}
    assert as_case(site, "empty").tariffs == site.tariffs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('tariffs.by_price.market = "m"', "did you mean 'buy_price'"),
        ('tariffs.buy_price.market = "buy_price"', "name the market's own series"),
        ("tariffs.buy_price.fee_per_kwh = 0.1", "needs a market or bands"),
        ('tariffs.buy_price = { market = "m", tax_rate = 22 }', "tax_rate"),
        ('tariffs.buy_price.bands = [{ days = "mon-sun", price_per_kwh = 1 }]', "covers holiday"),
        ('tariffs.buy_price.bands = [{ days = "lun", price_per_kwh = 1 }]', "'lun' is none of"),
        ("tariffs.buy_price.bands = [{ price_per_kwh = 1 }, { price_per_kwh = 2 }]", "never"),
        ('holidays.country = "Italy"', "not a country's code"),
        ('holidays = { country = "DE", region = "XX" }', "not the code of a region"),
        ('holidays.also = ["24/12"]', "is not a day"),
    ],
)
def test_a_mistake_is_placed(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"line 9.*{cause}"):
        priced(tmp_path, text)
