"""A state directory as the first release leaves it. Every later one must read it whole."""

import gzip
import shutil
from pathlib import Path

import pytest

from ems.history.plans import read_plan_request
from ems.planning.plan import Plan
from ems.planning.request import PlanRequest
from tests.operations.helpers import do, order_texts

pytestmark = pytest.mark.usefixtures("logs")

FOLDER = Path(__file__).parent / "format_1"


async def test_a_state_directory_of_format_1_opens_whole(rig):
    shutil.copytree(FOLDER, rig.state_dir)
    (rig.state_dir / "ems.db").write_bytes(gzip.decompress((FOLDER / "ems.db.gz").read_bytes()))
    last_id, request, plan = read_plan_request(rig.state_dir, None)
    request, plan = PlanRequest.from_json(request), Plan.from_json(plan)
    assert (request.site.name, len(request.islanded), plan.strategy) == ("bari", 1, "c2")
    assert [(hold.device, hold.kw) for hold in request.holds] == [("ess", -5), ("chp2", 0)]
    assert plan.schedule["ess.charge_kw"].iloc[0].round(3) == 5

    rig.set_time("2026-06-10T08:20Z")
    async with rig.running():
        await rig.advance("1min")
        assert (rig.daemon.state, rig.alarms) == ("paused", {})
        assert await order_texts(rig) == [
            "ess is held charging 5 kW until Wed 2026-06-10 12:00 CEST",
            "chp2 is out of service from Wed 2026-06-10 14:00 CEST until Wed 2026-06-10 16:00 CEST",
            "the site runs as an island from Wed 2026-06-10 18:00 CEST"
            " until Wed 2026-06-10 19:00 CEST",
            "plans follow strategy c2",
            "control is paused, with the devices in their safe states",
        ]
        alarms = (await do(rig, "alarm_log", all=True))["alarms"]
        seen_by = {alarm["message"]: alarm["acknowledged_by"] for alarm in alarms}
        assert (seen_by["the port is taken"], seen_by["chp9 has tripped"]) == ("anna", None)
        assert (await do(rig, "audit"))["entries"][2]["note"] == "prova più lunga"
        for step, rows in (("15min", 1), ("5min", 3)):
            stored = await do(rig, "history", start="10:00", end="10:15", step=step)
            assert stored["values"]["ess.soc_percent"] == [50] * rows
        writes = (await do(rig, "history", of="writes", points=["ess"]))["writes"]
        assert -5 in [write["read_back"] for write in writes]
        plans = (await do(rig, "history", of="plans"))["plans"]
        assert [each["plan_id"] for each in plans] == list(range(1, last_id + 2))


@pytest.mark.parametrize("plan_id", range(1, 6))
def test_each_stored_plan_of_format_1_replays_at_its_cost(ems, tmp_path, plan_id):
    (tmp_path / "ems.db").write_bytes(gzip.decompress((FOLDER / "ems.db.gz").read_bytes()))
    replayed = ems("replay", plan_id, "--state-dir", tmp_path, "--json").json
    # A later solver may find another plan within the gap.
    assert replayed["total_cost"] == pytest.approx(replayed["stored_cost"], rel=0.001)
