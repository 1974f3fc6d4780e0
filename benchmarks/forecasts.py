"""The learner's day-ahead errors against their targets: `python -m benchmarks.forecasts`."""

from __future__ import annotations

import sys
from datetime import timedelta
from zoneinfo import ZoneInfo

import pandas as pd

from benchmarks.days import DATA, read
from benchmarks.tables import print_table, verdict
from ems.forecast.learning import Learner
from ems.forecast.learning.scoring import day_ahead, mean_errors
from ems.studies.backtest.report.summary import forecast_rows

_TARGETS = {"load1_kw": 0.1, "load2_kw": 0.1, "heat_kw": 0.2}
_LOADS = DATA.parents[1] / "data/load"


def errors_of(history: pd.DataFrame, zone: ZoneInfo) -> dict[str, dict[str, float | None]]:
    """Every day is forecast at its local midnight, beginning with no history at all."""
    step = (history.index[1] - history.index[0]).to_pytimedelta()
    first, last = (history.index[at].astimezone(zone).date() for at in (0, -1))
    midnights = pd.date_range(first, last + timedelta(days=1), tz=zone).tz_convert("UTC")
    forecast = day_ahead(Learner(zone, step), history, list(midnights.to_pydatetime()))
    return mean_errors(history, forecast, zone, step)


def campus(file: str, label: str, zone: ZoneInfo) -> pd.DataFrame:
    """The months outside 2019, which is the year that the reference year was built from."""
    table = pd.read_csv(_LOADS / file, encoding="utf-8-sig")
    local = pd.DatetimeIndex(pd.to_datetime(table["DateTime"], format="%m/%d/%Y %H:%M"))
    times = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert("UTC")
    power_kw = table["RealPower"].clip(lower=0).where(local.year != 2019)
    return power_kw.groupby(times).mean().dropna().to_frame(label)


def main() -> int:
    year = read("year-2025.csv").tz_convert("UTC").filter(like="_kw")
    errors = errors_of(year, ZoneInfo("Europe/Rome"))
    zone, others = ZoneInfo("America/Los_Angeles"), {}
    for file, label in (("MusicBuilding", "building"), ("KeelingA_PV", "PV")):
        others |= errors_of(campus(f"ucsd_{file}_15min.csv", label, zone), zone)
    for title, each in (("The reference year", errors), ("UC San Diego, other years", others)):
        header, *rows = forecast_rows({"forecast_mae": each})
        print_table(title, header, rows)
    print()
    met = []
    for name, target in _TARGETS.items():
        own, *simple = errors[name].values()
        gain = 1 - own / min(simple)
        met.append(verdict(f"{name}: {gain:.1%} better (at least {target:.0%})", gain >= target))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
