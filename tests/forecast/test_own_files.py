"""From several files to one plan: mapping, other years, gaps, tariffs and the commands."""

import re
import shlex
from datetime import date, datetime, timedelta

import pandas as pd
import pytest

from ems.api import make_request
from ems.data.options import ReadOptions
from ems.data.reader import parse_forecast
from ems.forecast.file_arguments import parse_file_argument
from ems.forecast.prepare import prepare
from tests.data import samples
from tests.data.helpers import ROME, SHOP, at, forecast, make_site, refusal
from tests.needs import ROOT, need_data

PAGE = (ROOT / "docs/forecasts.md").read_text(encoding="utf-8")
TARIFF = '[tariffs.price]\nmarket = "market_price"\nfee_per_kwh = 0.05\n'
BANDS = """[tariffs.price]
bands = [{ hours = "01:00-02:00", price_per_kwh = 0.3 }, { price_per_kwh = 0.1 }]"""
FLAT = SHOP.replace('"price"', "0.2")


def read(content, **options):
    return parse_forecast(content.encode(), "file", ROME, ReadOptions(**options))


def hourly(header, *cells):
    rows = (f"2025-07-15 {hour:02}:00,{cell}" for hour, cell in enumerate(cells))
    return "\n".join([f"time,{header}", *rows])


def planned(site, forecasts, day=None):
    notes = []
    return make_request(site, forecasts, day, (), False, notes.append).forecast, "\n".join(notes)


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("shop"), FLAT)


def numbered_days(first, last, zone=ROME):
    """The load tells its own date and hour: 1527 is the 15th at 13:30."""
    times = pd.date_range(first, last, freq="30min", tz=zone, inclusive="left").tz_localize(None)
    load_kw = times.day * 100 + times.hour * 2 + times.minute // 30
    return pd.DataFrame({"load_kw": load_kw}, times).to_csv(index_label="time")


def test_an_argument_s_commas_count_only_before_an_option(tmp_path):
    path, options = parse_file_argument(
        "a,b.csv,load_kw=P, total (kW),Date-Order=day-first,year=2019"
    )
    assert (path.name, options.columns) == ("a,b.csv", {"load_kw": "P, total (kW)"})
    assert (options.date_order, options.year) == ("day-first", 2019)
    (odd := tmp_path / "x,y=1.csv").touch()
    assert parse_file_argument(str(odd)) == (odd, ReadOptions())


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("a.csv,year=last", "a.csv, year: must be a whole number, not 'last'"),
        ("a.csv,unit=horses", "'horses' is not a unit such as kW"),
        ("a.csv,timezone=Rome", "'Rome' is not a time zone"),
        ("a.csv,p=a,p=b", "p: is given twice"),
        ("a.csv,p=", "p: is empty"),
    ],
)
def test_a_wrong_option_is_named(argument, message):
    assert message in str(refusal(parse_file_argument, argument))


def test_misspelt_names_do_not_pass_unseen(shop):
    text = hourly("P", 1, 2)
    assert "meant as timezone?" in str(refusal(read, text, columns={"timzone": "UTC"}))
    earlier = forecast("1d", load_kw=[9])
    assert "no use for lod_kw" in planned(shop, [earlier, read(text, columns={"lod_kw": "P"})])[1]
    assert "no use for any of its columns (P)" in planned(shop, [earlier, read(text)])[1]


def test_energies_at_different_steps_merge_and_keep_their_sum(shop):
    quarters = "time,load [Wh]\n2025-07-15 02:00,500\n2025-07-15 02:15,1500"
    frame, notes = planned(shop, [read(hourly("Load (MWh)", 0.003, 0.005)), read(quarters)])
    assert frame["load_kw"].tolist() == [3] * 4 + [5] * 4 + [2, 6]
    assert notes == ""


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("load_kw [kVA],price", "is in 'kVA', which is no unit known here"),
        ("load_kw [°C],price", "cannot be turned into load_kw (kW)"),
        ("load_kw,price [SEK/kWh]", "is in SEK, but the site counts in EUR"),
    ],
)
def test_a_unit_that_does_not_fit_the_series_is_refused(tmp_path, header, message):
    assert message in str(
        refusal(prepare, make_site(tmp_path), [read(hourly(header, "1,1", "1,1"))])
    )


def test_a_gap_takes_an_earlier_source_before_it_is_filled(shop):
    holed = read(hourly("load_kw", 1, "", 3))
    frame, notes = planned(shop, [holed])
    assert frame["load_kw"].tolist()[::4] == [1, 2, 3]
    assert notes.startswith("file, column load_kw: has no value for 1h from 2025-07-15 01:00+02:00")
    frame, notes = planned(shop, [forecast("3h", load_kw=[9]), holed])
    assert (frame["load_kw"].tolist()[::4], notes) == ([1, 9, 3], "")
    assert prepare(shop, [holed], start=at(1), end=at(2))["load_kw"].tolist() == [2] * 4


def test_a_long_gap_is_refused_once_and_only_where_it_is_needed(shop):
    holed = read(hourly("load_kw", 1, "", "", 4))
    [problem] = refusal(prepare, shop, [holed]).problems
    assert (problem.line, "has no value for 2h" in problem.cause) == (3, True)
    assert prepare(shop, [holed], start=at(3))["load_kw"].tolist() == [4] * 4


def test_another_year_is_never_used_unasked(shop):
    old = read(numbered_days("2019-10-01", "2019-10-09"))
    assert "add ,year=2019" in str(refusal(planned, shop, [old], date(2025, 10, 3)))
    laid = read(numbered_days("2019-10-01", "2019-10-09"), year=2019)
    assert "say which with --date" in str(refusal(planned, shop, [laid]))
    assert "covers 2019-10-01" in str(refusal(planned, shop, [laid], date(2025, 7, 3)))
    assert "has no data of 2018" in str(refusal(read, hourly("a", 1, 1), year=2018))


@pytest.mark.parametrize(
    ("day", "taken", "half_hours"),
    [
        (date(2025, 10, 22), 23, [*range(48)]),
        (date(2025, 10, 31), 25, [*range(48)]),
        (date(2025, 10, 26), 27, [*range(6), *range(4, 48)]),
        (date(2022, 10, 23), 20, [*range(48)]),
    ],
)
def test_another_year_keeps_the_weekday_and_the_clock(shop, day, taken, half_hours):
    old = read(numbered_days("2019-10-18", "2019-11-01"), year=2019)
    frame, notes = planned(shop, [old], day)
    assert frame["load_kw"].tolist()[::2] == [taken * 100 + each for each in half_hours]
    assert f"its {day:%A} 2019-10-{taken} stands for {day:%A} {day}" in notes


def test_a_building_abroad_keeps_its_own_clock(shop):
    zone = "America/Los_Angeles"
    old = read(numbered_days("2019-07-14", "2019-07-19", zone), year=2019, timezone=zone)
    assert planned(shop, [old], date(2025, 7, 15))[0]["load_kw"][at(9)] == 1618


def test_a_typical_year_follows_the_sun_and_has_a_leap_day():
    year = read(samples.pvgis(["20110227", "20110228", "20110301"]))
    noon = datetime(2028, 2, 29, 12, tzinfo=ROME)
    laid = year.mapped_to(noon, noon + timedelta(hours=1), ROME)
    assert laid.values["G(h)"][noon] == 110


def test_one_day_from_open_meteo_is_enough_for_that_day(tmp_path):
    site = make_site(tmp_path, FLAT.replace("load_kw", "sun_kw"))
    reply = {
        "time": [f"2025-07-15T{hour:02}:00" for hour in range(24)],
        "shortwave_radiation": [*range(24)],
    }
    weather = read(samples.open_meteo(7200, hourly=reply))
    assert weather.filled(0).tolist() == [*range(24), 23]
    assert weather.extent(0) == (at(-1), at(23))
    assert "no column 'sun_kw'" in str(refusal(prepare, site, [weather]))


def test_a_tariff_works_from_the_market_unless_a_later_source_gives_the_price(tmp_path):
    site, load = make_site(tmp_path, SHOP + TARIFF), forecast("2h", load_kw=[1])
    market, given = read(hourly("market_price [EUR/MWh]", 100, 200)), forecast("1h", price=[0.5])
    assert planned(site, [load, given, market])[0]["price"].tolist()[::4] == pytest.approx(
        [0.15, 0.25]
    )
    frame, notes = planned(site, [load, market, given])
    assert frame["price"].tolist()[::4] == [0.5, 0.25]
    assert "its price is used in place of the tariff" in notes
    assert "nor 'market_price' (per kWh)" in str(refusal(prepare, site, [load]))
    assert "unit=EUR/MWh" in str(
        refusal(prepare, site, [load, read(hourly("market_price", 99, 99))])
    )


def test_a_tariff_of_bands_needs_no_file(tmp_path):
    site = make_site(tmp_path, SHOP + BANDS)
    prices = prepare(site, [forecast("3h", load_kw=[1])])["price"]
    assert prices.tolist()[::4] == pytest.approx([0.1, 0.3, 0.1])


def test_series_prints_csv_and_keeps_its_notes_apart(ems, tmp_path):
    (path := tmp_path / "meter.csv").write_text(hourly("a,P", "0,1500", "0,", "0,-0.5"))
    result = ems("series", f"{path},unit=W", "--column", "p", "--timezone", "Europe/Rome")
    assert result.out.splitlines() == [
        "time,value",
        "2025-07-14T22:00:00+00:00,1.5",
        "2025-07-14T23:00:00+00:00,0.74975",
        "2025-07-15T00:00:00+00:00,-0.0005",
    ]
    assert "from W to kW, in steps of 1h" in result.err
    assert "has no value for 1h" in result.err
    refused = ems("series", path)
    assert (refused.status, refused.out, "--column" in refused.err) == (2, "", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--assume", "heat=1"], "'heat' is no series of this site: did you mean 'heat_kw'?"),
        (["--assume", "heat_kw=warm"], "write heat_kw=sample-day, or a number"),
        (["--assume", "heat_kw=-5"], "must be at least 0 (kW)"),
        (["--assume", "ghi_w_m2=sample-day"], "the sample day has no column 'ghi_w_m2'"),
        (["--forecast", "a.csv"], "give --assume SERIES=NUMBER or --assume SERIES=sample-day"),
        (["--forecast", "a.csv,heat_kw=P", "--out", "a.csv"], "would overwrite an input"),
    ],
)
def test_plan_refuses_with_the_remedy(ems, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(hourly("P", 1, 2))
    result = ems("plan", "--site", "bari", *arguments)
    assert (result.status, message in result.err) == (2, True), result.err


def example(language, number=0):
    return re.findall(f"```{language}\n(.*?)\n```", PAGE, re.DOTALL)[number]


def command(number):
    return shlex.split(example("sh", number).replace("\\\n", ""))[1:]


def test_the_worked_example_runs_as_the_page_shows(ems, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ems("init", "mysite").status == 0
    for folder in (tmp_path, tmp_path / "mysite"):
        (folder / "Anno2025.xlsx").write_bytes(samples.gme_workbook(20251015, 96))
        (folder / "tmy.csv").write_text(samples.pvgis(["20061014", "20061015"]))
        (folder / "ottobre.csv").write_text(samples.load_curve(("16/10/2019", [20] * 96)))
    assert ems(*command(0), "--out", "bare.csv").out.startswith(example("console"))
    bare = pd.read_csv("bare.csv").iloc[0]
    assert bare[["grid.buy_price", "load1.power_kw", "load2.power_kw"]].tolist() == [0.101, 80, 0]

    path = tmp_path / "mysite/site.toml"
    path.write_text(re.sub(r"(?m)^sources = .*", "", path.read_text()) + "\n" + example("toml"))
    result = ems(*command(1), "--out", "fees.csv", "--json")
    assert (result.json["status"], len(result.json["notes"])) == ("optimal", 5)
    prices = pd.read_csv("fees.csv").iloc[0][["grid.buy_price", "grid.sell_price"]]
    assert prices.tolist() == pytest.approx([(0.101 + 0.06) * 1.1, 0.101])


def test_the_worked_example_runs_from_publishers_own_files(ems, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patterns = {"Anno2025.xlsx": "*/gme_Anno*", "tmy.csv": "*/pvgis*", "ottobre.csv": "*/*ottobre*"}
    for name, pattern in patterns.items():
        (tmp_path / name).symlink_to(*need_data("data").glob(pattern))
    result = ems(*command(0))
    assert result.out.startswith(example("console"))
    assert "Status: optimal" in result.out
