"""On random imports, the plan, the tracker and the simulated meter agree with a plain bill."""

from dataclasses import replace
from datetime import UTC, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from ems.planning.solve import solve
from simulators.devices.base import PlantContext
from simulators.devices.demand_meter import DemandMeter
from simulators.meters import Meters
from simulators.plant import Plant
from tests.planning.sites import GRID, LOAD, request_for, small_site
from tests.simulators.plants import conditions_of, wait

# Eight days of February, all March with its clock change, and April to the day after Easter Monday.
HOURS = pd.date_range("2026-02-21", "2026-04-08", freq="1h", tz="Europe/Rome", inclusive="left")
EDGES_KW, PRICES = [10, 20, 30, 40, 50, 60], [8, 15, 25, 37, 49, 70]
TIERS = {
    "tiers": [{"up_to_kw": kw, "price": price} for kw, price in zip(EDGES_KW, PRICES, strict=True)],
    "tier_margin": 0,
}
RATCHET = {"share": 0.9, "periods": 2, "earlier_peaks_kw": {"2025-12": 60}}
DAYTIME = {"days": "mon-fri", "hours": "08:00-20:00"}
TARIFFS = {
    "tiers": [TIERS],
    "tiers of three days": [TIERS | {"highest_days": 3}],
    "four days": [{"price_per_kw": 3, "highest_days": 4}],
    "ratchet": [{"price_per_kw": 3, "ratchet": RATCHET, "highest_days": 2}],
    "bands": [{"price_per_kw": 2} | DAYTIME, TIERS | {"months": [3], "highest_days": 2} | DAYTIME],
}


def random_import_kw(seed):
    random = np.random.default_rng(seed)
    by_month = random.uniform(5, 75, 13)[HOURS.month]
    by_day = random.uniform(0.2, 1, 367)[HOURS.day_of_year]
    return pd.Series(by_month * by_day * random.uniform(0, 1, len(HOURS)), HOURS)


def plain_bill(charge, import_kw):
    total, peaks_kw, times = 0.0, {0: 60}, import_kw.index
    if "days" in charge:
        is_workday = (times.day_of_week < 5) & (times.strftime("%m-%d") != "04-06")
        import_kw = import_kw * (is_workday & (times.hour >= 8) & (times.hour < 20))
    for month, hours_kw in import_kw.groupby(times.month):
        if month not in charge.get("months", [month]):
            continue
        days = charge.get("highest_days", 1)
        kw = peaks_kw[month] = hours_kw.resample("D").max().nlargest(days).sum() / days
        if "ratchet" in charge:
            kw = max(kw, 0.9 * peaks_kw.get(month - 1, 0), 0.9 * peaks_kw.get(month - 2, 0))
        if "tiers" in charge:
            total += PRICES[sum(kw > edge_kw for edge_kw in EDGES_KW[:-1])]
        else:
            total += kw * charge["price_per_kw"]
    return total


def site_with(charges, **grid):
    grid["demand_charge"] = [each | {"averaged_over": "1h"} for each in charges]
    devices = {"grid": GRID | {"buy_price": 0.0} | grid, "load": LOAD}
    return small_site(devices, holidays={"country": "IT"}, simulation={"ideal": True})


def tracked(site, import_kw):
    """The last state, and what the periods owe."""
    grid, owed, counter_kwh = site.devices["grid"], {}, 0.0
    starts = import_kw.index.to_pydatetime()
    state = grid.track({}, {"power_kw": 0, "import_kwh": 0}, starts[0])
    for start, kw in zip(starts, import_kw, strict=True):
        counter_kwh += kw
        end = (start.astimezone(UTC) + timedelta(hours=1)).astimezone(site.zone)
        state = grid.track(state, {"power_kw": kw, "import_kwh": counter_kwh}, end)
        if end.hour == 0 or start == starts[-1]:
            for name, charge, own in grid.charges_with_states(state):
                owed[name, start.month] = charge.owed(own, start)
    return state, sum(owed.values())


def planned(site, import_kw, state):
    plan = solve(replace(request_for(site, import_kw.to_frame("load")), states={"grid": state}))
    assert plan.status == "optimal"
    return plan.costs["demand_charge"]


def metered(site, import_kw):
    context = PlantContext(site, None, Meters(), {}, {})
    for charge in site.devices["grid"].model_dump()["demand_charge"]:
        meter = DemandMeter(charge, context)
        for start, kwh in import_kw.items():
            meter.sense(int(start.timestamp()) // 60)
            meter.count(kwh)
    return context.meters.costs["demand_charge"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("tariff", TARIFFS)
def test_all_agree_with_a_plain_bill(tariff, seed):
    charges, import_kw = TARIFFS[tariff], random_import_kw(seed)
    site, bill = site_with(charges), sum(plain_bill(each, import_kw) for each in charges)
    assert metered(site, import_kw) == approx(bill)
    assert tracked(site, import_kw)[1] == approx(bill)
    # A plan that ends with its period has no later days to allow for.
    to_march_kw = import_kw[:"2026-03-31"]
    bill = sum(plain_bill(each, to_march_kw) for each in charges)
    assert planned(site, to_march_kw, {}) == approx(bill, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tariff", ["tiers", "tiers of three days"])
def test_a_plan_from_a_tracked_state_adds_the_rest_of_the_bill(tariff, seed):
    (charge,), import_kw = TARIFFS[tariff], random_import_kw(seed)["2026-03-26":"2026-03-31"]
    site, now = site_with([charge]), 24 * (seed + 1) + 13
    state, owed = tracked(site, import_kw.iloc[:now])
    assert owed + planned(site, import_kw.iloc[now:], state) == approx(
        plain_bill(charge, import_kw), abs=1e-3
    )


def test_a_plant_pays_every_charge_of_its_grid():
    charges, import_kw = TARIFFS["bands"], random_import_kw(0)["2026-03-31":"2026-04-01"]
    site = site_with(charges, standing_charge={"per_day": 1, "per_month": 930, "per_year": 3650})
    series = {"load": lambda steps: import_kw.reindex(steps, fill_value=0).to_numpy()}
    plant = Plant(site, conditions_of(site, series), import_kw.index[0].to_pydatetime())
    wait(plant, hours=48)
    costs = plant.meters().costs
    assert costs["demand_charge"] == approx(sum(plain_bill(each, import_kw) for each in charges))
    assert costs["standing_charge"] == approx(2 + 930 / (31 * 24 - 1) * 24 + 31 + 20)


@pytest.mark.parametrize("seed", range(25))
def test_a_plan_holds_a_free_level_at_no_cost(seed):
    random = np.random.default_rng(seed)
    charges = TARIFFS[random.choice(list(TARIFFS))]
    site = site_with([each | {"tier_margin": 0.01} for each in charges[-1:]])
    grid, now = site.devices["grid"], int(random.integers(200, 920))
    (charge,), start = grid.demand_charges, HOURS[now].to_pydatetime()
    state, _ = tracked(site, random_import_kw(seed).iloc[now - 100 : now] * 0.6)
    level_kw = random.choice(charge.free_levels_kw(state, start))
    load_kw = pd.DataFrame({"load": level_kw}, HOURS[now : now + 40]).loc[:"2026-03-31"]
    targeted = grid.with_peak_targets(state, [(level_kw, level_kw)])
    plan = solve(replace(request_for(site, load_kw), states={"grid": targeted}))
    assert plan.total_cost == approx(0, abs=1e-3)
    held_kw = plan.schedule["grid.peak_kw"][charge.applies(load_kw.index)]
    assert (held_kw >= level_kw - 1e-4).all()
    if charge.period_end(start) > HOURS[now + 120]:
        # Only today may stand higher, at the peak that it has had.
        assert (held_kw[held_kw.index.day != start.day] <= level_kw + 1e-4).all()


def test_a_period_is_not_billed_until_some_of_it_has_passed():
    context = PlantContext(site := site_with([TIERS]), None, Meters(), {}, {})
    meter = DemandMeter(site.devices["grid"].model_dump()["demand_charge"][0], context)
    meter.sense(int(HOURS[0].timestamp()) // 60)
    assert not context.meters.costs.get("demand_charge")
    meter.count(0.0)
    assert context.meters.costs["demand_charge"] == PRICES[0]
