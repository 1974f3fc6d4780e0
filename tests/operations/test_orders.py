"""Orders: what they do to the plant and the plans, what is refused, and what a restart keeps."""

import asyncio
import json
from datetime import timedelta

import pytest

from ems.daemon import order_store
from ems.errors import EmsError, InputError
from ems.field.snapshot import Snapshot
from tests.daemon.rig import CHP, ESS, bari, chp_kw
from tests.operations.helpers import do, full_disk, order_texts

pytestmark = pytest.mark.usefixtures("logs")


def setpoints_written(rig):
    return [name for _, name, _ in rig.field.writes if not name.endswith(".heartbeat")]


async def test_a_pause_writes_nothing_until_it_is_resumed_even_across_a_restart(rig):
    async with rig.running():
        paused = await do(rig, "pause", note="testing\nthe relay")
        assert (paused["state"], paused["saved"]) == ("paused", True)
        rig.field.writes.clear()
        await rig.advance("20min")
    async with rig.running():
        await rig.advance("2min")
        (order,) = (await do(rig, "status"))["orders"]
        assert (order["who"], order["note"]) == ("anna", "testing the relay")
        assert (rig.daemon.state, setpoints_written(rig)) == ("paused", [])
        assert (await do(rig, "resume"))["cancelled"] == [order["id"]]
        await rig.advance("2min")
        assert (rig.daemon.state, rig.field.values[CHP]) == ("ok", chp_kw(rig.now()))
        assert (await do(rig, "resume"))["message"] == "Control was not paused."


async def test_a_pause_can_leave_the_safe_state_and_end_by_itself(rig):
    async with rig.running():
        await do(rig, "pause", safe_state=True, duration="5min")
        assert (rig.field.values[CHP], rig.field.values[ESS]) == (0, 0)
        await rig.advance("4min")
        assert rig.daemon.state == "paused"
        await rig.advance("3min")
        assert (rig.daemon.state, rig.field.values[ESS], await order_texts(rig)) == ("ok", -7, [])


async def test_an_override_is_obeyed_planned_around_kept_and_expires(rig):
    async with rig.running():
        await do(rig, "override", device="ess", kw=5, duration="1d")
        given = await do(rig, "override", device="ess", kw=-20, duration="10min")
        assert rig.field.values[ESS] == -20
        assert given["message"] == (
            "Order 2: ess is held charging 20 kW until Wed 2026-06-10 10:10 CEST. "
            "It replaces order 1."
        )
        await rig.advance("1min")
        (hold,) = rig.solver.requests[-1].holds
        assert (hold.device, hold.kw, hold.end - hold.start) == ("ess", -20, timedelta(minutes=10))
    async with rig.running():
        assert rig.field.values[ESS] == -20
        await rig.advance("11min")
        assert (rig.field.values[ESS], rig.solver.requests[-1].holds) == (-7, ())
        assert (await do(rig, "pause"))["order"]["id"] == 3


async def test_windows_reach_the_planner_at_once_and_the_plant_when_they_begin(rig):
    async with rig.running():
        await do(rig, "maintenance", device="chp1", start="10:05", end="10:10")
        island = await do(rig, "island", start="23:00", end="01:00")
        assert island["order"]["end"] == "2026-06-11T01:00:00+02:00"
        await rig.advance("4min")
        request = rig.solver.requests[-1]
        assert [(hold.device, hold.kw) for hold in request.holds] == [("chp1", 0)]
        assert [f"{window.opens:%d %H:%M}" for window in request.islanded] == ["10 21:00"]
        assert rig.field.values[CHP] == 33
        await rig.advance("1min")
        assert rig.field.values[CHP] == 0
        overruled = await do(rig, "override", device="chp1", kw=50, duration="1min")
        assert "Maintenance or a failure of chp1 comes first" in overruled["warnings"][0]
        await do(rig, "cancel", id=island["order"]["id"])
        await rig.advance("6min")
        assert (rig.field.values[CHP], rig.solver.requests[-1].islanded) == (33, ())


async def test_a_strategy_is_planned_with_kept_and_cancelled(rig):
    async with rig.running():
        await do(rig, "strategy", name="c3")
        assert rig.daemon.planner.active.request.site.planning.strategy == "c3"
    async with rig.running(bari(planning={"strategy": "c1"})):
        assert (await do(rig, "status"))["strategy"] == "c3"
        order = (await do(rig, "strategy", name="none"))["order"]
        assert (await do(rig, "status"))["strategy"] is None
        await do(rig, "cancel", id=order["id"])
        assert rig.daemon.planner.active.request.site.planning.strategy == "c1"


REFUSED = [
    ("override", {"device": "chp", "kw": 50, "duration": "1h"}, "did you mean 'chp"),
    ("override", {"device": "grid", "kw": 5, "duration": "1h"}, "no output to override: .* chp1"),
    ("override", {"device": "chp1", "kw": 10, "duration": "1h"}, "give 20 to 105 kW, or off"),
    ("override", {"device": "chp1", "kw": -1, "duration": "1h"}, "give 20 to 105 kW, or off"),
    ("override", {"device": "ess", "kw": 49, "duration": "1h"}, "discharging 49.*-44 to 48 kW"),
    ("override", {"device": "ess", "kw": float("nan"), "duration": "1h"}, "kw: must be a finite"),
    ("override", {"device": "ess", "kw": True, "duration": "1h"}, "kw: must be a valid number"),
    ("override", {"device": "ess", "kw": 1}, "duration: is missing"),
    ("override", {"device": "ess", "kw": 1, "duration": "32d"}, "at most 31d"),
    ("pause", {"duration": 60}, "duration: '60' is not a duration"),
    ("pause", {"duration": "0s"}, "at least 1s"),
    ("pause", {"note": "x" * 201}, "note: must have at most 200"),
    ("pause", {"note": "\x1b[2J"}, "control characters"),
    ("pause", {"for": "1h"}, "for: is not an argument"),
    ("maintenance", {"device": "grid", "duration": "1h"}, "plan an island"),
    ("maintenance", {"device": "load1", "duration": "1h"}, "cannot be taken out of service"),
    ("island", {"start": "11:00"}, "either an end or a duration"),
    ("island", {"start": "2026-06-09 10:00", "duration": "1h"}, "ended at Tue 2026-06-09 11:00"),
    ("island", {"start": "2026-06-12", "end": "2026-06-11"}, "end: must be after the start"),
    ("island", {"start": "2026-10-25 02:30", "duration": "1h"}, "start: 02:30 comes twice"),
    ("island", {"start": "2062-06-12", "duration": "1h"}, "within 731 days"),
    ("strategy", {"name": "c4"}, "no strategy 'c4'"),
    ("cancel", {"id": 7}, "no order 7"),
    ("cancel", {"device": "ess"}, "'ess' has no override"),
    ("acknowledge", {"ids": [7]}, "no alarm 7"),
]


async def test_a_bad_order_is_refused_with_its_cause_changes_nothing_and_is_audited(rig):
    async with rig.running(bari(devices={"chp1": {"min_power_kw": 20}})):
        for operation, arguments, cause in REFUSED:
            with pytest.raises(InputError, match=cause):
                await do(rig, operation, **arguments)
        assert await order_texts(rig) == []
        _, *entries = (await do(rig, "audit"))["entries"]
    assert [(each["action"], each["who"], each["outcome"]) for each in entries] == [
        (operation, "anna", "refused") for operation, _, _ in REFUSED
    ]


async def test_windows_are_bounded_but_a_pause_is_always_taken(rig, monkeypatch):
    monkeypatch.setattr(order_store, "MAX_WINDOWS", 2)
    async with rig.running():
        for start in ("12:00", "12:00", "14:00"):
            await do(rig, "island", start=start, duration="1h")
        with pytest.raises(EmsError, match="2 windows already"):
            await do(rig, "island", start="16:00", duration="1h")
        assert (await do(rig, "pause"))["state"] == "paused"
        held = await do(rig, "override", device="ess", kw=0, duration="1h")
        assert held["warnings"] == ["Control is paused, so nothing is written until it is resumed."]


async def test_orders_given_at_once_are_all_kept(rig):
    async with rig.running():
        devices = ("chp1", "chp2", "ess", "b1")
        given = [do(rig, "override", device=name, kw=0, duration="1h") for name in devices]
        await asyncio.gather(do(rig, "strategy", name="c1"), do(rig, "reload"), *given)
        saved = json.loads((rig.state_dir / "orders.json").read_text())
        assert rig.daemon.site.planning.strategy == "c1"
    assert {order["subject"] for order in saved["orders"]} == {*devices, "c1"}


async def test_orders_that_a_changed_site_cannot_obey_do_no_harm(rig):
    changed = bari(
        devices={"chp1": {"max_power_kw": 90}},
        strategies={"lean": {"without": ["b2"]}},
        planning={"strategy": "lean"},
    )
    read = rig.field.read

    async def read_the_sites_points(now, wait_s):
        readings, devices = (await read(now, wait_s)).readings, rig.daemon.site.devices
        return Snapshot(now, {n: r for n, r in readings.items() if n.split(".")[0] in devices})

    rig.field.read = read_the_sites_points
    async with rig.running(read_site=lambda: changed):
        await do(rig, "override", device="chp1", kw=100, duration="1h")
        await do(rig, "override", device="b2", kw=10, duration="1h")
        reloaded = await do(rig, "reload")
        assert "Order 1 is cancelled, as chp1 cannot be held at 100 kW" in reloaded["warnings"][0]
        await rig.advance("2min")
        (order,) = (await do(rig, "status"))["orders"]
        assert (order["active"], "no such device" in order["text"]) == (False, True)
        assert (rig.field.values[CHP], rig.solver.requests[-1].holds) == (33, ())
        assert list(rig.alarms) == [("orders", "chp1")]


async def test_an_order_that_cannot_be_saved_is_obeyed_says_so_and_is_saved_later(rig):
    async with rig.running():
        await do(rig, "island", start="12:00", duration="1h")
        before = (rig.state_dir / "orders.json").read_bytes()
        with full_disk():
            paused = await do(rig, "pause")
        assert (paused["state"], paused["saved"]) == ("paused", False)
        assert "a restart would undo it" in paused["warnings"][0]
        assert (rig.state_dir / "orders.json").read_bytes() == before
        assert ("orders", "saving") in rig.alarms
        await rig.advance("2min")
        await rig.until(lambda: not rig.alarms)
        assert '"pause"' in (rig.state_dir / "orders.json").read_text()


def orders_file(**order):
    order = {"id": 1, "kind": "override", "start": "2026-06-10T07:00Z", "subject": "ess"} | order
    return json.dumps({"format": 1, "last_id": 1, "orders": [order]})


@pytest.mark.parametrize(
    "text",
    ["", orders_file()[:50], orders_file(), orders_file(end="2026-06-11T07:00")],
    ids=["empty", "cut off", "no expiry", "no offset"],
)
async def test_a_damaged_orders_file_is_set_aside_with_an_alarm(rig, text):
    rig.state_dir.mkdir()
    (rig.state_dir / "orders.json").write_text(text)
    async with rig.running():
        (kept,) = rig.state_dir.glob("orders.json.damaged-*")
        assert kept.name in rig.alarms["orders", "file"]
        assert (rig.daemon.state, rig.field.written(ESS)) == ("paused", [])
        assert (await do(rig, "resume"))["saved"]
        await rig.advance("1min")
        assert (rig.daemon.state, rig.field.values[ESS]) == ("degraded", -7)
    assert kept.read_text() == text


async def test_a_newer_orders_file_is_refused_untouched(rig):
    rig.state_dir.mkdir()
    (rig.state_dir / "orders.json").write_text(text := '{"format": 2, "rules": []}')
    with pytest.raises(InputError, match="format 2 needs a newer microgrid-ems"):
        async with rig.running():
            pass
    assert ((rig.state_dir / "orders.json").read_text(), rig.field.writes) == (text, [])
