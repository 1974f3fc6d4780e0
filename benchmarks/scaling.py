"""Ten times the horizon, ten times the devices, and how well the time limit holds."""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import pandas as pd

import ems
from benchmarks.days import bari_times, read
from benchmarks.tables import print_table, verdict

GAP = 0.01


def ten_days_like(day: pd.DataFrame) -> pd.DataFrame:
    """The day again and again, with loads that differ by a per cent from each day to the next."""
    loads = ["load1_kw", "load2_kw", "heat_kw"]
    days = [day.assign(**(day[loads] * (1 - 0.01 * count))) for count in range(10)]
    return pd.concat(days).set_axis(
        pd.date_range(day.index[0], periods=10 * len(day), freq="15min")
    )


def measure(copies: int, forecast: pd.DataFrame) -> tuple[float, float, float]:
    """Seconds, gap and peak memory in MB, in a process of its own."""
    plans = [ems.plan(bari_times(copies), forecast, gap=GAP) for _ in range(3)]
    peak_kb = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return median(plan.solve_seconds for plan in plans), plans[0].gap, int(peak_kb) / 1024


def scaling_table() -> list[bool]:
    rows, sound = [], []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in ("paper-day", "low-heat", "negative-price", "feed-in-above-buy", "winter"):
            day = read(f"{name}.csv")
            base_s = pool.submit(measure, 1, day).result()[0]
            rows.append([name, f"{base_s:.2f} s"])
            for case in ((1, ten_days_like(day)), (10, day)):
                seconds, gap, peak_mb = pool.submit(measure, *case).result()
                rows[-1].append(
                    f"{seconds:.2f} s ({seconds / base_s:.0f}×), {gap:.2%}, {peak_mb:.0f} MB"
                )
                sound.append(seconds <= 20 * base_s and gap <= GAP and peak_mb < 1000)
    print_table(
        "Scaling to a 1% gap", ["Day", "As it is", "Ten days", "Ten times the devices"], rows
    )
    return [verdict("1% in at most 20 times the time, under 1 GB", all(sound))]


def deadline_table() -> None:
    site, day = bari_times(10), read("autumn-dst.csv")
    plans = {limit: ems.plan(site, day, gap=0, time_limit=limit) for limit in (0.1, 2, 5, 20)}
    rows = [
        [limit, f"{p.solve_seconds:.2f}", p.status, f"{p.gap:.3%}"] for limit, p in plans.items()
    ]
    print_table("The time limit", ["Limit, s", "Took, s", "Status", "Gap"], rows)


if __name__ == "__main__":
    results = scaling_table()
    deadline_table()
    sys.exit(not all(results))
