"""Where a stream is: nats://LOGIN@host:port,host:port/NAME?replicas=3&monitor=8222&creds=FILE"""

import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

from matchgate.protocol.errors import InputError

_SCHEME = re.compile(r"(nats|tls)://", re.IGNORECASE)
_AFTER_LOGIN = re.compile(r"([^/?@]+)/([A-Za-z0-9_-]{1,64})(?:\?(.*))?")
_HOST = re.compile(r"(?:\[[\w:.%-]+\]|[\w.-]+)(?::([0-9]{0,5}))?")
_MAX_PORT = 65_535
_OPTIONS = {"replicas", "monitor", "creds", "ca", "cert", "key"}

# No message quotes the location, since any part of a malformed one may be a password.
_BAD_FORM = "a stream looks like nats://host1:4222,host2:4222,host3:4222/NAME, with any user:password@ before the hosts"
_BAD_OPTIONS = "a stream's options are replicas (1 to 5), monitor, creds, ca, cert and key (which needs cert)"


class Secret:
    """Text that only `reveal` gives. It prints as stars, and a pickle of it is empty."""

    __slots__ = ("_text",)

    def __init__(self, text: str = "") -> None:
        self._text = text

    def reveal(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return "***"

    def __reduce__(self) -> tuple[type["Secret"], tuple[()]]:
        return Secret, ()

    def __deepcopy__(self, _: object) -> "Secret":
        return self


@dataclass(frozen=True)
class Address:
    """A stream's location, taken apart. It prints without its login and options.

    `login` is `user:password` or a token, as it was written, and may be empty.
    `monitors` are the servers' HTTP monitoring ports, the only place where their sync setting shows.
    `creds`, `ca`, `cert` and `key` are the names of files.
    """

    scheme: str
    login: Secret
    hosts: tuple[str, ...]
    name: str
    replicas: int
    monitors: tuple[str, ...]
    creds: str | None = None
    ca: str | None = None
    cert: str | None = None
    key: str | None = None

    @classmethod
    def parse(cls, location: str) -> "Address":
        """A password or a file's name may hold an @. So the login is the shortest that leaves a valid rest."""
        scheme = _SCHEME.match(location)
        if scheme is None:
            raise InputError(_BAD_FORM)
        text, complaint = location[scheme.end() :], _BAD_FORM
        for start in (0, *(at.end() for at in re.finditer("@", text))):
            parts = _AFTER_LOGIN.fullmatch(text, start)
            if parts is None or not (hosts := _hosts(parts[1])):
                continue
            if (options := _options(parts[3] or "")) is None:
                complaint = _BAD_OPTIONS
                continue
            login, replicas = Secret(text[:start].removesuffix("@")), int(options.pop("replicas", 3))
            monitors = _monitors(options.pop("monitor", ""), hosts)
            return cls(scheme[1].lower(), login, hosts, parts[2], replicas, monitors, **options)
        raise InputError(complaint)

    def __repr__(self) -> str:
        return f"{self.scheme}://{','.join(self.hosts)}/{self.name}"


def _hosts(text: str) -> tuple[str, ...]:
    """Empty unless all are valid."""
    hosts = tuple(host.strip() for host in text.split(","))
    valid = all((parts := _HOST.fullmatch(host)) and int(parts[1] or 0) <= _MAX_PORT for host in hosts)
    return hosts if valid else ()


def _options(text: str) -> dict[str, str] | None:
    """None unless all are valid. An option without a value counts as absent."""
    pairs = parse_qsl(text, keep_blank_values=True)
    options = {name: value for name, value in pairs if value}
    valid = (
        options.keys() <= _OPTIONS
        and options.get("replicas", "3") in ("1", "2", "3", "4", "5")
        and ("cert" in options or "key" not in options)
        and not any("@" in name for name, _ in pairs)
    )
    return options if valid else None


def _monitors(text: str, hosts: tuple[str, ...]) -> tuple[str, ...]:
    if text.isdecimal():
        return tuple(f"{re.sub(r':[0-9]*$', '', host)}:{text}" for host in hosts)
    return tuple(filter(None, text.split(",")))
