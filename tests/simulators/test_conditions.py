import numpy as np
from pytest import approx

from tests.simulators.plants import GRID, START, conditions_of, site_of

FIRST = int(START.timestamp()) // 60
MONTH = range(FIRST, FIRST + 30 * 1440)


def course(minutes=MONTH, series="a", noise="load", *, perfect=False, **simulation):
    site = site_of({"grid": GRID}, simulation=simulation)
    conditions = conditions_of(site, {"a": 100, "b": 100}, perfect=perfect)
    return np.array([conditions.actual(series, minute, noise) for minute in minutes])


def test_the_noise_has_the_stated_size_and_drifts_slowly():
    error = course(load_noise=0.1) / 100 - 1
    assert error.mean() == approx(0, abs=0.015)
    assert error.std() == approx(0.1, rel=0.1)
    assert np.corrcoef(error[:-15], error[15:])[0, 1] > 0.5
    assert abs(np.corrcoef(error[:-360], error[360:])[0, 1]) < 0.15
    assert np.abs(np.diff(error)).max() < 0.06  # midnights included


def test_it_depends_on_seed_series_and_time_alone():
    whole, backwards = course(MONTH[:5000]), MONTH[4999::-700]
    assert course(backwards).tolist() == whole[4999::-700].tolist()
    assert not np.isin(course(backwards, seed=2), whole).any()
    assert not np.isin(course(backwards, series="b"), whole).any()


def test_strong_noise_never_turns_a_power_negative():
    assert course(MONTH[:5000], noise="weather", weather_noise=1).min() == 0


def test_prices_and_perfect_days_are_exactly_the_forecast():
    assert set(course(MONTH[:1440], noise=None)) == set(course(MONTH[:1440], perfect=True)) == {100}


def test_a_step_s_value_holds_from_its_start():
    site = site_of({"grid": GRID}, timezone="Asia/Kathmandu", planning={"step": "20min"})
    conditions = conditions_of(site, {"a": lambda steps: steps.minute})
    assert [conditions.actual("a", FIRST + past) for past in (14, 15, 34, 35)] == [55, 15, 15, 35]
