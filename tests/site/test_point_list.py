import csv
import math
from datetime import timedelta

import pytest

from ems.site.forecast_sources import FileSource, ForecastSettings, PointsSource
from ems.site.loading import load_site
from ems.site.operation import PlaybackSettings
from ems.site.point_list import load_points
from ems.site.points import ModbusAddress, OpcUaAddress, Point
from tests.data.helpers import SHOP, make_site, refusal

SETPOINT = "ess.power_setpoint_kw"
METER = "name,access,connection,table,address,type\ngrid.power_kw,read,plc,input,0,float32\n"


@pytest.fixture(scope="module")
def bari():
    return load_site("bari")


@pytest.fixture
def edited(bari, tmp_path):
    """Bari with some rows changed, or removed where the change is None."""

    def edit(changes, **settings):
        with bari.point_list.open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        with (tmp_path / "points.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            for row in rows:
                if (change := changes.get(row["name"], {})) is not None:
                    writer.writerow(row | change)
        return bari.model_copy(update={"point_list": tmp_path / "points.csv", **settings})

    return edit


def by_name(site):
    return {point.name: point for point in load_points(site)}


def shop_points(folder, text, site=SHOP):
    (folder / "points.csv").write_text(text, encoding="utf-8")
    return load_points(make_site(folder, site))


def test_the_bundled_list_loads(bari):
    points = by_name(bari)
    holding = ModbusAddress(1, "holding", 0, "int16")
    assert points[SETPOINT] == Point(SETPOINT, True, "ess", holding, 0.01, 0, -1)
    assert points["grid.power_kw"].address == ModbusAddress(1, "input", 0, "int32", "little")
    assert points["b1.heat_kw"].address == OpcUaAddress(
        "urn:microgrid-ems:scada", "s=Thermal.B1.Heat"
    )


def test_few_columns_are_enough_and_the_unit_id_comes_from_the_connection(tmp_path):
    site = SHOP.replace("connections.scada", "connections.plc.unit_id = 7\nconnections.scada")
    meter, door = shop_points(tmp_path, METER + "shop.door_open,r,plc,discrete,3\n", site)
    address = ModbusAddress(7, "input", 0, "float32")
    assert meter == Point("grid.power_kw", False, "plc", address, plausible=(-300, 300))
    assert door.address == ModbusAddress(7, "discrete", 3, "bool")


def test_a_list_in_a_plc_s_words_from_a_spreadsheet(tmp_path):
    text = (
        "Rev. 3;;\n\n"
        "No.;Name;Access;Connection;Unit ID;Table;Address;Type;Word Order;Scale;Unit;Note\n"
        "1;grid.power_kw;R;plc;0;Holding Register;0x10;DINT;Little-Endian;0,001;W;a, b\n"
        ";;;;;;;;;;;Spare\n"
        "2;shop.power_kw;RO;plc;;input registers;16#1F;INT;;1;kW;\n"
    )
    grid, shop = shop_points(tmp_path, text)
    assert (grid.address, grid.scale) == (ModbusAddress(0, "holding", 16, "int32", "little"), 0.001)
    assert shop.address == ModbusAddress(1, "input", 31, "int16")


@pytest.mark.parametrize(
    ("header", "cell", "meant"),
    [
        ("sacle", "2", "scale"),
        ("wordorder", "little", "word_order"),
        ("Slave ID", "2", "unit_id"),
        ("unit", "2", "unit_id"),
        ("multiplier", "2", "scale"),
    ],
)
def test_a_column_that_seems_meant_as_a_setting_is_not_ignored(tmp_path, header, cell, meant):
    text = METER.replace("type\n", f"type,{header}\n").replace("32\n", f"32,{cell}\n")
    assert str(refusal(shop_points, tmp_path, text)).endswith(
        f"line 1, column {header}: is not a column of a point list: did you mean '{meant}'?"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,connection\ngrid.power_kw,plc", "line 1: has no column 'access'"),
        ("name,access,connection\ngrid.power_kw,r,scada", "line 2, column node: is needed"),
        (METER.replace("type", "type,Type"), "columns 6 and 7 are both called 'type'"),
    ],
)
def test_a_header_without_what_is_needed(tmp_path, text, message):
    assert message in str(refusal(shop_points, tmp_path, text))


@pytest.mark.parametrize(
    ("name", "change", "column", "cause"),
    [
        ("chp1.heat_kw", {"name": "chp11.heat_kw"}, "name", "did you mean 'chp1'?"),
        ("chp1.heat_kw", {"name": "heat_kw"}, "name", "must be <device>.<quantity>"),
        ("chp1.heat_kw", {"name": "chp1.power_kw"}, "name", "is already on line 2"),
        ("chp1.heat_kw", {"name": "chp1.Heat_kW"}, "name", "write 'Heat_kW' as 'heat_kw'"),
        ("chp1.heat_kw", {"connection": "metre"}, "connection", "did you mean 'meter'?"),
        ("chp1.heat_kw", {"access": ""}, "access", "is empty"),
        ("b1.heat_kw", {"access": "rw"}, "access", "'heat_kw' is not a setpoint of b1"),
        ("forecast.pv_kw", {"access": "w"}, "access", "forecast points are only read"),
        (SETPOINT, {"access": "r"}, "access", "its access must be write"),
        (SETPOINT, {"table": "input"}, "table", "cannot be written"),
        (SETPOINT, {"type": "uint16"}, "type", "are -4800 to 4400 on the device, but uint16"),
        (SETPOINT, {"scale": "0.001"}, "type", "int16 holds -32768 to 32767"),
        (SETPOINT, {"scale": "1000"}, "scale", "less than one count"),
        (SETPOINT, {"table": "coil", "type": ""}, "type", "bool holds 0 to 1"),
        ("b2.heat_setpoint_kw", {"type": "int16", "scale": "0.001"}, "type", "0 to 75000"),
        ("chp1.running", {"table": "coil"}, "type", "the type must be bool"),
        ("chp1.running", {"type": "bool"}, "type", "bool is for coil and discrete"),
        ("chp1.running", {"type": ""}, "type", "is empty"),
        ("chp1.running", {"type": "INT"}, "type", "may have 16 or 32 bits"),
        ("chp1.running", {"type": "flaot32"}, "type", "did you mean 'float32'?"),
        ("chp1.heat_kw", {"address": "-1"}, "address", "must be from 0 to 65535"),
        ("chp1.heat_kw", {"address": "400101"}, "address", "so this is 100"),
        ("chp1.heat_kw", {"address": "65535"}, "address", "2 registers run past 65535"),
        ("chp1.heat_kw", {"address": "12.3"}, "address", "is not a whole number"),
        ("chp1.heat_kw", {"unit_id": "256"}, "unit_id", "must be from 0 to 255"),
        ("chp1.heat_kw", {"scale": "0"}, "scale", "must not be 0"),
        ("chp1.heat_kw", {"scale": "1,250"}, "scale", "may mean 1.25 or 1250"),
        ("chp1.heat_kw", {"offset": "1e999"}, "offset", "is too large"),
        ("chp1.heat_kw", {"sign": "2"}, "sign", "must be 1 or -1"),
        ("chp1.heat_kw", {"length": "2"}, "length", "only forecast arrays have a length"),
        ("chp1.heat_kw", {"node": "s=Heat"}, "node", "is for OPC UA, but connection 'chp1'"),
        ("b1.heat_kw", {"address": "4"}, "address", "is for Modbus, but connection 'scada'"),
        ("b1.heat_kw", {"namespace": "2"}, "namespace", "is an index"),
        ("b1.heat_kw", {"node": "ns=2;s=Heat"}, "node", "holds a namespace"),
        ("b1.heat_kw", {"node": "Heat"}, "node", "must be s=Name"),
        ("b1.heat_kw", {"node": "g=12"}, "node", "is not a GUID"),
        ("wind.wind_speed_setpoint_m_s", {"address": "1"}, "address", "overlaps 'wind.limit_"),
        ("b2.heat_setpoint_kw", {"node": "s=Thermal.B1.Setpoint"}, "node", "overlaps 'b1.heat_"),
    ],
)
def test_one_mistake_gives_one_message_at_its_cell(bari, edited, name, change, column, cause):
    site = edited({name: change})
    [problem] = refusal(load_points, site).problems
    line = list(by_name(bari)).index(name) + 2
    assert (problem.file, problem.line, problem.place) == (
        site.point_list,
        line,
        f"column {column}",
    )
    assert cause in problem.cause


def test_all_mistakes_are_reported_at_once_in_the_order_of_the_file(edited):
    changes = {
        "chp1.power_kw": {"address": "x", "scale": "0"},
        "chp1.heat_kw": {"name": "chp9.heat_kw"},
        "grid.power_kw": None,
    }
    problems = refusal(load_points, edited(changes)).problems
    assert [problem.line for problem in problems] == [2, 2, 3, None]


@pytest.mark.parametrize(
    ("removed", "cause"),
    [
        ("ess.soc_percent", "which every battery needs"),
        ("pv.limit_setpoint_kw", "or set curtailable = false"),
        ("forecast.step_s", "which says what steps the forecast arrays are for"),
        ("forecast.heat_kw", "and the site has no other source"),
    ],
)
def test_a_point_that_the_site_needs_is_missed(edited, removed, cause):
    [problem] = refusal(load_points, edited({removed: None})).problems
    assert f"has no row for '{removed}'" in problem.cause
    assert cause in problem.cause


def test_weather_arrays_or_another_source_may_stand_in_for_an_array(edited):
    speed = {"forecast.wind_kw": {"name": "forecast.wind_speed_m_s"}}
    assert "forecast.wind_speed_m_s" in by_name(edited(speed))
    two = ForecastSettings(sources=(PointsSource(kind="points"), FileSource(kind="file", path="f")))
    assert "forecast.heat_kw" not in by_name(edited({"forecast.heat_kw": None}, forecast=two))
    misspelt = edited({"forecast.heat_kw": {"name": "forecast.haet_kw"}}, forecast=two)
    assert "did you mean 'heat_kw'?" in str(refusal(load_points, misspelt))


def test_forecast_points_on_modbus(tmp_path):
    site = SHOP + '[forecast]\nsources = [{ kind = "points" }]'
    assert "has no forecast.<series> rows" in str(refusal(shop_points, tmp_path, METER, site))
    text = METER.replace("type", "type,length") + (
        "forecast.start,r,plc,input,10,uint32\n"
        "forecast.step_s,r,plc,input,12,uint16\n"
        "forecast.load_kw,r,plc,input,100,float32,96\n"
        "forecast.price,r,plc,input,300,float32,96\n"
    )
    assert shop_points(tmp_path, text, site)[-1].address.size == 192
    for wrong, cause in (
        (text.replace(",96", ""), "needs its number of entries"),
        (text.replace("uint32", "float32"), "float32 cannot hold Unix seconds"),
    ):
        assert cause in str(refusal(shop_points, tmp_path, wrong, site))


def test_playback_needs_something_to_write_to(bari, edited, tmp_path):
    playback = PlaybackSettings()
    assert by_name(edited({}, playback=playback)) == by_name(bari)
    roles = {
        f"{n}.{q}": each.role for n, d in bari.devices.items() for q, each in d.quantities.items()
    }
    without = {name: None for name, role in roles.items() if role == "playback"}
    assert without.keys().isdisjoint(by_name(edited(without)))
    error = refusal(load_points, edited(without, playback=playback))
    assert "has no point for [playback] to write" in str(error)
    assert "no programmable load" in str(refusal(shop_points, tmp_path, METER, SHOP + "[playback]"))


def test_a_site_without_a_point_list_says_so(tmp_path):
    site = make_site(tmp_path, SHOP.replace('point_list = "points.csv"', ""))
    assert "site.toml, point_list: is missing" in str(refusal(load_points, site))


SCREENED = "name,access,connection,table,address,type,plausible_min,plausible_max,frozen_after\n"


def test_plausible_ranges_come_from_the_ratings_and_spare_written_points(bari):
    points = by_name(bari)
    assert points["ess.power_kw"].plausible == (-144, 144)
    assert points["b1.heat_kw"].plausible == (-60, 60)
    assert points["chp2.heat_kw"].plausible == (-336, 336)
    assert points["ess.soc_percent"].plausible == (-10, 110)
    assert (
        1000 < points["grid.power_kw"].plausible[1] == points["load1.power_kw"].plausible[1] < 6553
    )
    assert points["chp1.fuel_kwh"].plausible == points[SETPOINT].plausible == (-math.inf, math.inf)
    assert points["ess.life_counter"].frozen_after == timedelta(seconds=5)
    assert points["ess.power_kw"].frozen_after is None


def test_a_grid_limit_from_the_forecast_gives_no_default_range(tmp_path):
    site = SHOP.replace("max_import_kw = 100", 'max_import_kw = "limit_kw"')
    assert shop_points(tmp_path, METER, site)[0].plausible == (-math.inf, math.inf)


def test_each_screening_column_replaces_its_default_alone(tmp_path):
    rows = (
        "grid.power_kw;r;plc;input;0;int16;-0,5;;1,5 min\ngrid.life_counter;r;plc;input;1;u16;;;30s"
    )
    meter, counter = shop_points(tmp_path, SCREENED.replace(",", ";") + rows)
    assert (meter.plausible, meter.frozen_after) == ((-0.5, 300), timedelta(seconds=90))
    assert counter.frozen_after == timedelta(seconds=30)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (
            "shop.power_kw,r,plc,input,5,u16,400,,",
            "plausible_min: the range from 400 to 300 is empty",
        ),
        ("shop.power_kw,r,plc,input,5,u16,,lots,", "plausible_max: 'lots' is not a number"),
        ("shop.power_kw,r,plc,input,5,u16,,,30", "frozen_after: '30' is not a duration"),
        ("shop.power_kw,r,plc,input,5,u16,,,0s", "frozen_after: must be longer than 0s"),
        ("shop.heartbeat,w,plc,holding,5,u16,,1,", "plausible_max: only measurements are screened"),
        ("shop.heartbeat,r,plc,holding,5,u16,,,", "access: 'shop.heartbeat' is a setpoint"),
        ("shop.life_counter,w,plc,holding,5,u16,,,", "access: 'life_counter' is not a setpoint"),
    ],
)
def test_mistakes_about_screening_and_heartbeats_are_placed(tmp_path, row, words):
    text = f"{SCREENED}grid.power_kw,r,plc,input,0,int16,,,\n{row}"
    assert f"line 3, column {words}" in str(refusal(shop_points, tmp_path, text))
