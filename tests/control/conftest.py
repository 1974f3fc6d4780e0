import pytest

import ems
from ems.forecast.file_arguments import read_sample_day
from ems.forecast.prepare import prepare


@pytest.fixture
def sample_plan():
    def plan_and_forecast(name):
        site = ems.load_site(name)
        return ems.plan(site, gap=0.01), prepare(site, [read_sample_day(site)])

    return plan_and_forecast
