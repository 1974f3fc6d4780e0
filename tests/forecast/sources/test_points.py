"""Arrays on an OPC UA server that feed a load and a tariff's market price."""

from contextlib import AsyncExitStack

import pytest

from ems.cli.sim import simulated_plant
from ems.errors import InputError
from ems.field.field import Field
from ems.site.point_list import load_points
from simulators.server import PlantServer
from tests.forecast.sources.bench import at, hours, shop

MORE = """
point_list = "points.csv"
forecast.sample_day = "day.csv"
connections.scada = { endpoint = "opc.tcp://127.0.0.1:0", timeout = "30s" }
tariffs.price = { market = "market_price", fee_per_kwh = 0.05 }
"""


def with_arrays(bench, *arrays):
    names = ["grid.power_kw", *(f"forecast.{each}" for each in ("start", "step_s", *arrays))]
    rows = (f"{name},read,scada,urn:example,s={name}\n" for name in names)
    bench.write("points.csv", "name,access,connection,namespace,node\n" + "".join(rows))
    site = shop(bench.folder, '{ kind = "points" }', price='"price"', more=MORE)
    return site, load_points(site)


async def test_arrays_feed_the_plan_call_for_a_new_one_and_outlast_their_server(bench):
    bench.write("day.csv", hours("10 00:00", "11 00:00", load_kw=10, market_price=0.125))
    site, points = with_arrays(bench, "load_kw", "market_price")
    plant = simulated_plant(site, at("10 23:58"), perfect_forecast=True)
    async with AsyncExitStack() as serving:
        server = await serving.enter_async_context(PlantServer(plant, points, site.connections))
        await server.advance_to(plant.now)
        async with Field(server.connections, points) as field, bench.running(site, field):
            await bench.plan("10 23:58")
            assert not await bench.after("1min")
            table = await bench.plan("11 14:00")
            assert (set(table.load_kw), set(table.price.round(9))) == ({10}, {0.175})
            assert ("market_price", "earlier_days", "12T00:00", "13T00:00") in bench.fallbacks
            await server.advance_to(at("11 00:00"))
            assert await bench.after("1min")
            table = await bench.plan()
            assert bench.fallbacks == []
            await serving.aclose()
            assert (await bench.plan(strict=True)).round(9).equals(table.round(9))
            assert "the forecast points cannot be read" in bench.alarms["points"]
            assert "the last known forecast for load_kw, market_price" in bench.alarms["fallback"]


def test_the_point_list_knows_what_a_tariff_takes(bench):
    with pytest.raises(InputError, match=r"no row for 'forecast\.market_price', for the tariff"):
        with_arrays(bench, "load_kw")
    with pytest.raises(InputError, match="did you mean 'market_price'"):
        with_arrays(bench, "load_kw", "market_prise")


async def test_the_simulators_serve_no_market_price_that_they_do_not_have(bench):
    bench.write("day.csv", hours("10 00:00", "11 00:00", load_kw=10, price=0.2))
    site, points = with_arrays(bench, "load_kw", "market_price")
    plant = simulated_plant(site, bench.time, perfect_forecast=True)
    with pytest.raises(InputError, match="has no market_price"):
        PlantServer(plant, points, site.connections)
