"""docs/new-device.md, followed block by block in a copy of the project."""

import json
import os
import re
import shlex
import shutil

import pandas as pd
from pytest import approx

from tests.commands import run_ems
from tests.needs import ROOT

BLOCK = re.compile(r"(?:^(Create|Change|Append to) `(\S+)`:\n\n)?^```\w+\n(.*?)^```", re.M | re.S)


def patched(text, diff):
    for hunk in diff.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        before = "".join(line[1:] for line in lines if line[0] != "+")
        assert text.count(before) == 1, before
        text = text.replace(before, "".join(line[1:] for line in lines))
    return text


def follow(page, folder):
    """What each of the page's commands prints."""
    printed = {}
    for verb, name, block in BLOCK.findall(page):
        path = folder / name
        if verb == "Create":
            assert not path.exists()
            path.write_text(block, "utf-8")
        elif verb == "Change":
            path.write_text(patched(path.read_text("utf-8"), block), "utf-8")
        elif verb == "Append to":
            path.write_text(path.read_text("utf-8") + block, "utf-8")
        else:
            for _, *arguments in map(shlex.split, block.splitlines()):
                result = run_ems(
                    *arguments, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}
                )
                assert result.returncode == 0, result.stderr
                printed[arguments[0]] = result.stdout
    return printed


def test_the_example_is_planned_and_simulated(tmp_path):
    for package in ("ems", "simulators", "config"):
        shutil.copytree(ROOT / package, tmp_path / package)
    printed = follow((ROOT / "docs/new-device.md").read_text("utf-8"), tmp_path)

    plan = pd.read_csv(tmp_path / "plan.csv")
    power_kw, price = plan["h2.power_kw"], plan["ac.marginal_price"]
    assert "Hydrogen sale" in printed["plan"]
    assert set(power_kw[price < 0.15].round(2)) == {20}
    assert set(power_kw[price > 0.17].round(2)) == {0}

    demo = json.loads(printed["demo"])
    assert demo["metered_costs"]["hydrogen_sale"] == approx(-20 * 0.5 * 0.16, rel=0.03)
