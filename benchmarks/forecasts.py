"""The forecasts' errors and spread against their targets: `python -m benchmarks.forecasts`."""

from __future__ import annotations

import sys
import time
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from benchmarks.days import DATA, read
from benchmarks.tables import print_table, verdict
from ems.forecast.learning.scoring import mean_errors
from ems.forecast.time_grid import midnight
from ems.site.schema import Site
from ems.studies.backtest.forecast_scores import day_ahead_results
from ems.studies.backtest.forecasts import PolicyForecasts
from ems.studies.backtest.replay_data import History
from ems.studies.backtest.report.summary import forecast_rows

_TARGETS = {"load1_kw": 0.1, "load2_kw": 0.1, "heat_kw": 0.2}
_COVERAGE = (0.75, 0.85)
_CALL_MS = 8.0
_FILES = DATA.parents[1] / "data"
_LOADS = _FILES / "load"
_ROME, _UTC = ZoneInfo("Europe/Rome"), ZoneInfo("UTC")


def history_of(table: pd.DataFrame, zone: ZoneInfo) -> History:
    """Of a site with a device for each column, as its name suggests."""
    step = (table.index[1] - table.index[0]).to_pytimedelta()
    grid = {"max_import_kw": 1, "max_export_kw": 0, "buy_price": 0.1, "sell_price": 0}
    devices: dict[str, Any] = {"grid": {"kind": "grid", "bus": "ac", **grid}}
    for name in map(str, table):
        kind = next((each for each in ("pv", "wind") if each in name), "load")
        renewable = {"series": name, "max_power_kw": float(table[name].max())}
        if name == "price":
            devices["grid"]["buy_price"] = name
        else:
            own = {"power_kw": name} if kind == "load" else renewable
            devices[name] = {"kind": kind, "bus": "ac", **own}
    site = {"format": 1, "name": "benchmark", "timezone": zone.key, "devices": devices}
    site |= {"planning": {"step": f"{step.seconds}s"}, "buses": {"ac": {"carrier": "electricity"}}}
    start, last = (table.index[at].to_pydatetime() for at in (0, -1))
    whole = table.reindex(pd.date_range(start, last, freq=step))
    return History(Site.model_validate(site), whole, start, last + step)


def scores_of(table: pd.DataFrame, zone: ZoneInfo) -> dict[str, Any]:
    """Every day is forecast at its local midnight, beginning with no history at all."""
    history = history_of(table, zone)
    results = day_ahead_results(history)
    forecast = pd.DataFrame(results["day_ahead"], history.table.index)
    errors = mean_errors(history.table, forecast, zone, history.site.planning.step)
    return {"forecast_mae": errors, "forecast_spread": results["forecast_spread"]}


def price_row(label: str, price: pd.Series[float], zone: ZoneInfo) -> list[str]:
    """The error on the first and on the second day beyond the published prices."""
    history = history_of(price.to_frame("price"), zone)
    forecasts, actual, misses = PolicyForecasts(history), history.table["price"], []
    for now in history.midnights()[7:-4]:
        outlook = forecasts.outlook(now).forecast
        repeated = forecasts.forecast(now, midnight(now, zone, 4))
        days = [slice(midnight(now, zone, n), midnight(now, zone, n + 1)) for n in (1, 2)]
        misses.append(
            [
                (each["price"][d] - actual[d]).abs().mean()
                for d in days
                for each in (outlook, repeated)
            ]
        )
    return [label, *(f"{each:.4f}" for each in pd.DataFrame(misses).mean())]


def call_ms(table: pd.DataFrame, days: int = 14) -> float:
    """Processor time for a plan's forecast and outlook, each hour, with a full history."""
    history = history_of(table, _UTC)
    forecasts, began = PolicyForecasts(history), time.process_time()
    for now in (history.start + timedelta(days=200, hours=n) for n in range(24 * days)):
        forecasts.forecast(now, midnight(now, _UTC, 2))
        forecasts.outlook(now)
    return 1000 * (time.process_time() - began) / (24 * days)


def published(path: str) -> pd.DataFrame:
    table = pd.read_csv(_FILES / "benchmarks" / path, index_col=0, parse_dates=True)
    return table.tz_localize("UTC")


def campus(file: str, label: str, zone: ZoneInfo) -> pd.DataFrame:
    """The months outside 2019, which is the year that the reference year was built from."""
    table = pd.read_csv(_LOADS / file, encoding="utf-8-sig")
    local = pd.DatetimeIndex(pd.to_datetime(table["DateTime"], format="%m/%d/%Y %H:%M"))
    times = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert("UTC")
    power_kw = table["RealPower"].clip(lower=0).where(local.year != 2019)
    return power_kw.groupby(times).mean().dropna().to_frame(label)


def main() -> int:
    year, zone = read("year-2025.csv").tz_convert("UTC"), ZoneInfo("America/Los_Angeles")
    home = published("solar-home/data_2011-2012.csv")
    home = pd.DataFrame({"home_kw": home["GC"], "home_pv_kw": home["GG"] * 4 / 1.04})
    house = published("trondheim/loads.csv").set_axis(["house_kw"], axis="columns")
    sets = {
        "The reference year": (year.filter(like="_kw"), _ROME),
        "UC San Diego, a building": (
            campus("ucsd_MusicBuilding_15min.csv", "building", zone),
            zone,
        ),
        "UC San Diego, PV": (campus("ucsd_KeelingA_PV_15min.csv", "pv", zone), zone),
        "Sydney": (home, _UTC),
        "Trondheim": (house, _UTC),
    }
    scores = {title: scores_of(*each) for title, each in sets.items()}
    for title, each in scores.items():
        header, *rows = forecast_rows(each)
        print_table(title, header, rows)
    market, grid = (published(f"trondheim/{n}_prices.csv").iloc[:, 0] for n in ("da", "tou"))
    print_table(
        "Prices beyond the published ones",
        ["Error per kWh", "First day", "As yesterday", "Second day", "As yesterday"],
        [
            price_row("Southern Italy, EUR", year["buy_price"], _ROME),
            price_row("Trondheim, NOK", (market + grid).dropna(), _UTC),
        ],
    )
    print()
    met = []
    for name, target in _TARGETS.items():
        own, *simple = scores["The reference year"]["forecast_mae"][name].values()
        gain = 1 - own / min(simple)
        met.append(verdict(f"{name}: {gain:.1%} better (at least {target:.0%})", gain >= target))
    shares = [
        s["coverage_80"] for each in scores.values() for s in each["forecast_spread"].values()
    ]
    low, high = _COVERAGE
    text = f"the 80% ranges cover {min(shares):.0%} to {max(shares):.0%} ({low:.0%} to {high:.0%})"
    met.append(verdict(text, low <= min(shares) and max(shares) <= high))
    ms = call_ms(home.assign(price=0.1))
    met.append(verdict(f"forecast and outlook: {ms:.1f} ms (at most {_CALL_MS:g})", ms <= _CALL_MS))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
