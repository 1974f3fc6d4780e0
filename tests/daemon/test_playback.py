import pytest

from ems.errors import InputError
from tests.daemon.rig import bari

LOAD = "load1.power_setpoint_kw"
WIND = "wind.wind_speed_setpoint_m_s"


def playing(tmp_path, text, **settings):
    path = tmp_path / "profile.csv"
    path.write_text(text)
    control = {"rewrite_every": "1d"}
    return bari(playback={"profile": str(path), **settings}, control=control)


async def test_without_the_table_no_load_is_written_to(rig):
    async with rig.running():
        assert rig.field.written(LOAD) == rig.field.written(WIND) == []


async def test_without_a_profile_the_plans_forecast_is_played(rig):
    async with rig.running(bari(playback={})):
        await rig.advance("15min")
        row = rig.solver.requests[0].forecast.iloc[1]
        assert rig.field.values[LOAD] == row["load1_kw"]
        speed = rig.field.values[WIND]
        power_kw = rig.daemon.site.devices["wind"].power_kw(speed)
        assert power_kw == pytest.approx(row["wind_kw"], abs=0.05)


async def test_a_profile_plays_at_its_own_step_within_the_ratings_until_it_ends(rig, tmp_path):
    text = "time,Load1_kW,wind_speed_m_s\n2026-06-10T10:00:00,40,6\n2026-06-10T10:00:30,900,8\n"
    async with rig.running(playing(tmp_path, text)):
        await rig.advance("1min")
        assert rig.field.written(LOAD) == [("08:00:00", 40), ("08:00:30", 150 * 0.95)]
        assert rig.field.written(WIND) == [("08:00:00", 6), ("08:00:30", 8)]
        assert rig.field.written("load2.power_setpoint_kw") == []
        assert list(rig.alarms) == [("playback", "profile")]


async def test_a_daily_profile_follows_the_local_clock_on_any_date(rig, tmp_path):
    text = "time,load1_kw\n" + "".join(f"2020-01-01T{hour:02}:00,{hour}\n" for hour in range(24))
    async with rig.running(playing(tmp_path, text, repeat_daily=True)):
        assert rig.field.values[LOAD] == 10
        rig.set_time("2026-12-01T17:30+01:00")
        await rig.advance("0s")
        assert rig.field.values[LOAD] == 17


@pytest.mark.parametrize(
    ("column", "cell", "repeat_daily", "cause"),
    [
        ("load1_kw", "x", False, "line 3, column load1_kw: .*'x'"),
        ("load1_kw", "", False, "line 3, column load1_kw: has no value"),
        (
            "wind_speed_m_s",
            "99",
            False,
            "line 3, column wind_speed_m_s: must be at most 75 .*not 99",
        ),
        ("heat_kw", "1", False, "none of the columns that can be played: .*load1_kw"),
        ("load1_kw", "1", True, "must cover a whole day"),
    ],
)
async def test_a_bad_profile_is_refused_at_the_start(
    rig, tmp_path, column, cell, repeat_daily, cause
):
    text = f"time,{column}\n2026-06-10T10:00,1\n2026-06-10T11:00,{cell}\n"
    with pytest.raises(InputError, match=f"profile.csv.*{cause}"):
        async with rig.running(playing(tmp_path, text, repeat_daily=repeat_daily)):
            pass
