"""A site so small that every answer can be worked out on paper.

A steady 10 kW is met by the grid, by a cheap and dirty generator, or by a dear and clean one.
"""

SITE = """
format = 1
name = "small"
timezone = "UTC"

[forecast]
sample_day = "day.csv"
{forecast}

[planning]
step = "1h"
{planning}

[buses.ac]
carrier = "electricity"

[devices.load]
kind = "load"
bus = "ac"
power_kw = "load_kw"

[devices.grid]
kind = "grid"
bus = "ac"
max_import_kw = 50
max_export_kw = 0
buy_price = 0.2
{grid}

[devices.diesel]
kind = "generator"
bus = "ac"
max_power_kw = 6
cost_per_kwh = 0.1
emission_kg_per_kwh = 0.9

[devices.biogas]
kind = "generator"
bus = "ac"
max_power_kw = 3
cost_per_kwh = 0.5
emission_kg_per_kwh = 0.1

{strategies}
"""
STRATEGIES = """
[strategies.bought]
without = ["diesel", "biogas"]

[strategies.green]
rules = [{ kind = "fixed_output", units = ["biogas"] }]
"""
TYPICAL_DAYS = """typical_days = [
  { name = "work", path = "day.csv", days_per_year = 300 },
  { name = "rest", path = "rest.csv", days_per_year = 65 },
]"""


def write_day(path, load_kw, hours=24):
    rows = [f"2026-01-05T{hour:02}:00Z,{load_kw}" for hour in range(hours)]
    path.write_text("\n".join(["time,load_kw", *rows]))
    return path


def write_site(folder, **parts):
    defaults = {
        "forecast": "",
        "planning": "",
        "grid": "emission_kg_per_kwh = 0.4",
        "strategies": STRATEGIES,
    }
    write_day(folder / "day.csv", 10)
    write_day(folder / "rest.csv", 5)
    (folder / "site.toml").write_text(SITE.format(**defaults | parts))
    return folder / "site.toml"
