"""Installs the wheel with the lowest versions that pyproject.toml allows, and runs it elsewhere."""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_versions():
    """Each bound is taken as it is written, so it must be a release that exists."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        if not (bound := re.match(r"([\w.-]+)[>=]=([\d.]+)", requirement)):
            sys.exit(f"pyproject.toml: {requirement} has no lower bound")
        yield f"{bound[1]}=={bound[2]}"


def run(folder, program, *arguments):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    command = [folder / "venv/bin" / program, *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def install(folder):
    venv.create(folder / "venv", with_pip=True)
    pip = ("pip", "--quiet", "--disable-pip-version-check")
    run(folder, *pip, "wheel", "--no-deps", ROOT)
    run(folder, *pip, "install", "--no-compile", *folder.glob("*.whl"), *lowest_versions())


def check(folder):
    plan = json.loads(run(folder, "ems", "plan", "--site", "bari", "--plot", "plan.png", "--json"))
    assert plan["status"] == "optimal", plan
    options = ("--speed", "max", "--start", "2026-06-10", "--duration", "90min", "--json")
    demo = json.loads(run(folder, "ems", "demo", *options))
    assert demo["plans"] >= 2 and demo["setpoint_writes"] > 0, demo


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        install(Path(temporary))
        check(Path(temporary))
    print("The wheel plans and runs a demo with the lowest versions.")
