"""`ems check` as a user runs it."""

import asyncio
import json

import pytest

from tests.commands import run_ems
from tests.field.helpers import free_port
from tests.field.servers import BareModbus

SITE = """
format = 1
name = "shed"
timezone = "Europe/Rome"
point_list = "points.csv"
forecast.sources = [{{ kind = "points" }}, {{ kind = "file", path = "prices.csv" }}]
buses.ac.carrier = "electricity"

[devices.grid]
kind = "grid"
bus = "ac"
max_import_kw = 100
max_export_kw = 100
buy_price = "buy_price"
sell_price = 0

[devices.load]
kind = "load"
bus = "ac"
power_kw = "load_kw"

[connections]
meter = {{ endpoint = "{meter}", timeout = "30s" }}
scada = {{ endpoint = "opc.tcp://127.0.0.1:{unused_port}" }}
"""
POINTS = """name,access,connection,table,address,type,scale,length,namespace,node
grid.power_kw,read,meter,input,0,int16,0.1,,,
forecast.start,read,meter,holding,10,uint32,,,,
forecast.step_s,read,meter,holding,12,uint16,,,,
forecast.load_kw,read,meter,holding,13,uint16,,3,,
"""
ON_SCADA = "load.power_kw,read,scada,,,,,,urn:example:plant,s=Load\n"
PRICES = "time,buy_price\n2026-03-01T00:00Z,0.2\n2026-03-01T01:00Z,0.3\n"
START = 1_772_323_200


@pytest.fixture
async def meter():
    registers = {0: 65536 - 123, 10: START >> 16, 11: START & 0xFFFF, 12: 900, 13: 4, 14: 6, 15: 5}
    async with BareModbus(registers) as server:
        yield server


@pytest.fixture
def check(meter, tmp_path):
    async def run(*flags, points=POINTS, prices=PRICES):
        site = tmp_path / "site.toml"
        site.write_text(SITE.format(meter=meter.endpoint, unused_port=free_port()))
        (tmp_path / "points.csv").write_text(points)
        (tmp_path / "prices.csv").write_text(prices)
        return await asyncio.to_thread(run_ems, "check", "--site", site, *flags)

    return run


async def test_a_sound_site_is_shown_in_words_and_nothing_is_written(check, meter):
    result = await check()
    assert (result.returncode, result.stderr) == (0, "")
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert "grid.power_kw unit 1 input 0 -12.3 good (plausible: -300 to 300)" in lines
    assert "forecast.load_kw unit 1 holding 13 3 values, 4 to 6 good" in lines
    assert "grid exporting 12.3 kW" in lines
    assert "No life_counter or frozen_after would show frozen values of grid." in lines
    assert lines[-2:] == [
        "The forecast covers 2026-03-01 01:00 to 2026-03-01 01:45, not the present.",
        "All 4 points are good.",
    ]
    assert {request.function for request in meter.requests} == {3, 4}


async def test_faults_give_one_json_object_status_1_and_no_noise(check, meter):
    result = await check("--json", points=POINTS + ON_SCADA)
    assert (result.returncode, result.stderr) == (1, "")
    report = json.loads(result.stdout)
    first, *_, array, last = report["points"]
    assert first == {
        "name": "grid.power_kw",
        "protocol": "modbus",
        "endpoint": meter.endpoint,
        "address": "unit 1 input 0",
        "value": -12.3,
        "quality": "good",
    }
    assert array["value"] == [4, 6, 5]
    assert (last["protocol"], last["value"]) == ("opcua", None)
    assert last["quality"].startswith("cannot connect: nothing listens on port")
    assert report["devices"] == {"grid": "exporting 12.3 kW", "load": "unknown"}


async def test_values_are_screened_as_the_daemon_would(check, meter):
    async def tick(request):
        meter.registers[1] += 1

    meter.registers |= {0: 32767, 1: 0, 2: 7, 3: 50}
    meter.script = tick
    points = POINTS.replace("node", "node,frozen_after") + (
        "grid.life_counter,read,meter,input,1,uint16,,,,,\n"
        "load.life_counter,read,meter,input,2,uint16,,,,,0.3s\n"
        "load.power_kw,read,meter,input,3,uint16,,,,,\n"
        "grid.import_kwh,read,meter,input,3,uint16,,,,,1h\n"
    )
    result = await check("--json", points=points)
    assert result.returncode == 1
    report = json.loads(result.stdout)["points"]
    assert {row["name"]: row["quality"] for row in report if row["value"] is None} == {
        "grid.power_kw": "out of range: 3276.7 is above 300",
        "load.life_counter": "frozen: the life_counter is unchanged for 300ms",
        "load.power_kw": "frozen: the life_counter is unchanged for 300ms",
    }


async def test_a_forecast_step_that_makes_no_sense_is_not_good(check, meter):
    meter.registers[12] = 0
    result = await check()
    assert result.returncode == 1
    assert "the step must be from 1s" in result.stdout
    assert result.stdout.endswith("Not good: 2 of 4 points.\n")


@pytest.mark.parametrize(
    ("files", "place"),
    [
        ({"points": POINTS.replace("int16,0.1", "int17,0.1")}, "points.csv, line 2"),
        ({"prices": PRICES.replace("0.3", "dear")}, "prices.csv, line 3, column buy_price"),
    ],
)
async def test_a_mistake_in_a_file_is_placed_before_any_device_is_asked(check, meter, files, place):
    result = await check(**files)
    assert (result.returncode, result.stdout) == (2, "")
    assert place in result.stderr
    assert meter.accepted == 0


async def test_a_setpoint_that_reads_as_no_value_is_not_good(check, meter):
    meter.registers |= {20: 0xFFFF, 21: 0xFFFF}
    row = "load.shed_command,write,meter,holding,20,uint32,,,,\n"
    result = await check("--json", points=POINTS + row)
    qualities = {each["name"]: each["quality"] for each in json.loads(result.stdout)["points"]}
    assert qualities["load.shed_command"].startswith("out of range: 4.29497e+09 is far from 0 to 1")
    assert result.returncode == 1
