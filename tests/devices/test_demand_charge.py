"""What a demand charge says of its period: the bill, the free levels and the tracked state."""

import json
import re
import tomllib
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ems
from ems.devices.parts.demand_charge import DemandCharge
from ems.errors import InputError
from tests.planning.sites import GRID, small_site

ZONE = ZoneInfo("Europe/Rome")
NOW = datetime(2026, 1, 12, 12, tzinfo=ZONE)
TIERS = [{"up_to_kw": kw, "price": price} for kw, price in [(2, 83), (5, 147), (10, 252)]]
TIERED = DemandCharge(tiers=TIERS, highest_days=3, averaged_over="1h", tier_margin=0)


def after(charge, hours_kw, start=NOW, state=None):
    """The state after these hours' imports, as it comes back from storage."""
    state = charge.track(state or {}, 0.0, 0.0, start)
    for hour, kw in enumerate(hours_kw, 1):
        counter_kwh = state["counter_kwh"] + kw
        state = charge.track(state, kw, counter_kwh, start + timedelta(hours=hour))
    return json.loads(json.dumps(state))


@pytest.mark.parametrize(
    ("days_kw", "levels_kw"),
    [
        ([], [2, 5, 10]),
        ([3], [1.5, 5, 10]),
        ([6, 4, 4], [4.5, 10]),
        ([6, 4.8, 4], [4.2, 10]),
        ([6, 4.8, 4.8], [10]),
        ([5, 5, 5], [5, 10]),
        ([14, 13, 12], [12]),
    ],
)
def test_the_free_levels_are_what_the_mean_leaves(days_kw, levels_kw):
    assert TIERED.free_levels_kw(TIERED.with_peak({}, days_kw, NOW), NOW) == approx(levels_kw)


@pytest.mark.parametrize(("day", "level_kw"), [(29, 5), (30, 5.5), (31, 7)])
def test_the_last_days_share_the_slack(day, level_kw):
    now = NOW.replace(day=day)
    assert TIERED.free_levels_kw(TIERED.with_peak({}, 4.0, now), now)[0] == approx(level_kw)


def test_the_free_levels_keep_the_margin_and_take_the_expected_peak_as_paid():
    charge = TIERED.model_copy(update={"tier_margin": 0.01, "expected_peak_kw": 3})
    assert charge.free_levels_kw({}, NOW) == approx([5 / 1.01, 10 / 1.01])


def test_errors_within_the_margin_do_not_move_the_level():
    charge = TIERED.model_copy(update={"tier_margin": 0.01})
    assert charge.free_levels_kw(charge.with_peak({}, 4.99, NOW), NOW)[0] == approx(5 / 1.01)


def test_the_bill_steps_at_the_free_levels_and_starts_afresh_in_the_next_period():
    state, levels_kw = TIERED.with_peak({}, [6, 4, 4], NOW), np.array([0, 4.5, 4.51, 99])
    assert TIERED.bill(state, levels_kw, NOW).tolist() == [147, 147, 252, 252]
    assert TIERED.period_end(NOW) == datetime(2026, 2, 1, tzinfo=ZONE)
    assert TIERED.bill(state, levels_kw, TIERED.period_end(NOW)).tolist() == [83, 147, 147, 252]


def test_a_day_counts_once():
    state = after(TIERED, [6, 7, 3])
    assert list(TIERED.record(state, NOW).days_kw.values()) == [7]
    assert TIERED.free_levels_kw(state, NOW)[0] == approx(4), "7 + 4 + 4 is three times 5"


def test_a_state_without_days_counts_its_peak_as_one_day():
    released = {"period": 2026 * 12 + 1, "peak_kw": 6.0, "target_kw": 6.0}
    assert TIERED.free_levels_kw(released, NOW) == approx([0, 4.5, 10])


def test_the_days_come_back_with_a_clock_that_was_in_another_month():
    state = TIERED.track(TIERED.with_peak({}, [6, 4, 3], NOW), 1, None, NOW + timedelta(days=40))
    state = TIERED.track(state, 1, None, NOW)
    assert list(TIERED.record(state, NOW).days_kw.values()) == [6, 4, 3]


def test_a_ratchet_remembers_measured_periods_and_counts_later_ones():
    rule = {"share": 0.5, "periods": 2}
    charge = DemandCharge(price_per_kw=2, averaged_over="1h", period="day", ratchet=rule)
    now = NOW + timedelta(days=1)
    state = after(charge, [100] + [0] * 23)
    # Today and tomorrow are held at 50 kW, and the day after only by today's peak.
    assert charge.bill(state, np.array([0, 40, 120]), now) == approx([100, 100 + 40, 240 + 140])
    assert charge.free_levels_kw(state, now) == [0]
    assert charge.model_copy(update={"expected_peak_kw": 22}).free_levels_kw(state, now) == [44]
    state = after(charge, [0] * 24 * 9, now, state)
    assert charge.owed(state, now + timedelta(days=9)) == 0
    assert len(state) < 16, "old periods are forgotten"


def test_a_band_goes_by_the_local_clock_and_the_sites_holidays():
    band = {"price_per_kw": 1, "days": "mon-fri", "hours": "22:00-06:00", "months": [3, 4]}
    site = small_site({"grid": GRID | {"demand_charge": band}}, holidays={"country": "IT"})
    (charge,) = site.devices["grid"].demand_charges
    cases = {
        "03-27 05:59": True,
        "03-27 06:00": False,
        "03-28 01:00": False,  # Saturday
        "03-30 22:00": True,  # in summer time
        "04-06 23:00": False,  # Easter Monday
        "05-04 23:00": False,
    }
    times = pd.DatetimeIndex([f"2026-{text}" for text in cases], tz=ZONE)
    assert charge.applies(times).tolist() == list(cases.values())
    assert [charge.applies_now(each) for each in times.to_pydatetime()] == list(cases.values())


def test_a_period_out_of_season_owes_not_even_the_lowest_tier():
    charge = DemandCharge(tiers=TIERS, months=[6, 7])
    assert charge.bill({}, np.array([0, 9]), NOW).tolist() == [0, 0]


def test_a_named_charge_keeps_its_peaks_when_another_is_put_before_it():
    day = {"name": "day", "price_per_kw": 1}
    one, two = (
        small_site({"grid": GRID | {"demand_charge": charges}}).devices["grid"]
        for charges in ([day], [{"price_per_kw": 2}, day])
    )
    state = one.joined_state([one.demand_charges[0].with_peak({}, 70.0, NOW)])
    state = two.track(state, {"power_kw": 1}, NOW)
    assert [each["peak_kw"] for each in two.charge_states(state)] == [0, 70]


def test_the_manuals_examples_load():
    page = (Path(__file__).parents[2] / "docs/tariffs.md").read_text()
    examples = re.findall(r"```toml\n(\[+devices.*?)```", page, re.DOTALL)
    grids = [GRID | tomllib.loads(each)["devices"]["grid"] for each in examples]
    loaded = [small_site({"grid": each}).devices["grid"] for each in grids]
    assert [len(each.demand_charges) for each in loaded] == [1, 1, 2, 1, 0]
    (ratchet,) = loaded[3].demand_charges
    assert ratchet.billed_kw({}, datetime(2027, 6, 30, tzinfo=ZONE)) == 328
    assert ratchet.billed_kw({}, datetime(2027, 7, 1, tzinfo=ZONE)) == 316


TIER = "{ up_to_kw = 5, price = 9 }"


@pytest.mark.parametrize(
    ("charge", "complaint"),
    [
        ("{}", "needs price_per_kw or tiers"),
        ("7", "demand_charge.*table"),
        (f"{{ price_per_kw = 1, tiers = [{TIER}] }}", "tiers.*cannot go with price_per_kw"),
        (f"{{ tiers = [{TIER}, {TIER}] }}", r"up_to_kw.*above that of the tier before \(5 kW\)"),
        (f"{{ tiers = [{TIER}, {{ up_to_kw = 6, price = 3 }}] }}", "price.*is the whole charge"),
        (f"{{ tiers = [{TIER}], ratchet.share = 0.5 }}", "ratchet.*cannot go with tiers"),
        ('{ price_per_kw = 1, period = "day", highest_days = 3 }', "at most 1 in a day"),
        ("{ price_per_kw = 1, ratchet.share = 80 }", "share.*1"),
        (
            "{ price_per_kw = 1, ratchet = { share = 1, earlier_peaks_kw = { July = 3 } } }",
            "'July' is not a month such as \"2026-07\"",
        ),
        ('[{ price_per_kw = 1 }, { price_per_kw = 1, days = "week" }]', "days.*'week' is none of"),
        ("[{ price_per_kw = 1, highest_day = 3 }]", "highest_day.*highest_days"),
        ('{ price_per_kw = 1, name = "on peak" }', "name.*begins with a letter"),
        (
            '[{ price_per_kw = 1, name = "a" }, { price_per_kw = 2, name = "a" }]',
            "another demand charge is called 'a'",
        ),
    ],
)
def test_a_bad_setting_is_named_once_with_its_line(tmp_path, charge, complaint):
    path = tmp_path / "site.toml"
    path.write_text(
        'format = 1\nname = "x"\ntimezone = "UTC"\nbuses.ac.carrier = "electricity"\n'
        '[devices.grid]\nkind = "grid"\nbus = "ac"\nmax_import_kw = 9\nmax_export_kw = 0\n'
        f"buy_price = 1\ndemand_charge = {charge}\n"
    )
    with pytest.raises(InputError, match=complaint) as caught:
        ems.load_site(path)
    assert str(caught.value).count("site.toml") == str(caught.value).count("line 11") == 1
