import subprocess
import sys
from io import StringIO

import pandas as pd
import pytest

import ems
from tests.needs import ROOT, need_data

EXAMPLE = ROOT / "examples/flixopt"
PUBLISHED_OPTIMUM = 343_613


def test_the_site_file_loads_without_its_data():
    assert {"chp", "boiler", "tank"} <= ems.load_site(EXAMPLE).devices.keys()


def test_the_plan_reaches_the_published_optimum_and_the_bound_is_below_it():
    series = need_data("data/benchmarks/flixopt_Zeitreihen2020.csv")
    forecast = subprocess.check_output([sys.executable, EXAMPLE / "forecast.py", series], text=True)
    plan = ems.plan(ems.load_site(EXAMPLE), pd.read_csv(StringIO(forecast)))
    assert (plan.status, plan.steps) == ("optimal", 288)
    assert plan.total_cost == pytest.approx(PUBLISHED_OPTIMUM, rel=0.00011)
    assert plan.lower_bound <= PUBLISHED_OPTIMUM + 0.5  # it is published to the nearest euro
    assert 137_000 - 1 <= plan.schedule["tank.energy_kwh"].iloc[-1] <= 158_000 + 1
