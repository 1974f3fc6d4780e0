"""The server on loopback, as SCADA clients see it."""

import asyncio
import json
import re
import socket
import subprocess
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.ua.uaerrors import BadInvalidState, BadUserAccessDenied

from ems.errors import EmsError
from tests import needs
from tests.daemon.rig import scripted_plan
from tests.scada.rig import Served, eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")
START = datetime(2026, 6, 10, 8, tzinfo=UTC)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served(tmp_path_factory):
    """It begins with its port taken."""
    served = Served(tmp_path_factory.mktemp("scada"))
    squatter = socket.create_server(("127.0.0.1", served.port))
    async with served.running():
        rig = served.rig
        await rig.until(lambda: ("server", "opcua") in rig.alarms)
        await rig.advance("1min")
        served.while_taken = rig.alarms["server", "opcua"], rig.daemon.mode
        squatter.close()
        await rig.until(lambda: ("server", "opcua") not in rig.alarms)
        yield served
    assert not await served.is_listening()


async def test_a_taken_port_is_an_alarm_and_control_goes_on(served):
    alarm, mode = served.while_taken
    assert alarm.endswith(f"port {served.port} of 127.0.0.1: address already in use")
    assert mode == "plan"


async def test_anyone_on_loopback_reads_the_status_and_the_plan(served):
    active = served.rig.daemon.planner.active
    async with served.client(is_encrypted=False) as screen:
        await eventually(lambda: screen.read("Plan.Id"), lambda seen: seen == active.id)
        assert await screen.read("Status.Mode") == "plan"
        assert await screen.read("Plan.MadeAt") > await screen.read("Plan.Start") == START
        assert await screen.read("Plan.StepSeconds") == 900
        assert await screen.read("Plan.Gap") == "BadNoData"
        assert await screen.read("Plan.Now.chp1.power_kw") == 33
        for column in await screen.read("Plan.Columns"):
            assert await screen.read(f"Plan.Schedule.{column}") == list(
                active.plan.schedule[column]
            )
        assert len(await screen.read("Plan.Times")) == await screen.read("Plan.Steps") == 56


async def test_the_page_lists_every_node_with_its_type(served):
    page = (needs.ROOT / "docs/opcua-server.md").read_text()
    listed = dict(re.findall(r"^\| `(\w+\.[\w.<>]+)` \| (\S+) \|", page, re.MULTILINE))
    found = {}
    async with served.client() as screen:
        folders = [screen.node("EMS")]
        for folder in folders:
            folders += await folder.get_children(nodeclassmask=ua.NodeClass.Object)
            for node in (await folder.get_variables())[:20]:
                name = re.sub(r"(Schedule|Now)\..*", r"\1.<column>", node.nodeid.Identifier)
                brackets = "[]" if await node.read_value_rank() == 1 else ""
                found[name] = (await node.read_data_type_as_variant_type()).name + brackets
    assert found == listed


async def test_a_subscriber_sees_an_alarm_come_and_go(served):
    class Handler:
        def datachange_notification(self, node, value, data):
            self.texts = "".join(value)

    alarms, handler = served.rig.daemon.alarms, Handler()
    handler.texts = ""
    async with served.client("wall") as screen:
        subscription = await screen.client.create_subscription(20, handler)
        await subscription.subscribe_data_change(screen.node("Alarms.Messages"))
        alarms.set("store", "disk", "the disk is full")
        await served.rig.until(lambda: "the disk is full" in handler.texts)
        assert await screen.read("Status.State") == "degraded"
        assert "disk" in await screen.read("Alarms.Subjects")
        alarms.clear("store", "disk")
        await served.rig.until(lambda: "the disk is full" not in handler.texts)


async def test_not_even_an_operator_writes_or_changes_nodes(served):
    async with served.client("anna") as screen:
        with pytest.raises(BadUserAccessDenied):
            await screen.node("Status.State").write_value("paused")
        with pytest.raises(BadUserAccessDenied):
            await screen.node("EMS").add_variable(screen.index, "Extra", 1)


@pytest.mark.parametrize("user", [None, "wall"])
async def test_replan_is_refused_to_all_but_operators(served, user):
    solves = len(served.rig.solver.requests)
    async with served.client(user) as screen:
        with pytest.raises(BadUserAccessDenied):
            await screen.replan()
    entry = f"opcua:{user or 'anonymous'}", "replan", "refused"
    await eventually(served.audited, lambda entries: entry in entries)
    assert len(served.rig.solver.requests) == solves


@pytest.mark.parametrize(
    ("user", "password", "is_encrypted"),
    [("anna", "secret-of-wall", True), ("admin", "admin", True), ("anna", None, False)],
)
async def test_a_login_needs_the_password_and_encryption(served, user, password, is_encrypted):
    with pytest.raises(BadUserAccessDenied):
        async with served.client(user, password, is_encrypted=is_encrypted):
            pass


async def test_an_operator_replans_once_at_a_time_and_is_audited_by_name(served):
    rig = served.rig
    before = rig.daemon.planner.active.id
    async with served.client("anna") as screen:
        rig.solver.may_answer.clear()
        await screen.replan()
        assert await screen.read("LastReplan.Running")
        with pytest.raises(BadInvalidState):
            await screen.replan()
        rig.solver.may_answer.set()
        assert await eventually(lambda: screen.read("LastReplan.Outcome")) == f"plan {before + 1}"
        assert await screen.read("Plan.Id") == before + 1
    assert ("opcua:anna", "replan", "done") in await served.audited()
    assert not any(b"secret-of" in file.read_bytes() for file in rig.state_dir.glob("ems.db*"))


async def test_a_replan_that_fails_says_why(served):
    def fail(request):
        raise EmsError("the solver ended")

    served.rig.solver.answer = fail
    try:
        async with served.client("anna") as screen:
            await screen.replan()
            outcome = await eventually(lambda: screen.read("LastReplan.Outcome"))
    finally:
        served.rig.solver.answer = scripted_plan
    assert re.match("failed: .*the solver ended", outcome)


@needs.node_peers
async def test_node_opcua_reads_the_plan_and_replans_only_with_a_login(served):
    folder, active = served.folder, served.rig.daemon.planner.active
    command = ["node", needs.PEERS / "opcua_client.js", folder, served.endpoint, "anna"]
    command += [folder / "anna", folder / "server.der"]
    result = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    seen = json.loads(re.search("^RESULT (.*)", result.stdout, re.MULTILINE)[1])
    anonymous, operator = seen["anonymous"], seen["loggedIn"]
    assert (anonymous["call"], anonymous["planIdAfter"]) == ("BadUserAccessDenied", active.id)
    assert (operator["call"], operator["planIdAfter"]) == ("Good", active.id + 1)
    assert operator["chp"] == list(active.plan.schedule["chp1.power_kw"])
    assert (datetime.fromisoformat(operator["start"]), operator["stepSeconds"]) == (START, 900)
    assert {"Status", "Plan", "Alarms", "Replan"} <= set(operator["children"])
