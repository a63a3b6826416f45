"""A private certificate authority for the broker, run through the ``openssl`` program."""

import ipaddress
import subprocess
import tempfile
from pathlib import Path

from pvledger.errors import UserError

# Nobody drives to a site to renew a certificate, so they outlast the modules.
_DAYS = "10950"
_NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")


def new_authority() -> tuple[str, str]:
    """A self-signed authority's certificate and key, as PEM."""
    return _create(
        "pvledger authority",
        ["basicConstraints=critical,CA:TRUE,pathlen:0", "keyUsage=critical,keyCertSign,cRLSign"],
    )


def server_certificate(host: str, authority: tuple[Path, Path]) -> tuple[str, str]:
    """The broker's certificate and key for a DNS name or an IP address."""
    try:
        name = f"IP:{ipaddress.ip_address(host)}"
    except ValueError:
        name = f"DNS:{host}"
    return _leaf("pvledger broker", authority, "serverAuth", f"subjectAltName={name}")


def client_certificate(name: str, authority: tuple[Path, Path]) -> tuple[str, str]:
    """A certificate and key that the broker takes as the username ``name``."""
    return _leaf(name, authority, "clientAuth")


def _leaf(name: str, authority: tuple[Path, Path], usage: str, *more: str) -> tuple[str, str]:
    extensions = [
        "basicConstraints=critical,CA:FALSE",
        "keyUsage=critical,digitalSignature",
        f"extendedKeyUsage={usage}",
        "authorityKeyIdentifier=keyid",
        *more,
    ]
    return _create(name, extensions, "-CA", authority[0], "-CAkey", authority[1])


def _create(name: str, extensions: list[str], *signer: str | Path) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        certificate, key = Path(folder, "crt"), Path(folder, "key")
        command = ["openssl", "req", "-x509", "-config", "/dev/null", *_NEW_KEY, *signer]
        command += ["-days", _DAYS, "-subj", f"/CN={name}", "-keyout", key, "-out", certificate]
        for extension in ("subjectKeyIdentifier=hash", *extensions):
            command += ["-addext", extension]
        try:
            subprocess.run(command, check=True, capture_output=True, text=True)
        except FileNotFoundError:
            raise UserError("TLS needs the openssl program, version 3 or later.") from None
        except subprocess.CalledProcessError as error:
            raise UserError(f"openssl made no certificate: {error.stderr.strip()}") from None
        return certificate.read_text(), key.read_text()
