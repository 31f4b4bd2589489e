"""Where a stream is: nats://host:port,host:port/NAME?replicas=3&monitor=8222&creds=FILE"""

import re
from dataclasses import dataclass
from urllib.parse import parse_qsl

from matchgate.protocol.errors import InputError

_FORM = re.compile(r"(nats|tls)://([^/?]*@)?([^/?@]+)/([A-Za-z0-9_-]{1,64})(?:\?(.*))?")


def is_stream(location: str) -> bool:
    return location.startswith(("nats://", "tls://"))


@dataclass(frozen=True)
class Address:
    """`monitors` are the servers' HTTP monitoring ports, the only place where their sync setting shows."""

    scheme: str
    login: str
    hosts: tuple[str, ...]
    name: str
    replicas: int
    monitors: tuple[str, ...]
    creds: str | None

    @classmethod
    def parse(cls, location: str) -> "Address":
        parts = _FORM.fullmatch(location)
        if parts is None:
            raise InputError("a stream looks like nats://host1:4222,host2:4222,host3:4222/NAME")
        options = dict(parse_qsl(parts[5] or ""))
        replicas, monitor, creds = options.pop("replicas", "3"), options.pop("monitor", ""), options.pop("creds", None)
        if options or replicas not in ("1", "2", "3", "4", "5"):
            raise InputError("a stream's options are replicas (1 to 5), monitor and creds")
        hosts = tuple(parts[3].split(","))
        monitors = [f"{re.sub(r':[0-9]+$', '', host)}:{monitor}" for host in hosts] if monitor.isdecimal() else None
        named = tuple(monitors or filter(None, monitor.split(",")))
        return cls(parts[1], parts[2] or "", hosts, parts[4], int(replicas), named, creds)

    def servers(self) -> list[str]:
        return [f"{self.scheme}://{self.login}{host}" for host in self.hosts]

    def __repr__(self) -> str:
        """Without any password."""
        return f"{self.scheme}://{','.join(self.hosts)}/{self.name}"
