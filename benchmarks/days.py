"""The days and sites that the benchmarks plan."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import ems
from ems.site.schema import Site

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("EMS_TEST_DATA", ROOT.parent / "shared")) / "reference/bari"


@dataclass(frozen=True)
class Day:
    name: str
    forecast: pd.DataFrame
    strategy: str | None = None
    reference_cost: float | None = None


def read(name: str) -> pd.DataFrame:
    if not (DATA / name).exists():
        raise SystemExit(f"{name} is missing: set EMS_TEST_DATA to the optional data folder")
    frame = pd.read_csv(DATA / name)
    return frame.set_index(pd.to_datetime(frame.pop("time"), utc=True).dt.tz_convert("Europe/Rome"))


def reference_days() -> list[Day]:
    read("paper-day.csv")
    return [
        Day(f"{file[:-4]} {strategy}".strip(), read(file), strategy or None, cost)
        for file, strategy, _, cost in pd.read_csv(DATA / "expected.csv").fillna("").to_numpy()
    ]


def days_of_the_year(every: int = 1) -> list[Day]:
    year = read("year-2025.csv")
    return [Day(str(date), frame) for date, frame in year.groupby(year.index.date)][::every]


def bari_times(copies: int) -> Site:
    """That many of each device on the same two buses, each copy a little different."""
    document = ems.load_site("bari").model_dump(mode="json")
    originals = document["devices"]
    grid = originals.pop("grid") | {"max_import_kw": 200 * copies, "max_export_kw": 200 * copies}
    del originals["bypass"]
    document |= {"devices": {"grid": grid}, "strategies": {}}
    for copy in range(copies):
        changes = {
            "chp": {"thermal_efficiency": 0.5 - 0.004 * copy},
            "battery": {"charge_efficiency": 0.85 + 0.005 * copy},
        }
        for name, device in originals.items():
            document["devices"][f"{name}_{copy}"] = device | changes.get(device["kind"], {})
    return Site.model_validate(document)
