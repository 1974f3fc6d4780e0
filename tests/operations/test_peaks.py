"""An operator sees and corrects the peaks of several demand charges."""

import pytest
from pytest import approx

from ems.cli.status_text import describe_status
from ems.errors import InputError
from tests.daemon.rig import bari
from tests.operations.helpers import do

TIERS = [{"up_to_kw": 100, "price": 500}, {"up_to_kw": 200, "price": 900}]
CHARGES = [
    {"name": "capacity", "tiers": TIERS, "highest_days": 3, "tier_margin": 0},
    {"price_per_kw": 10},
]


async def test_each_charges_days_are_corrected_and_outlast_a_restart(rig):
    site = bari(devices={"grid": {"demand_charge": CHARGES}})
    async with rig.running(site):
        with pytest.raises(InputError, match="name a demand charge of grid"):
            await do(rig, "peak", kw=90)
        with pytest.raises(InputError, match=r"2 peaks are given, but .* highest_days = 1"):
            await do(rig, "peak", kw=90, other_days_kw=[80], charge="2")
        answer = await do(rig, "peak", kw=120, other_days_kw=[80, 70], charge="capacity")
        assert "3 highest days of grid's demand charge capacity so far is 90" in answer["message"]
        await do(rig, "peak", kw=130, charge="2")
    async with rig.running(site):
        status = await rig.operations.status()
    tiered, plain = status["devices"]["grid"]["demand_charges"]
    assert (tiered["highest_days_kw"], tiered["cost"]) == ([120, 80, 70], 500)
    assert (tiered["billed_kw"], tiered["free_kw"]) == approx((90, 90))
    assert (plain["cost"], status["devices"]["grid"]["peak_kw"]) == (1300, 130)
    assert (
        "Demand charge capacity of grid: 500.00 so far for 90.00 kW; "
        "highest days 120.00, 80.00, 70.00 kW; no more up to 90.00 kW"
    ) in describe_status(status)
