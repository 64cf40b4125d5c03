"""The bus's TLS certificate. Nodes pin it, so it names no host and never expires."""

from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path

from hotbed_auth.keys import write_private

END = "-----END CERTIFICATE-----\n"


def ensure_certificate(data_dir: Path) -> tuple[str, str]:
    """The certificate and its private key, in PEM."""
    return _ensure(data_dir / "auth" / "bus.pem")


def _ensure_named_certificate(data_dir: Path, host: str) -> tuple[str, str]:
    """Another, for leaf nodes."""
    return _ensure(data_dir / "auth" / f"bus-{host}.pem", host)


def _ensure(file: Path, host: str = "") -> tuple[str, str]:
    if not file.exists():
        write_private(file, _self_signed(host), replace=False)
    certificate, _, key = file.read_text().partition(END)
    return certificate + END, key


def _self_signed(host: str) -> str:
    from cryptography import x509  # it is large, and is needed once
    from cryptography.hazmat.primitives import hashes, serialization as pem
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "hotbed's bus")])
    # A board with no battery clock may start in 1970.
    start, end = datetime(1969, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, tzinfo=UTC)
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), start, end
    )
    if host:
        try:
            named: x509.GeneralName = x509.IPAddress(ip_address(host))
        except ValueError:
            named = x509.DNSName(host.encode("idna").decode())
        builder = builder.add_extension(x509.SubjectAlternativeName([named]), critical=False)
    certificate = builder.sign(key, hashes.SHA256()).public_bytes(pem.Encoding.PEM)
    secret = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    return (certificate + secret).decode()
