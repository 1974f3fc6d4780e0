"""The daemon of tests/daemon with its real OPC UA server, which is slow to start."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties

from ems.cli.certificate import certificate
from ems.field.opcua.certificates import read_identity
from ems.history.queries import Period
from ems.scada import serving
from ems.scada.address_space import NAMESPACE
from tests.daemon.rig import Rig, bari
from tests.field.helpers import LONG_S, free_port


class Served:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.endpoint = f"opc.tcp://127.0.0.1:{self.port}"
        certificate(folder / "server.der")
        certificate(folder / "client.der")
        self.settings = {
            "endpoint": self.endpoint,
            "certificate": folder / "server.der",
            "key_file": folder / "server.key",
            "users": {
                "anna": {"password_file": folder / "anna", "role": "operator"},
                "wall": {"password_file": folder / "wall"},
            },
        }
        for user in self.settings["users"]:
            (folder / user).write_text(f"secret-of-{user}\n")

    @asynccontextmanager
    async def running(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(serving, "PUBLISH_EVERY_S", 0.1)
            patch.setattr(serving, "RETRY_AFTER_S", 0.1)
            (self.folder / "state").mkdir()
            self.rig = Rig(self.folder / "state", patch)
            self.rig.set_time("2026-06-10T08:05Z")
            site = bari(opcua_server=self.settings)
            async with self.rig.running(site), serving.serving_opcua(self.rig.daemon):
                yield self

    async def is_listening(self):
        try:
            (await asyncio.open_connection("127.0.0.1", self.port))[1].close()
        except OSError:
            return False
        return True

    async def audited(self):
        await self.rig.daemon.recorder.flush()
        entries = (await self.rig.operations.audit(Period()))["entries"]
        return [(each["who"], each["action"], each["outcome"]) for each in entries]

    @asynccontextmanager
    async def client(self, user=None, password=None, *, is_encrypted=True):
        client = Client(self.endpoint, LONG_S, LONG_S)
        if is_encrypted:
            own = self.folder / "client.der", self.folder / "client.key"
            identity = read_identity(*own)
            client.application_uri = identity.application_uri
            await client.set_security(
                SecurityPolicyBasic256Sha256,
                own[0],
                CertProperties(identity.key_pem, "pem"),
                server_certificate=self.folder / "server.der",
            )
        if user:
            client.set_user(user)
            client.set_password(password or f"secret-of-{user}")
        async with client:
            yield Screen(client, await client.get_namespace_index(NAMESPACE))


class Screen:
    def __init__(self, client, index):
        self.client, self.index = client, index

    def node(self, name):
        return self.client.get_node(ua.NodeId(name, self.index))

    async def read(self, name):
        """The value, or the name of a status that is not good."""
        data = await self.node(name).read_data_value(raise_on_bad_status=False)
        return data.Value.Value if data.StatusCode.is_good() else data.StatusCode.name

    async def replan(self):
        await self.node("EMS").call_method(self.node("Replan").nodeid)


async def eventually(ask, condition=bool):
    async with asyncio.timeout(120):
        while not condition(answer := await ask()):  # noqa: ASYNC110 - another process
            await asyncio.sleep(0.05)
    return answer
