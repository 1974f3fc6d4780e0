"""A small site on which, at START, the engine runs flat out and the battery discharges."""

from datetime import UTC, datetime

START = datetime(2026, 5, 4, 10, tzinfo=UTC)

SITE = """format = 1
name = "works"
timezone = "UTC"
point_list = "points.csv"
forecast = {{ sample_day = "day.csv", sources = [{{ kind = "sample_day" }}] }}
planning = {{ step = "1h", gap = 0.01 }}
control = {{ cycle = "{cycle}", heartbeat_every = "{heartbeat_every}" }}
buses.ac.carrier = "electricity"
buses.heat = {{ carrier = "heat", dump = true }}
fuels.gas = {{ price_per_unit = 0.5, heating_value_kwh_per_unit = 10 }}

[devices]
grid = {{ kind = "grid", bus = "ac", max_import_kw = 200, max_export_kw = 0, buy_price = "price" }}
office = {{ kind = "load", bus = "ac", power_kw = 25 }}
lab = {{ kind = "load", bus = "ac", power_kw = "lab_kw", shed_priority = 1 }}
rooms = {{ kind = "load", bus = "heat", power_kw = 120 }}
boiler = {{ kind = "boiler", bus = "heat", fuel = "gas", max_heat_kw = 150, efficiency = 0.9 }}

[devices.chp]
kind = "chp"
bus = "ac"
heat_bus = "heat"
fuel = "gas"
max_power_kw = 60
initial_output_kw = 60
electric_efficiency = 0.3
thermal_efficiency = 0.5

[devices.ess]
kind = "battery"
bus = "ac"
capacity_kwh = 200
initial_energy_kwh = 150
max_charge_kw = 30
max_discharge_kw = 30
charge_efficiency = 0.95
discharge_efficiency = 0.95
simulation = {{ heated = true }}

[connections]
"""
# By connection, each device's read and write points. Each device is a Modbus unit.
POINTS = {
    "meter": {"grid": ("power_kw available", "")},
    "chp": {"chp": ("power_kw running fault", "power_setpoint_kw heartbeat")},
    "ess": {"ess": ("power_kw soc_percent fault", "power_setpoint_kw heartbeat")},
    "loads": {"office": ("power_kw", ""), "lab": ("power_kw", "shed_command heartbeat")},
    "thermal": {"rooms": ("power_kw", ""), "boiler": ("heat_kw", "heat_setpoint_kw heartbeat")},
}


def write_site(directory, *, opcua=False, timeouts=None, cycle="1s", heartbeat_every="5s"):
    """With `opcua`, that is what the connection `thermal` speaks."""
    site = SITE.format(cycle=cycle, heartbeat_every=heartbeat_every)
    rows = ["name,access,connection,unit_id,table,address,type,namespace,node"]
    for connection, devices in POINTS.items():
        is_opcua = opcua and connection == "thermal"
        endpoint = f"{'opc.tcp' if is_opcua else 'modbus'}://127.0.0.1:0"
        timeout = (timeouts or {}).get(connection, "60s")
        site += f'{connection} = {{ endpoint = "{endpoint}", timeout = "{timeout}" }}\n'
        for unit, (device, (reads, writes)) in enumerate(devices.items(), 1):
            tables = ("read", "input", f"{reads} life_counter"), ("write", "holding", writes)
            for access, table, quantities in tables:
                address = 0
                for name in (f"{device}.{quantity}" for quantity in quantities.split()):
                    kind, size = (
                        ("float32", 2) if name.endswith(("kw", "percent")) else ("uint16", 1)
                    )
                    at = (
                        f",,,{kind},urn:works,s={name}"
                        if is_opcua
                        else f"{unit},{table},{address},{kind},,"
                    )
                    rows.append(f"{name},{access},{connection},{at}")
                    address += size
    day = [f"2026-05-04T{h:02}:00,55,{0.6 if h == START.hour else 0.25}" for h in range(24)]
    (directory / "day.csv").write_text("\n".join(["time,lab_kw,price", *day, ""]))
    (directory / "points.csv").write_text("\n".join([*rows, ""]))
    (directory / "site.toml").write_text(site)
    return directory / "site.toml"
