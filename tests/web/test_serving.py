import asyncio
import datetime
import ipaddress
import socket
import ssl

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from ems.cli.demo_site import demo_site
from ems.site.web import WebSettings
from ems.web import limits, listener, serving
from tests.daemon.rig import CHP, Rig, bari
from tests.web.served import bearer, get, post, served


def self_signed(directory):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=ems")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    address = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([address]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, files = serialization.Encoding.PEM, (directory / "web.pem", directory / "web.key")
    files[0].write_bytes(certificate.public_bytes(pem))
    files[1].write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return {"certificate": str(files[0]), "key_file": str(files[1])}


async def test_a_free_port_replaces_a_taken_default(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(listener, "DEFAULT_PORT", taken.getsockname()[1])
        async with served(tmp_path, web={}) as rig:
            assert rig.http.base_url.port not in (None, listener.DEFAULT_PORT)
            assert rig.alarms == {}


async def test_a_chosen_port_that_is_taken_is_an_alarm_until_it_is_free(tmp_path, monkeypatch):
    monkeypatch.setattr(serving, "_RETRY_S", 0.01)
    taken = socket.create_server(("127.0.0.1", 0))
    port = taken.getsockname()[1]
    async with served(tmp_path, web={"port": port}) as rig:
        with taken:
            await rig.advance("15min")
            assert "another program has it" in rig.alarms["server", "web"]
            assert (rig.daemon.url, rig.field.values[CHP]) == (None, 34)
        await rig.until(lambda: rig.daemon.url)
        assert (rig.daemon.url, rig.alarms) == (f"http://127.0.0.1:{port}", {})


async def test_a_wrong_key_is_an_alarm_and_never_a_server_without_tls(tmp_path):
    files = self_signed(tmp_path)
    (tmp_path / "web.key").write_text("not a key")
    async with served(tmp_path, web={"port": 0, **files}) as rig:
        assert "must be a PEM certificate and its own key" in rig.alarms["server", "web"]
        assert rig.daemon.url is None


async def test_tls_and_a_reload_that_replaces_a_deleted_token(tmp_path):
    web = {"port": 0, "host_names": ["ems.example"], **self_signed(tmp_path)}
    trust = ssl.create_default_context(cafile=web["certificate"])
    async with served(tmp_path, web=web, verify=trust) as rig:
        assert rig.http.base_url.scheme == "https"
        assert (await rig.http.get("/healthz")).status_code == 401
        assert (await rig.http.post("/api/v1/reload", headers=rig.operator)).status_code == 200
        assert (await rig.http.get("/healthz", headers=rig.viewer)).status_code == 200

        (tmp_path / "viewer.token").unlink()
        await rig.daemon.reload()
        await rig.until(lambda: (tmp_path / "viewer.token").exists() and rig.daemon.url)
        for headers, status in ((rig.viewer, 401), (bearer(tmp_path, "viewer"), 200)):
            response = await rig.http.get(f"{rig.daemon.url}/api/v1/site", headers=headers)
            assert response.status_code == status
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", httpx.URL(str(response.url)).port)) != 0


@pytest.mark.parametrize(("limit", "value"), [("MAX_CONNECTIONS", 2), ("IDLE_TIMEOUT_S", 0.05)])
async def test_the_limits_apply_before_the_tls_handshake(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, "IDLE_TIMEOUT_S", 600)
    monkeypatch.setattr(limits, limit, value)
    async with served(tmp_path, web={"port": 0, **self_signed(tmp_path)}) as rig:
        port = rig.http.base_url.port
        silent = [await asyncio.open_connection("127.0.0.1", port) for _ in range(3)]
        try:
            assert await asyncio.wait_for(silent[-1][0].read(), 45) == b""
            assert limit != "MAX_CONNECTIONS" or not silent[1][0].at_eof()
        finally:
            for _, writer in silent:
                writer.close()


async def test_a_reload_with_a_bad_certificate_keeps_the_old_but_still_replaces_tokens(tmp_path):
    web = {"port": 0, **self_signed(tmp_path)}
    trust = ssl.create_default_context(cafile=web["certificate"])
    async with served(tmp_path, web=web, verify=trust) as rig:
        url = rig.daemon.url
        (tmp_path / "web.pem").write_text("not a certificate")
        await post(rig, "reload")
        assert "run as before the reload" in rig.alarms["server", "web"]
        assert (await get(rig, "status"))["url"] == url

        (tmp_path / "viewer.token").unlink()
        await rig.daemon.reload()
        await rig.until(lambda: (tmp_path / "viewer.token").exists() and rig.daemon.url)
        response = await rig.http.post(f"{rig.daemon.url}/api/v1/pause", headers=rig.viewer)
        assert (response.status_code, ("server", "web") in rig.alarms) == (401, True)

        self_signed(tmp_path)
        await rig.daemon.reload()
        await rig.until(lambda: rig.daemon.url and not rig.alarms)


async def test_a_reload_that_restarts_the_server_is_answered_first(tmp_path, monkeypatch):
    monkeypatch.setattr("ems.web.server._SHUTDOWN_TIMEOUT_S", 0.01)
    async with served(tmp_path) as rig:
        (tmp_path / "viewer.token").unlink()
        rig.solver.may_answer.clear()
        solved, reload = len(rig.solver.requests), asyncio.create_task(post(rig, "reload"))
        await rig.until(lambda: len(rig.solver.requests) > solved)
        assert not (await asyncio.wait([reload], timeout=0.4))[0]  # longer than the farewell
        rig.solver.may_answer.set()
        await reload
        await rig.until(lambda: (tmp_path / "viewer.token").exists())


async def test_a_stop_answers_and_audits_what_is_under_way(tmp_path, monkeypatch):
    rig = Rig(tmp_path, monkeypatch)
    async with httpx.AsyncClient(timeout=60, trust_env=False) as rig.http:
        async with rig.running(bari(web={"port": 0})), serving.serving_http(rig.daemon):
            rig.http.base_url, rig.operator = rig.daemon.url, bearer(tmp_path, "operator")
            rig.solver.may_answer.clear()
            solved = len(rig.solver.requests)
            posts = asyncio.gather(
                post(rig, "replan", 409), post(rig, "what-if", 409, island={"duration": "1h"})
            )
            await rig.until(lambda: len(rig.solver.requests) == solved + 2)
        assert all("the daemon stopped" in each["error"] for each in await posts)
    audited = rig.query("SELECT action, outcome FROM audit ORDER BY rowid")
    assert audited[1:] == [("replan", "failed"), ("stop", "done")]


def test_a_demo_reaches_nothing_real_and_listens_on_loopback_alone():
    site = bari(
        web={"host": "0.0.0.0", "allow_unencrypted": True},
        connections={"chp1": {"endpoint": "modbus://plant.example:502"}},
        forecast={"sources": [{"kind": "file", "path": "live.csv"}]},
    )
    demo = demo_site(site, 300)
    assert (demo.web, demo.opcua_server) == (WebSettings(), None)
    assert {(e.host, e.port, e.security) for e in demo.connections.values()} == {
        ("127.0.0.1", 0, None)
    }
    assert [source.kind for source in demo.forecast.sources] == ["sample_day"]
