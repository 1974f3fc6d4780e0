"""The sites, their data and their targets."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.days import DATA, read

_PUBLIC = DATA.parents[1] / "data/benchmarks"
_METERED_KWP = 1.04  # the solar home's own array


@dataclass(frozen=True)
class Case:
    site: str
    """A file in `sites`, or `init` for what `ems init` writes."""
    data: Callable[[], pd.DataFrame]
    periods: tuple[tuple[str, str], ...]
    """Each is replayed on its own, and their costs are added."""
    changes: Mapping[str, str] = field(default_factory=dict)
    """Texts of the site file to replace."""
    max_cost: float | None = None
    min_captured: float | None = None
    """Of what the bound saves over having no storage."""


def _public(path: str) -> pd.DataFrame:
    if not (_PUBLIC / path).exists():
        raise SystemExit(f"{path} is missing: set EMS_TEST_DATA to the optional data folder")
    return pd.read_csv(_PUBLIC / path, index_col=0, parse_dates=True)


def _solar_home(kwp: float = 4, day_price: float = 0.2) -> pd.DataFrame:
    home = _public("solar-home/data_2011-2012.csv")
    columns = {"load_kw": home["GC"], "pv_kw": home["GG"] * kwp / _METERED_KWP}
    is_night = pd.DatetimeIndex(home.index).hour < 6
    return pd.DataFrame(columns).assign(buy_price=np.where(is_night, 0.1, day_price))


def _trondheim() -> pd.DataFrame:
    prices = (_public(f"trondheim/{name}_prices.csv").iloc[:, 0] for name in ("da", "tou"))
    load_kw = _public("trondheim/loads.csv").iloc[:, 0]
    return pd.DataFrame({"load_kw": load_kw, "buy_price": sum(prices)}).dropna()


def _shop() -> pd.DataFrame:
    year = read("year-2025.csv")
    load_kw = year["load1_kw"] + year["load2_kw"]
    return year[["buy_price"]].assign(load_kw=load_kw, pv_kw=3 * year["pv_kw"])


_WEEKS = tuple((f"2025-{month:02}-08", f"2025-{month:02}-14") for month in (2, 5, 8, 11))
_SMALLER = {"capacity_kwh = 8": "capacity_kwh = 5", "efficiency = 1\n": "efficiency = 0.95\n"}
_LARGER = {"capacity_kwh = 8": "capacity_kwh = 14", "max_power_kw = 4": "max_power_kw = 6"}

CASES = {
    "solar-home": Case(
        "solar-home", _solar_home, (("2011-11-29", "2011-12-28"),), max_cost=0.52 * 30
    ),
    "solar-home-year": Case(
        "solar-home", _solar_home, (("2011-09-01", "2012-06-30"),), max_cost=0.70 * 304
    ),
    "solar-home-small": Case(
        "solar-home", partial(_solar_home, 2, 0.35), (("2012-03-01", "2012-03-31"),), _SMALLER
    ),
    "solar-home-large": Case(
        "solar-home", partial(_solar_home, 6, 0.15), (("2012-05-15", "2012-06-14"),), _LARGER
    ),
    "trondheim": Case("trondheim", _trondheim, (("2022-01-01", "2022-12-31"),), max_cost=21_568),
    "shop": Case("shop", _shop, (("2025-01-01", "2025-12-31"),), min_captured=0.65),
    "bari-start-costs": Case("init", partial(read, "year-2025.csv"), _WEEKS),
}
