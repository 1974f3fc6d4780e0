"""How soon `ems status` tells of frozen simulators, and how soon a killed daemon is back."""

from __future__ import annotations

import random
import re
import signal
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.live import write_site
from benchmarks.tables import print_table, verdict
from ems.errors import EmsError
from ems.operations.socket_client import call

EMS = [sys.executable, "-m", "ems"]
KILLS = 10
TABLES = ("plans", "writes", "snapshots", "audit")


@contextmanager
def started(*arguments: object, **options: object) -> Iterator[subprocess.Popen]:
    command = [*EMS, *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, text=True, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()


def seconds_until(state_dir: Path, condition: Callable[[dict], object]) -> float:
    began = time.monotonic()
    while time.monotonic() - began < 120:
        with suppress(EmsError):
            if condition(call(state_dir, "status", 10)):
                break
        time.sleep(0.05)
    return time.monotonic() - began


def is_ok(status: dict) -> bool:
    return status["state"] == "ok"


def is_on_plan(status: dict) -> bool:
    commanded = (status["devices"][name]["setpoints"] for name in ("chp1", "ess", "b1"))
    return status["mode"] == "plan" and all(commanded)


def records(state_dir: Path) -> set[tuple]:
    with closing(sqlite3.connect(f"file:{state_dir}/ems.db?mode=ro", uri=True)) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return {
            (name, *row) for name in TABLES for row in database.execute(f"SELECT * FROM {name}")
        }


def freezes(plant: subprocess.Popen, state_dir: Path) -> list[bool]:
    rows, sound = [], []
    for frozen_s in (12, 25, 60):
        seconds_until(state_dir, is_ok)
        plant.send_signal(signal.SIGSTOP)
        left_s = seconds_until(state_dir, lambda status: not is_ok(status))
        time.sleep(max(frozen_s - left_s, 0))
        plant.send_signal(signal.SIGCONT)
        back_s = seconds_until(state_dir, is_ok)
        rows.append([frozen_s, f"{left_s:.1f}", f"{back_s:.1f}"])
        sound.append(left_s <= 10 and back_s <= 15)
    print_table("Frozen simulators", ["Frozen, s", "Leaves `ok`, s", "`ok` again, s"], rows)
    return [verdict("leaves ok within 10 s, and is ok within 15 s of their return", all(sound))]


def kills(run: tuple, state_dir: Path) -> list[bool]:
    """Every other kill falls in a replan. Records that a reader has seen are committed."""
    dice, seconds, lost, committed = random.Random(1), [], 0, set()
    for count in range(KILLS):
        with started(*run) as daemon:
            seconds.append(seconds_until(state_dir, is_on_plan))
            lost += len(committed - records(state_dir))
            if count % 2:
                with suppress(EmsError):
                    call(state_dir, "replan", dice.uniform(0.05, 1.5))
            else:
                time.sleep(dice.uniform(0, 3))
            committed = records(state_dir)
            daemon.kill()
    row = [KILLS, f"{sorted(seconds)[KILLS // 2]:.1f}", f"{max(seconds):.1f}", lost]
    print_table(
        "kill -9", ["Starts", "Back on the plan: median, s", "Slowest, s", "Records lost"], [row]
    )
    return [
        verdict("back within 10 s with every committed record", max(seconds) <= 10 and not lost)
    ]


def main() -> list[bool]:
    with TemporaryDirectory(prefix="ems-benchmark-") as directory:
        site, state_dir = write_site(Path(directory), 1, "1s", 0), Path(directory, "state")
        with started("sim", "--site", site, stdout=subprocess.PIPE) as plant:
            text = site.read_text()
            for line in plant.stdout:
                if line.startswith("Ready"):
                    break
                if found := re.search(r"(\S+) +(\S+://\S+)", line):
                    table = rf'(\[connections\.{found[1]}\]\nendpoint = ")[^"]+'
                    text = re.sub(table, rf"\g<1>{found[2]}", text)
            site.write_text(text)
            run = "run", "--site", site, "--state-dir", state_dir
            with started(*run):
                results = freezes(plant, state_dir)
            return results + kills(run, state_dir)


if __name__ == "__main__":
    sys.exit(not all(main()))
