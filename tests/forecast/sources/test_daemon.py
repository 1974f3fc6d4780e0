"""The whole daemon on a folder, both services and a tariff."""

import asyncio

import pytest

from ems.cli.status_text import describe_status
from tests.daemon.rig import Rig, bari
from tests.forecast.sources.bench import at, hours, settled
from tests.forecast.sources.stand_ins import SOUTH_ITALY, reply


async def test_a_day_with_live_sources(bench, entsoe, open_meteo, monkeypatch):
    def drop_loads(heat_kw):
        text = hours("10 00:00", "13 00:00", load1_kw=60, load2_kw=40, heat_kw=heat_kw)
        bench.write("drop/loads.csv", text)

    async def run_until(condition):
        async with asyncio.timeout(120):
            while not condition():
                await rig.advance("1min")
                await settled(rig.daemon.runtime.forecasts)

    def planned():
        return rig.solver.requests[-1].forecast

    for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC"):
        monkeypatch.delenv(name, raising=False)
    rig = Rig(bench.state_dir, monkeypatch)
    rig.set_time("2026-06-10T21:00Z")
    entsoe.now = open_meteo.now = rig.now
    token = str(bench.folder / "token")
    sources = [
        {"kind": "folder", "path": str(bench.folder / "drop"), "unchanged_for": "1ms"},
        {"kind": "open_meteo", "url": open_meteo.url},
        {"kind": "entsoe", "url": entsoe.url, "zone": SOUTH_ITALY, "token_file": token},
    ]
    tariffs = {
        "buy_price": {"market": "market_price", "fee_per_kwh": 0.05, "tax_rate": 0.1},
        "sell_price": {"market": "market_price"},
    }
    site = bari(forecast={"sources": sources}, tariffs=tariffs, schedule={"replan_every": "24h"})
    drop_loads(100)
    async with rig.running(site):
        await run_until(lambda: rig.daemon.state == "ok")
        noon = planned().loc[at("11 12:00")]
        assert (noon.buy_price, noon.sell_price) == pytest.approx((0.26 * 1.1, 0.21))
        assert (noon.heat_kw, noon.pv_kw > 20, noon.wind_kw > 0) == (100, True, True)

        drop_loads(80)
        await run_until(lambda: planned().heat_kw.iloc[-1] == 80)
        await rig.advance("0s")
        assert rig.query("SELECT reason FROM plans ORDER BY id")[-1] == ("forecast",)

        entsoe.trouble = reply(503)
        await run_until(lambda: ("forecast", "entsoe") in rig.alarms)
        said = describe_status(await rig.operations.status())
        assert "degraded" in said
        assert "Forecast source entsoe: unreachable, ENTSO-E answers HTTP 503" in said
        assert "Forecast note: Open-Meteo, column wind_speed_10m: is the wind at 10 m" in said

    rig.set_time("2026-06-11T22:10Z")
    async with rig.running(site):
        await run_until(lambda: ("forecast", "fallback") in rig.alarms)
        assert "the values of an earlier day for market_price" in rig.alarms["forecast", "fallback"]
        await run_until(lambda: planned().index[0] >= at("12 00:00"))
        assert planned().sell_price[at("12 12:00")] == pytest.approx(0.21)
        entsoe.trouble = None
        await run_until(lambda: rig.daemon.state == "ok")
        assert planned().sell_price[at("12 12:00")] == pytest.approx(0.22)
