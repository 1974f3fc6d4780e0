"""The water loop, its thermostat and its loads."""

from pytest import approx

from tests.simulators.plants import BOILER, GRID, OVERRIDE, RECOVERY, TURBINE, load, plant_of, wait

KWH_PER_K = 1000 * 4.186 / 3600  # the loop of BOILER alone


def test_heat_borrowed_during_a_warm_up_is_repaid_by_the_boiler():
    turbine = TURBINE | RECOVERY
    plant = plant_of(grid=GRID, chp=turbine, boiler=BOILER | OVERRIDE, heating=load(60, "heat"))
    plant.write("chp.power_setpoint_kw", 30)
    wait(plant, minutes=2)
    assert plant.meters().loop_kwh["heat"] < -1
    assert plant.read("heating.temperature_c") < 79.5
    wait(plant, hours=1)
    meters = plant.meters()
    assert meters.unserved_kwh == 0
    assert 0 <= meters.loop_kwh["heat"] < 1
    assert plant.read("boiler.fuel_kwh") > 1
    assert plant.read("boiler.running") == 0


def test_the_thermostat_covers_a_lasting_shortfall_without_cycling():
    plant = plant_of(boiler=BOILER | OVERRIDE, heating=load(40, "heat"))
    plant.write("boiler.run_command", 0)
    wait(plant, hours=6)
    assert plant.read("boiler.heat_kw") == approx(40)
    assert plant.read("boiler.heat_setpoint_kw") == 0
    assert (plant.meters().starts, plant.meters().unserved_kwh) == ({"boiler": 1}, 0)


def test_the_thermostat_raises_a_burning_boiler_before_it_lights_another():
    burning = BOILER | {"initial_output_kw": 30}
    plant = plant_of(cold=BOILER | OVERRIDE, burning=burning, heating=load(50, "heat"))
    wait(plant, hours=3)
    assert (plant.read("cold.fuel_kwh"), plant.read("burning.heat_kw")) == approx((0, 50))


def test_heat_is_unserved_once_the_loop_is_drained():
    plant = plant_of(boiler=BOILER | {"initial_output_kw": 100}, heating=load(130, "heat"))
    wait(plant, hours=2)
    assert plant.meters().unserved_kwh == approx(60 - 15 * KWH_PER_K)
    assert plant.read("heating.power_kw") == approx(100)
    assert plant.read("heating.temperature_c") == approx(65)


def test_the_thermostat_leaves_alone_a_boiler_in_maintenance_or_without_one():
    plant = plant_of(
        serviced=BOILER | OVERRIDE | {"maintenance": ["00:00-01:00"]},
        manual=BOILER | {"simulation": {"backup_thermostat": False}},
        heating=load(50, "heat"),
    )
    wait(plant, hours=1)
    assert plant.meters().fuel_kwh["gas"] == 0
    wait(plant, hours=1)
    assert plant.meters().starts == {"serviced": 1, "manual": 0}


def test_excess_warms_the_loop_and_is_then_dumped():
    heating = load(20, "heat", simulation={"supply_c": 60, "loop_litres": 2000})
    plant = plant_of(boiler=BOILER | {"initial_output_kw": 70}, heating=heating)
    wait(plant, hours=1)
    assert plant.read("heating.temperature_c") == approx(65)
    assert plant.meters().dumped_kwh["heat"] == approx(50 - 5 * 2 * KWH_PER_K)


def test_each_thermal_bus_stands_alone():
    carriers = {"heat": "heat", "far": "heat", "cold": "cooling"}
    plant = plant_of(
        tables={"buses": {name: {"carrier": carrier} for name, carrier in carriers.items()}},
        boiler=BOILER,
        near_load=load(10, "heat"),
        far_load=load(20, "far"),
        cold_load=load(30, "cold"),
    )
    wait(plant, hours=1)
    assert plant.meters().unserved_by_bus_kwh == approx({"heat": 0, "far": 20, "cold": 30})
    assert plant.read("cold_load.temperature_c") == 22
