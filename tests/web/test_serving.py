import datetime
import ipaddress
import socket
import ssl

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from ems.service.demo_site import demo_site
from ems.site.web import WebSettings
from ems.web import listener, serving
from tests.service.rig import CHP, bari
from tests.web.served import bearer, served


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


async def test_a_free_port_stands_in_for_the_usual_one(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(listener, "USUAL_PORT", taken.getsockname()[1])
        async with served(tmp_path, web={}) as rig:
            assert rig.http.base_url.port not in (None, listener.USUAL_PORT)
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
