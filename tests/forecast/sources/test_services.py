"""Open-Meteo and ENTSO-E, against stand-ins."""

import gzip
import json
import logging
from urllib.parse import quote_plus

import pytest
from structlog.testing import capture_logs

from ems.errors import EmsError, InputError
from ems.forecast.sources import feed
from tests.data.samples import acknowledgement
from tests.forecast.sources import stand_ins
from tests.forecast.sources.bench import at, shop
from tests.forecast.sources.stand_ins import SOUTH_ITALY, TOKEN, reply

WEATHER_DEVICES = """
[devices.pv]
kind = "pv"
bus = "ac"
max_power_kw = 10
series = "pv_kw"
arrays = [{ modules = 40, module_power_w = 250 }]
"""
TURBINE = """
[devices.wind]
kind = "wind"
bus = "ac"
max_power_kw = 10
series = "wind_kw"
turbines = [{ rated_power_kw = 10, cut_in_m_s = 3, rated_speed_m_s = 8, cut_out_m_s = 20 }]
"""


def prices(bench, url, settings="", zone=SOUTH_ITALY, more=""):
    source = (
        f'{{ kind = "entsoe", url = "{url}", zone = "{zone}", token_file = "token"{settings} }}'
    )
    return shop(bench.folder, source, load="10", price='"market_price"', more=more)


def weather(bench, url, settings="", devices=TURBINE):
    source = f'{{ kind = "open_meteo", url = "{url}"{settings} }}'
    return shop(bench.folder, source, load="10", more=devices)


async def test_prices_are_asked_for_as_documented_and_tomorrows_call_for_a_plan(bench, entsoe):
    async with bench.running(prices(bench, entsoe.url, more='schedule.day_ahead_at = "12:00"')):
        price = (await bench.plan("10 12:40")).market_price
        assert entsoe.queries == [
            {
                "securityToken": TOKEN,
                "documentType": "A44",
                "contract_MarketAgreement.type": "A01",
                "in_Domain": SOUTH_ITALY,
                "out_Domain": SOUTH_ITALY,
                "periodStart": "202606082200",
                "periodEnd": "202606112200",
            }
        ]
        assert [price[at("10 23:45")], price[at("11 11:45")]] == pytest.approx([0.2, 0.1])
        assert bench.fallbacks == [("market_price", "earlier_days", "11T00:00", "12T00:00")]
        assert bench.alarms == {}
        assert not await bench.after("15min")
        assert await bench.after("15min")
        price = (await bench.plan()).market_price
        assert [price[at("11 11:45")], price[at("11 12:00")]] == pytest.approx([0.11, 0.21])
        assert (bench.fallbacks, len(entsoe.queries)) == ([], 3)


async def test_euros_are_refused_at_a_site_in_kroner_until_its_unit_is_given(bench, entsoe):
    async with bench.running(prices(bench, entsoe.url, more='currency = "DKK"')):
        with pytest.raises(InputError, match="is in EUR, but the site counts in DKK"):
            await bench.plan()
    site = prices(bench, entsoe.url, ', unit = "DKK/MWh"', more='currency = "DKK"')
    async with bench.running(site):
        assert (await bench.plan()).market_price.iloc[0] == pytest.approx(0.1)


async def test_the_weather_becomes_power(bench, open_meteo):
    site = weather(bench, open_meteo.url, ", hub_height_m = 80", WEATHER_DEVICES + TURBINE)
    async with bench.running(site):
        table = await bench.plan()
        (query,) = open_meteo.queries
        assert (query["latitude"], query["longitude"]) == ("41.1100", "16.8800")
        assert "apikey" not in query
        # The last sunny value is stamped 16:00 UTC, and is for the hour before.
        assert table.ghi_w_m2[at("10 17:00") : at("10 17:45")].mean() == pytest.approx(600)
        assert table.ghi_w_m2[at("10 18:00")] == 0
        assert 4 < table.pv_kw[at("10 13:00")] < 7
        assert table.pv_kw[at("10 18:00") :].max() == 0
        assert set(table.wind_kw) == {10}
        assert not await bench.after("1h")
        open_meteo.sun_w_m2 = 200
        assert await bench.after("1h")


TROUBLES = {
    "bad request": (reply(400, acknowledgement("Bad interval")), "HTTP 400: Bad interval"),
    "token": (reply(401, "<html>"), "HTTP 401, and does not accept the token of"),
    "down": (reply(503, b"\xff\x00"), "ENTSO-E answers HTTP 503"),
    "redirect": (reply(302, Location="/other"), "a redirect, which is not followed"),
    "maintenance page": (reply(200, "<html><body>Back soon"), "is a web page"),
    "empty": (reply(200), "ENTSO-E"),
    "cut off": (stand_ins.hang_up, "the request failed"),
    "not HTTP": (b"SSH-2.0\r\n\r\n", "the request failed"),
    "huge": (stand_ins.flood, "larger than 4 MB"),
    "packed": (reply(200, gzip.compress(b" " * 10**6), Content_Encoding="gzip"), "compressed"),
}


async def test_whatever_goes_wrong_is_told_and_the_last_answer_stays(bench, entsoe):
    async with bench.running(prices(bench, entsoe.url)):
        await bench.plan("10 00:00")
        for name, (entsoe.trouble, cause) in TROUBLES.items():
            asked = len(entsoe.queries)
            assert not await bench.after("15min"), name
            assert not await bench.after("10s"), name
            assert len(entsoe.queries) == asked + 2, name
            assert cause in bench.alarms["entsoe"], name
            assert (await bench.plan()).market_price.iloc[-1] == pytest.approx(0.2), name
            entsoe.trouble = None
            await bench.after("20s")
            assert (bench.source["state"], bench.alarms) == ("ok", {}), name


@pytest.mark.parametrize("trouble", [stand_ins.silence, stand_ins.trickle])
async def test_a_request_has_a_deadline(bench, entsoe, trouble):
    entsoe.trouble = trouble
    async with bench.running(prices(bench, entsoe.url, ', timeout = "100ms"')):
        with pytest.raises(EmsError, match="ENTSO-E: no whole reply in 100ms"):
            await bench.plan()


async def test_a_plan_does_not_wait_out_a_long_timeout(bench, entsoe, monkeypatch):
    monkeypatch.setattr(feed, "READ_TIMEOUT_S", 0.05)
    entsoe.trouble = stand_ins.silence
    async with bench.running(prices(bench, entsoe.url, ', timeout = "1h"')):
        with pytest.raises(EmsError, match="ENTSO-E: no answer in"):
            await bench.plan()


@pytest.mark.parametrize("status", [200, 400])
async def test_no_data_is_no_failure(bench, entsoe, status):
    async with bench.running(prices(bench, entsoe.url)):
        await bench.plan()
        entsoe.trouble = reply(status, acknowledgement("No matching data found for Data item"))
        for duration in ("15min", "14min", "1min"):
            await bench.after(duration)
        assert (bench.source["state"], bench.alarms, len(entsoe.queries)) == ("no_data", {}, 3)
        assert "No matching data" in bench.source["message"]


async def asks_after(bench, server, seconds):
    asked = len(server.queries)
    await bench.after(f"{seconds - 1}s")
    is_early = len(server.queries) > asked
    await bench.after("1s")
    return not is_early and len(server.queries) == asked + 1


async def test_the_wait_doubles_and_one_failure_is_no_alarm(bench, entsoe):
    async with bench.running(prices(bench, entsoe.url)):
        await bench.plan()
        entsoe.trouble = reply(503)
        assert await asks_after(bench, entsoe, 900)
        assert (bench.source["state"], bench.alarms) == ("unreachable", {})
        for seconds in (10, 20, 40, 80, 160, 320, 640, 900, 900):
            assert await asks_after(bench, entsoe, seconds), seconds
            assert set(bench.alarms) == {"entsoe"}


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({}, 600),
        ({"Retry_After": "120"}, 120),
        ({"Retry_After": "Wed, 10 Jun 2026 09:00:00 GMT"}, 3600),
        ({"Retry_After": "9" * 400}, 86_400),
        ({"Retry_After": "soon"}, 600),
    ],
    ids=["none", "seconds", "date", "endless", "nonsense"],
)
async def test_too_many_requests(bench, entsoe, headers, seconds):
    entsoe.trouble = reply(429, **headers)
    async with bench.running(prices(bench, entsoe.url)):
        with pytest.raises(EmsError, match="HTTP 429"):
            await bench.plan()
        await bench.after("0s")
        assert await asks_after(bench, entsoe, seconds)


async def test_the_wait_counts_from_a_slow_refusal(bench, entsoe):
    async def refuse_late(writer):
        bench.time = at("10 10:01")
        writer.write(reply(429, Retry_After="120"))

    entsoe.trouble = refuse_late
    async with bench.running(prices(bench, entsoe.url)):
        await bench.after("0s")
        assert await asks_after(bench, entsoe, 120)


async def test_after_a_restart_the_disk_has_the_answer_and_no_plan_waits(bench, entsoe):
    site = prices(bench, entsoe.url, ', timeout = "1h"')
    async with bench.running(site):
        before = await bench.plan("10 14:00")
    entsoe.trouble = stand_ins.silence
    async with bench.running(site):
        assert (await bench.plan()).equals(before)
        assert (bench.source["state"], bench.fallbacks) == ("waiting", [])
    entsoe.trouble = None
    async with bench.running(prices(bench, entsoe.url, zone="10YES-REE------0")):
        with pytest.raises(EmsError, match=r"no source gives market_price.*No matching data"):
            await bench.plan()


@pytest.mark.parametrize("damage", [lambda t: t[:200], lambda t: t.replace("0.2", "0.9")])
async def test_a_damaged_cache_is_not_believed(bench, entsoe, damage):
    site = prices(bench, entsoe.url)
    async with bench.running(site):
        await bench.plan()
    (path,) = bench.state_dir.glob("forecasts/*")
    path.write_text(damage(path.read_text()))
    await entsoe.__aexit__()
    async with bench.running(site):
        with pytest.raises(EmsError, match=r"nothing known can stand in; ENTSO-E: cannot connect"):
            await bench.plan()


async def test_a_cache_that_cannot_be_written_costs_no_plan(bench, entsoe):
    (bench.state_dir / "forecasts").write_text("in the way")
    async with bench.running(prices(bench, entsoe.url)):
        assert (await bench.plan()).market_price.iloc[0] == pytest.approx(0.1)


async def test_a_new_token_needs_no_restart(bench, entsoe):
    bench.write("token", "a-wrong-token")
    async with bench.running(prices(bench, entsoe.url)):
        with pytest.raises(EmsError, match="does not accept the token"):
            await bench.plan()
        bench.write("token", TOKEN)
        assert await bench.after("10s")


@pytest.mark.parametrize("service", ["entsoe", "open_meteo"])
async def test_the_token_is_in_no_log_status_or_file(bench, entsoe, open_meteo, service, caplog):
    caplog.set_level(logging.DEBUG)
    echo = f"refused {TOKEN} in ?key={quote_plus(TOKEN)}"
    server, site, refusal = entsoe, prices(bench, entsoe.url), acknowledgement(echo)
    if service == "open_meteo":
        server, site = open_meteo, weather(bench, open_meteo.url, ', token_file = "token"')
        refusal = json.dumps({"error": True, "reason": echo})
    seen = [site.model_dump_json()]
    with capture_logs() as logs:
        async with bench.running(site):
            await bench.plan()
            for server.trouble in (echo.encode() + b"\r\n\r\n", reply(200, refusal)):
                await bench.after("1h")
                seen += [bench.forecasts.status(), bench.alarms]
            assert "refused *** in ?key=***" in bench.alarms[service]
    assert TOKEN in server.queries[0].values()
    stored = [path for path in bench.state_dir.rglob("*") if path.is_file()]
    assert any(path.name.startswith(service) for path in stored)
    everything = str([seen, logs, caplog.text, stored, [path.read_bytes() for path in stored]])
    assert "0f3a-secret" not in everything


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        ("https://127.0.0.1/api?securityToken=0f3a-secret", {}, "no login and no ?query"),
        ("https://me:0f3a-secret@127.0.0.1/api", {}, "no login and no ?query"),
        ("http://example.invalid/api", {}, "the token travels in the clear"),
        ("http://127.0.0.1/", {"zone": "IT-South"}, "is not an EIC code"),
        ("http://127.0.0.1/", {"zone": "10Y1001A1001A789"}, "check character does not fit"),
        ("http://127.0.0.1/", {"settings": ', every = "5s"'}, "at least 1min"),
    ],
)
def test_mistaken_settings_do_not_load(bench, url, settings, cause):
    with pytest.raises(InputError) as caught:
        prices(bench, url, **settings)
    assert cause in str(caught.value)
    assert "line 7" in str(caught.value)
    assert "0f3a-secret" not in str(caught.value)
