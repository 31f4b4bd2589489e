"""Turns the login and the files that an address names into options for the NATS client."""

import re
import ssl
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote

from matchgate.extras import need
from matchgate.locations.address import Address
from matchgate.protocol.errors import InputError

_CREDS = re.compile(r"BEGIN NATS USER JWT.*\s+([\w.=-]+)\s(?s:.*)BEGIN USER NKEY SEED.*\s+(SU[A-Z2-7]{56})\s", re.ASCII)


def ways_to_log_in(address: Address) -> list[dict[str, Any]]:
    """The options to try, in order. Each call reads the files anew, so they can be renewed under a running gateway.

    `p%40ss` may be a password itself, or stand for `p@ss`. Only the server knows, so both are tried.
    """
    common: dict[str, Any] = {}
    if address.creds:
        common["user_credentials"] = _creds(_readable("creds", address.creds))
    if address.scheme == "tls" or address.ca or address.cert:
        common["tls"] = _tls(address)  # With this, the client says nothing to a server that has no TLS.
    user, colon, password = address.login.reveal().partition(":")
    written = {"user": user, "password": password} if colon else {"token": user} if user else {}
    decoded = {name: unquote(value) for name, value in written.items()}
    return [common | login for login in ([written] if decoded == written else [written, decoded])]


def _readable(option: str, name: str) -> Path:
    path = Path(name)
    try:
        if path.exists() and not path.is_file():  # A pipe could keep us waiting for ever.
            raise InputError(f"{option}={name} is not a file")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {option}={name}: {error.strerror}") from None
    return path


def _creds(path: Path) -> Any:
    """The client is given checked text, because it loops for ever on a file without a JWT."""
    need("nkeys", "cluster", "a creds file")
    found = _CREDS.search(path.read_text("ascii", "replace") + "\n")
    if found is None:
        raise InputError(f"creds={path} does not hold a NATS user's JWT and seed; `nsc generate creds` writes both")
    text = f"BEGIN NATS USER JWT\n{found[1]}\nBEGIN USER NKEY SEED\n{found[2]}\n"
    return need("nats.aio.client", "cluster", "a creds file").RawCredentials(text)


def _tls(address: Address) -> ssl.SSLContext:
    def refuse_to_prompt() -> NoReturn:
        raise InputError(f"the key in {address.key or address.cert} has a passphrase; give a copy without one")

    try:
        context = ssl.create_default_context(cafile=_readable("ca", address.ca) if address.ca else None)
    except ssl.SSLError:
        raise InputError(f"ca={address.ca} holds no certificate in PEM form") from None
    if address.cert:
        key = _readable("key", address.key) if address.key else None
        try:
            context.load_cert_chain(_readable("cert", address.cert), key, refuse_to_prompt)
        except ssl.SSLError:
            files = f"cert={address.cert} and key={key}" if key else f"cert={address.cert}, without key=FILE,"
            raise InputError(f"{files} must hold a certificate and its own private key, in PEM form") from None
    return context
