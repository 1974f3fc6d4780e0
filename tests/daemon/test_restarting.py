"""What outlasts a restart and a step of the clock, and what runs before the first plan."""

import json

import pytest

from ems.errors import InputError
from tests.daemon.rig import CHP, ESS, bari
from tests.operations.helpers import do

EVERY_SECOND = {"cycle": "1s"}
RESTING = {"chp1": {"min_power_kw": 1, "min_down": "30min"}}


def written_since(rig, count):
    return [(name, value) for _, name, value in rig.field.writes[count:] if "heartbeat" not in name]


async def test_a_restart_changes_no_setpoint_and_a_stop_after_it_still_goes_safe(rig):
    async with rig.running(bari(devices=RESTING), restarts=True):
        await rig.advance("2min")
        count, before = len(rig.field.writes), dict(rig.field.values)
    async with rig.running(bari(devices=RESTING)):
        await rig.advance("2min")
        assert all(before[name] == value for name, value in written_since(rig, count))
        assert rig.field.values[CHP] == 33
    assert rig.field.values[CHP] == 0


@pytest.mark.parametrize("restarts", [True, False])
async def test_while_it_starts_it_feeds_the_heartbeats_only_of_devices_left_running(rig, restarts):
    async with rig.running(bari(control=EVERY_SECOND), restarts=restarts):
        await rig.advance("5s")
    rig.solver.may_answer.clear()
    count = len(rig.field.written("chp1.heartbeat"))
    async with rig.running(bari(control=EVERY_SECOND, devices=RESTING)):  # no stored plan fits
        await rig.advance("15s")
        assert rig.daemon.state == "starting"
        assert (len(rig.field.written("chp1.heartbeat")) > count + 1) == restarts
        assert rig.field.values[CHP] == 33 * restarts
    assert rig.field.values[CHP] == 0


async def test_the_rule_runs_the_site_while_a_starved_solver_makes_the_first_plan(rig):
    rig.solver.may_answer.clear()
    rig.field.values |= {"heat_load.power_kw": 15.0, "grid.power_kw": 220.0}
    async with rig.running(bari(control=EVERY_SECOND)):
        await rig.advance("25s")
        assert (rig.daemon.mode, rig.field.values[ESS] > 0) == ("rule", True)
        assert (rig.field.values[CHP], rig.alarms) == (0, {}), "no engine is started for a saving"
        rig.solver.may_answer.set()
        await rig.until(lambda: rig.daemon.mode == "plan")


async def test_a_safe_state_that_is_owed_at_a_restart_is_sent_after_it(rig):
    async with rig.running(bari(control=EVERY_SECOND)):
        rig.field.dead.add("chp1")
        await do(rig, "pause", safe_state=True)
        await rig.advance("10s")
    rig.set_time("2026-06-10T08:10Z")
    async with rig.running(bari(control=EVERY_SECOND)):
        await rig.advance("10s")
        assert "has not taken its safe state" in rig.alarms["setpoint", "chp1"]
        rig.field.values[ESS] = 5.0  # by hand, on a device that had taken its own
        rig.field.dead.clear()
        await rig.advance("3s")
        assert (rig.field.values[CHP], rig.field.values[ESS]) == (0, 5)
        assert ("setpoint", "chp1") not in rig.alarms


@pytest.mark.parametrize("had_orders", [True, False])
async def test_a_damaged_orders_file_starts_it_paused_unless_none_stood(rig, had_orders):
    async with rig.running():
        await do(rig, "pause", safe_state=True)
        await rig.advance("2min")
        if not had_orders:
            await do(rig, "resume")
    (rig.state_dir / "orders.json").write_text("{")
    count = len(rig.field.writes)
    async with rig.running():
        await rig.advance("2min")
        assert (rig.daemon.state == "paused") == (not written_since(rig, count)) == had_orders
    async with rig.running():
        assert (rig.daemon.state == "paused") == had_orders


async def rested_minutes(rig):
    """Until chp1, which every scripted plan wants, is started again."""
    for minutes in range(1, 70):
        await rig.advance("1min")
        if rig.field.values[CHP]:
            return minutes
    return None


@pytest.mark.parametrize("minutes", [31, -31])
@pytest.mark.parametrize("is_running", [True, False])
async def test_a_rest_counts_elapsed_time_when_the_clock_is_set(rig, minutes, is_running):
    async with rig.running(bari(devices=RESTING)):
        await do(rig, "override", device="chp1", kw=0, duration="2min")
        await rig.advance("4min")
        if is_running:
            rig.step_clock(minutes=minutes)
            assert 24 <= await rested_minutes(rig) <= 27
            return
    rig.step_clock(minutes=minutes)
    async with rig.running(bari(devices=RESTING)):
        assert 24 <= await rested_minutes(rig) <= 27


@pytest.mark.parametrize("hours", [3, -3])
async def test_a_pause_for_an_hour_lasts_an_hour_when_the_clock_is_set(rig, hours):
    async with rig.running():
        await do(rig, "pause", duration="1h")
        await rig.advance("10min")
        rig.step_clock(hours=hours)
        await rig.advance("48min")
        assert rig.daemon.state == "paused"
        await rig.advance("3min")
        assert rig.daemon.state != "paused"


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1}', '{"format": 1, "control": 7}'])
async def test_a_damaged_control_file_is_set_aside_and_control_goes_on(rig, text):
    rig.state_dir.mkdir()
    (rig.state_dir / "control.json").write_text(text)
    async with rig.running():
        (kept,) = rig.state_dir.glob("control.json.damaged-*")
        assert kept.name in rig.alarms["store", "control file"]
        assert (rig.field.values[CHP], kept.read_text()) == (33, text)
    assert json.loads((rig.state_dir / "control.json").read_text())["format"] == 1


async def test_a_newer_control_file_is_refused_untouched(rig):
    rig.state_dir.mkdir()
    (rig.state_dir / "control.json").write_text(text := '{"format": 2}')
    with pytest.raises(InputError, match="format 2 needs a newer microgrid-ems"):
        async with rig.running():
            pass
    assert (rig.state_dir / "control.json").read_text() == text


async def test_an_operator_corrects_the_peak_and_it_outlasts_a_restart(rig):
    site = bari(devices={"grid": {"demand_charge": {"price_per_kw": 10}}})
    rig.field.values["grid.power_kw"] = 134.0
    rig.field.values.pop("grid.import_kwh", None)
    async with rig.running(site):
        await rig.advance("31min")
        rig.field.values["grid.power_kw"] = 50.0
        assert "It was taken to be 134.0 kW" in (await do(rig, "peak", kw=90))["message"]
        await rig.advance("1min")
        assert rig.solver.requests[-1].states["grid"]["target_kw"] == 90
        with pytest.raises(InputError, match="name a grid with a demand charge"):
            await do(rig, "peak", kw=90, grid="ess")
    async with rig.running(site):
        assert (await rig.operations.status())["devices"]["grid"]["peak_kw"] == 90


async def test_one_fault_in_control_does_not_drop_an_island(rig, monkeypatch):
    rig.field.values |= {"grid.available": 0.0, "load1.power_kw": 30.0}
    async with rig.running():
        await rig.advance("2min")
        running = {point: rig.field.values[point] for point in (CHP, "bypass.mode_setpoint")}
        with monkeypatch.context() as broken:
            broken.setattr("ems.control.controller.track", lambda *_: 1 / 0)
            await rig.advance("1min")
            assert rig.daemon.mode == "safe_state"
            assert all(running.values()) and running.items() <= rig.field.values.items()


async def test_the_peak_outlasts_a_reboot_with_a_clock_that_is_behind(rig):
    site = bari(devices={"grid": {"demand_charge": {"price_per_kw": 10}}})
    async with rig.running(site):
        await rig.advance("10min")
        await do(rig, "peak", kw=190)
        await rig.advance("1min")
    (rig.state_dir / "control.json").unlink()  # nothing then tells how long it was away
    rig.step_clock(minutes=-8)
    async with rig.running(site):
        await rig.advance("1min")
        assert (await rig.operations.status())["devices"]["grid"]["peak_kw"] == 190
