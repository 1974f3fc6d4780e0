"""Making and reading the X.509 certificates that identify OPC UA applications."""

from __future__ import annotations

import ipaddress
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ems.errors import InputError, Problem
from ems.site.secrets import read_secret_bytes

APPLICATION = "microgrid-ems"
_KEY_BITS = 2048  # the one size that every policy and every PLC takes
_VALIDITY = timedelta(days=7305)  # an expiry would cut the plant off on a day that nobody remembers
_CLOCK_SKEW = timedelta(days=2)
_PEM = b"-----BEGIN"


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def application_uri(self) -> str:
        return application_uri(self.certificate) or ""

    @property
    def certificate_der(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.DER)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )


def make_identity(other_hosts: Sequence[str] = ()) -> Identity:
    """Self-signed, for a client or a server. Raises ValueError for a name that is not ASCII."""
    host, now = socket.gethostname(), datetime.now(UTC)
    names = [
        x509.UniformResourceIdentifier(f"urn:{host}:{APPLICATION}"),
        *map(_host_name, dict.fromkeys([host, *other_hosts, "localhost", "127.0.0.1"])),
    ]
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"{APPLICATION}@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, APPLICATION),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    key = rsa.generate_private_key(65537, _KEY_BITS)
    public = key.public_key()
    certificate = (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + _VALIDITY)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(roles), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    return Identity(certificate, key)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def read_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, key = read_certificate(certificate_path), _read_key(key_path)
    if key.public_key() != certificate.public_key():
        raise InputError(Problem(f"is not the key of {certificate_path}", key_path))
    if application_uri(certificate) is None:
        cause = "names no application URI, which OPC UA needs: make one with `ems certificate`"
        raise InputError(Problem(cause, certificate_path))
    return Identity(certificate, key)


def read_certificate(path: Path) -> x509.Certificate:
    """PEM or DER, whatever the file's name."""
    content = read_secret_bytes(path).get_secret_value()
    load = x509.load_pem_x509_certificate if _PEM in content else x509.load_der_x509_certificate
    try:
        certificate = load(content)
    except ValueError:
        raise InputError(Problem("is not a certificate in PEM or DER form", path)) from None
    if not isinstance(certificate.public_key(), rsa.RSAPublicKey):
        raise InputError(Problem("is not an RSA certificate, as the policies need", path))
    return certificate


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    content = read_secret_bytes(path).get_secret_value()
    is_pem = _PEM in content
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(content, None)
    except TypeError:
        cause = "is locked by a passphrase: remove that with `openssl pkey`"
        raise InputError(Problem(cause, path)) from None
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(Problem("is not a private RSA key in PEM or DER form", path))
    return key


def application_uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return None
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, because that is what PLC tools show. Pinning compares the whole certificate."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def describe(certificate: x509.Certificate) -> dict[str, str | None]:
    return {
        "subject": certificate.subject.rfc4514_string(),
        "application_uri": application_uri(certificate),
        "valid_until": certificate.not_valid_after_utc.date().isoformat(),
        "sha1": thumbprint(certificate),
        "sha256": certificate.fingerprint(hashes.SHA256()).hex().upper(),
    }
