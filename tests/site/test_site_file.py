import itertools

import pytest

import ems
from ems.site.copying import copy_site
from ems.site.loading import find_site
from ems.site.point_list import load_points
from tests.commands import run_ems
from tests.planning.test_bari import read_day

BARI = find_site("bari").read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_heat_kw = 20", "max_heat_kv = 20", "did you mean 'max_heat_kw'?"),
        ("max_heat_kw = 20", "max_heat_kw = -20", "b1.max_heat_kw: must be greater than 0"),
        ("max_heat_kw = 20", 'max_heat_kw = "20"', "must be a number without quotes"),
        ("max_heat_kw = 20", "max_heat_kw = nan", "must be a finite number"),
        ("max_heat_kw = 20", "max_heat_kw = 20,5", "write numbers with a decimal point"),
        ("efficiency = 0.882", "efficiency = 88.2", "(85% is 0.85)"),
        ("efficiency = 0.882", "efficiency = { polynomial = [0.9, -0.02] }", "but is -0.6 to 0.9"),
        ("efficiency = 0.882", "efficiency = { table = [[9, 0.8], [5, 0.9]] }", "powers must rise"),
        ('fuel = "wood"', 'fuel = "wod"', "there is no fuel 'wod': did you mean 'wood'?"),
        ('heat_bus = "heat"', 'heat_bus = "ac"', "is electricity, but must be heat"),
        ('kind = "battery"', 'kind = "batery"', "did you mean 'battery'?"),
        ("final_energy_kwh = 112.8", "final_energy_kwh = 150", "must not be above capacity_kwh"),
        ('technology = "engine"', 'min_up = "30min"', "needs min_power_kw above 0"),
        ('replan_every = "1h"', "replan_every = 60", "'60' is not a duration"),
        ('step = "15min"', 'step = "7min"', "divide an hour"),
        ('day_ahead_at = "14:00"', 'day_ahead_at = "25:00"', "not a local time of day"),
        ('"Europe/Rome"', '"rome"', "such as Europe/Rome"),
        (
            'units = ["chp1"]',
            'units = ["ess"]',
            "'ess' is not a CHP unit, generator, boiler or converter",
        ),
        ('"11:00-19:00"', '"11-19"', "is not a time window"),
        ("modbus://127.0.0.1:15021", "127.0.0.1:502", "must be modbus://HOST:PORT"),
        ("programmable = true", "maintenance_cost_per_kwh = 1", "has no meaning for a load"),
        ("format = 1", "format = 2", "needs a newer microgrid-ems"),
    ],
)
def test_a_mistake_is_told_with_its_file_line_and_cause(tmp_path, old, new, words):
    path = tmp_path / "site.toml"
    path.write_text(BARI.replace(old, new, 1))
    line = BARI[: BARI.index(old)].count("\n") + 1
    with pytest.raises(ems.InputError) as raised:
        ems.load_site(path)
    at_line = [each for each in str(raised.value).splitlines() if f"{path}, line {line}," in each]
    assert words in "".join(at_line)


def test_a_missing_site_names_the_bundled_ones():
    with pytest.raises(ems.InputError, match=r"barri: no such site file.*\(bari"):
        ems.load_site("barri")


def test_init_writes_a_site_whose_engines_do_not_cycle(tmp_path):
    assert run_ems("init", tmp_path / "lab").returncode == 0
    site = ems.load_site(tmp_path / "lab")
    assert site.name == "lab"
    assert site.point_list.parent == tmp_path / "lab"
    assert load_points(site) == load_points(ems.load_site("bari"))
    day = read_day("sample-day")
    day["buy_price"] = [0.02, 0.3, 0.02, 0.02] * 24

    def shortest_spell(plan):
        spells = [len(list(g)) for _, g in itertools.groupby(plan.schedule["chp2.power_kw"] > 0)]
        return min(spells[1:-1], default=96)

    assert shortest_spell(ems.plan(ems.load_site("bari"), day)) == 1
    plan = ems.plan(site, day, gap=0.01)
    assert shortest_spell(plan) >= 2
    assert plan.costs["starts_and_stops"] > 0


def test_init_from_a_site_copies_it_as_it_is_and_overwrites_nothing(tmp_path):
    written = copy_site("bari", tmp_path)
    assert written[0].read_text() == BARI
    written[0].unlink()
    written[1].write_text("mine")
    with pytest.raises(ems.InputError, match=r"points\.csv: exists already"):
        copy_site("bari", tmp_path)
    assert (written[0].exists(), written[1].read_text()) == (False, "mine")


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ('without = ["chp3"]', "without: there is no device 'chp3'"),
        ('without = ["grid"]', "bypass.grid: in this case, there is no device 'grid'"),
        ("changes.devices.b3.max_heat_kw = 1", "changes.devices.b3: is not in [devices]"),
        ("changes.devices.b1.max_heat_kw = -1", "b1.max_heat_kw: in this case, must be greater"),
    ],
)
def test_a_mistake_in_a_case_is_found_when_the_site_loads(tmp_path, case, words):
    (tmp_path / "site.toml").write_text(f"{BARI}[strategies.other]\n{case}\n")
    with pytest.raises(ems.InputError, match=r"site\.toml, line \d+, strategies\.other") as raised:
        ems.load_site(tmp_path)
    assert words in str(raised.value)
