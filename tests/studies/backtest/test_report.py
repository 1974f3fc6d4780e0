import re

import numpy as np
import pandas as pd

from ems.studies.backtest.policies import EMS, PRICE_RULE
from ems.studies.backtest.report.over_time import over_time
from ems.studies.backtest.study import Outcome
from tests.studies.backtest.small import ROME, data, history_of, site_in


def test_a_year_is_drawn_by_day_with_its_two_telling_weeks_in_detail(tmp_path):
    frame = data("01-01", "12-31")
    history = history_of(site_in(tmp_path), frame, "01-01", "12-31")
    names, steps = [EMS.name, PRICE_RULE.name], frame.index.tz_convert(ROME)
    noise = np.random.default_rng(1).uniform(0, 50, (len(steps), 2))
    points = pd.DataFrame(noise, steps, ["grid.power_kw", "ess.soc_percent"])
    points.loc["2025-03-13 12:00", "grid.power_kw"] = 90
    costs = pd.DataFrame(1.0, pd.date_range("2025-01-01", "2025-12-30"), names)
    costs.loc["2025-10-23":"2025-10-29", "ems"] = 2.0
    policies = {name: {"same_as": None} for name in names}
    result = {"policies": policies, "best_baseline": PRICE_RULE.name, "currency": "EUR"}

    year, peak, worst = over_time(history, Outcome(result, dict.fromkeys(names, points), costs))
    assert len(set(re.findall(r"\w+ 2025", year))) == 12
    assert re.findall(r"\d\d Mar", peak)[:7] == [f"{day} Mar" for day in range(10, 17)]
    assert re.findall(r"\d\d Oct", worst)[:7] == [f"{day} Oct" for day in range(23, 30)]
    assert len(year + peak + worst) < 100_000
