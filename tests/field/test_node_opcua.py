"""The driver's security against node-opcua, with the files that `ems certificate` makes."""

import asyncio
import json
import shutil
import subprocess

import pytest

from ems.cli.certificate import certificate
from ems.field.field import Field
from ems.site.connections import Connection
from tests import needs
from tests.field.helpers import LONG_S, NAMESPACE, node, outcomes, read, read_until
from tests.field.servers import Cable

pytestmark = needs.node_peers
PASSWORD = "sesame-öffne"
POINTS = [node("a.power_kw", "s=Power"), node("a.power_setpoint_kw", "s=Setpoint")]


class Plc:
    def __init__(self, process, folder):
        self.process, self.folder = process, folder
        self._await_start()

    def _await_start(self):
        line = next(line for line in self.process.stdout if line.startswith("RESULT "))
        facts = json.loads(line.removeprefix("RESULT "))
        self.port, self.index = facts["port"], facts["indexes"][NAMESPACE]
        self.endpoint = f"opc.tcp://127.0.0.1:{self.port}"

    def restart(self):
        print(file=self.process.stdin, flush=True)
        self._await_start()

    def field(self, endpoint=None, **changes):
        security = {
            "server_certificate": "plc.pem",
            "certificate": "ems.der",
            "key_file": "ems.key",
            "user": "ems",
            "password_file": "right",
        }
        settings = {"endpoint": endpoint or self.endpoint, "timeout": f"{LONG_S}s"}
        connection = Connection.model_validate(
            {**settings, "security": security | changes}, context={"directory": self.folder}
        )
        return Field({"plc": connection}, POINTS)


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plc")
    (folder / "right").write_text(f"{PASSWORD}\r\n", "utf-8-sig")
    (folder / "wrong").write_text("barley")
    certificate(folder / "ems.der")
    certificate(folder / "stranger.der")
    (trusted := folder / "pki/trusted/certs").mkdir(parents=True)
    shutil.copy(folder / "ems.der", trusted)
    command = ["node", needs.PEERS / "opcua_server.js", folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as it:
        try:
            server = Plc(it, folder)
            certificate(folder / "plc.pem", server=server.endpoint)
            yield server
        finally:
            it.kill()


@pytest.mark.parametrize("policy", [None, "Aes128_Sha256_RsaOaep", "Basic256Sha256"])
async def test_each_policy_reads_and_writes_and_shows_nothing_on_the_wire(plc, policy):
    async with Cable(plc.port) as cable, plc.field(cable.endpoint, policy=policy) as field:
        assert (await read(field))["a.power_kw"] == 42.5
        assert await outcomes(field, {"a.power_setpoint_kw": 7.25}) == ["ok"]
    handshakes = [data for data in cable.carried if data.startswith(b"OPN")]
    assert f"#{policy or 'Aes256_Sha256_RsaPss'}".encode() in handshakes[-1]
    for secret in (PASSWORD, "Setpoint", NAMESPACE):
        assert secret.encode() not in b"".join(cable.carried)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"server_certificate": "stranger.der"}, "is not the pinned one, stranger.der"),
        ({"certificate": "stranger.der", "key_file": "stranger.key"}, "does the server trust this"),
        ({"password_file": "wrong"}, "the server refuses the login of 'ems'"),
        ({"user": None, "password_file": None}, "the server does not accept anonymous users"),
    ],
)
async def test_each_mistake_is_named(plc, changes, words):
    async with plc.field(**changes) as field:
        quality = (await read(field))["a.power_kw"]
    assert words in quality
    assert "barley" not in quality


async def test_a_connection_without_security_is_told_so(plc):
    connection = Connection(endpoint=plc.endpoint, timeout=f"{LONG_S}s")
    async with Field({"plc": connection}, POINTS) as field:
        assert "the server has no endpoint without security" in (await read(field))["a.power_kw"]


async def test_after_a_restart_with_other_indexes_the_same_nodes_are_read_and_written(plc):
    async with plc.field() as field:
        assert await outcomes(field, {"a.power_setpoint_kw": 3}) == ["ok"]
        index = plc.index
        await asyncio.to_thread(plc.restart)
        assert plc.index != index
        await read_until(field, {"a.power_kw": 42.5, "a.power_setpoint_kw": 42.5})
        assert await outcomes(field, {"a.power_setpoint_kw": 5}) == ["ok"]
        assert await read(field) == {"a.power_kw": 42.5, "a.power_setpoint_kw": 5}
