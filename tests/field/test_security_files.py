"""Certificates, keys and passwords: making them, reading them, and keeping them secret."""

import json
import shutil
from datetime import UTC, datetime

import pytest
from cryptography.hazmat.primitives import serialization

from ems.cli.certificate import certificate
from ems.errors import EmsError
from ems.field.field import Field
from ems.field.opcua.certificates import read_identity
from ems.site.copying import copy_site
from ems.site.loading import load_site
from ems.site.secrets import read_secret
from tests.commands import run_ems
from tests.data.helpers import SHOP, make_site, refusal
from tests.field.helpers import free_port, node

SECURED = f"""{SHOP.replace("connections.", "# ")}
[connections.scada]
endpoint = "opc.tcp://127.0.0.1:4840"
[connections.scada.security]
server_certificate = "other.pem"
certificate = "ems.der"
key_file = "ems.key"
user = "ems"
password_file = "password"
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "pki"
    result = run_ems("certificate", folder / "ems.der", "--host", "192.0.2.7", "--json", umask=0)
    certificate(folder / "other.pem")
    (folder / "password").write_text("sesame\n")
    return folder, json.loads(result.stdout)


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made[0], tmp_path / "site")


def test_a_new_certificate_is_long_lived_and_its_key_private(made):
    folder, report = made
    identity = read_identity(folder / "ems.der", folder / "ems.key")
    assert report["files"] == [str(folder / "ems.der"), str(folder / "ems.key")]
    assert report["application_uri"] == identity.application_uri
    assert (identity.certificate.not_valid_after_utc - datetime.now(UTC)).days > 19 * 365
    assert "IPAddress(value=192.0.2.7)" in str(identity.certificate.extensions)
    assert (folder / "ems.key").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["ems.der", "ems.pem"])
def test_neither_a_certificate_nor_a_key_is_overwritten(folder, name):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "exists already, so nothing was written" in str(refusal(certificate, folder / name))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_server_that_is_not_there_gives_status_1_and_no_file(tmp_path):
    with pytest.raises(EmsError, match="nothing listens on port") as caught:
        certificate(tmp_path / "plc.der", server=f"opc.tcp://127.0.0.1:{free_port()}")
    assert (caught.value.exit_status, list(tmp_path.iterdir())) == (1, [])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('server_certificate = "other.pem"', "", "server_certificate: is missing"),
        ('password_file = "password"', 'password = "sesame"', "did you mean 'password_file'?"),
        ('password_file = "password"', "", "user: needs a password_file"),
        ("opc.tcp://", "opc.tcp://ems:sesame/1@", "must not hold a user name or password"),
        ("opc.tcp://", "modbus://", "security: is for OPC UA"),
        ('"ems.key"', '"other.key"', "other.key: is not the key of"),
        ('"ems.key"', '"password"', "password: is not a private RSA key"),
        ('"other.pem"', '"password"', "password: is not a certificate"),
        ('"password"', '"absent"', "absent: cannot be read: no such file"),
        ('"password"', '"ems.key"', "lines: it must hold the secret alone"),
    ],
)
def test_a_mistake_is_named_without_the_secret(folder, old, new, words):
    def start():
        site = make_site(folder, SECURED.replace(old, new))
        Field(site.connections, [node("a.x", "i=1", on="scada")])

    message = str(refusal(start))
    assert words in message
    assert "sesame" not in message
    assert "PRIVATE" not in message


def test_a_key_with_a_passphrase_is_named(folder):
    files = folder / "ems.der", folder / "ems.key"
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    lock = serialization.BestAvailableEncryption(b"x")
    files[1].write_bytes(read_identity(*files).key.private_bytes(*form, lock))
    assert "is locked by a passphrase" in str(refusal(read_identity, *files))


def test_a_stored_or_copied_site_holds_only_the_paths_of_its_secrets(folder, tmp_path):
    site = make_site(folder, SECURED)
    site.point_list.write_text("")
    assert "sesame" not in site.model_dump_json()
    written = copy_site(str(folder), tmp_path / "copy")
    assert [path.name for path in written] == ["site.toml", "points.csv"]
    assert load_site(tmp_path / "copy").connections == site.connections


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_is_read_as_editors_save_it_and_does_not_print(tmp_path, encoding):
    (tmp_path / "password").write_bytes("sésame 1 \r\n\r\n".encode(encoding))
    secret = read_secret(tmp_path / "password")
    assert secret.get_secret_value() == "sésame 1"
    assert "same" not in f"{secret} {secret!r}"


def test_a_systemd_credential_stands_in_for_a_file_out_of_reach(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "plc.password").write_text("sesame")
    assert read_secret(tmp_path / "etc/plc.password").get_secret_value() == "sesame"
    assert "has no credential 'token'" in str(refusal(read_secret, tmp_path / "etc/token"))
