"""What a user names as a source or a target: a path, or a stream whose password must never be shown."""

import os
import re
from pathlib import Path

from matchgate.locations.address import Address, Secret
from matchgate.protocol.errors import InputError

# Whatever was meant as a stream counts as one, so that a slip never turns a password into a file's name.
_MEANT_AS_STREAM = re.compile(
    r"""[\s'"]* (?:
        (?:nats|tls) :/                                         # Ours, even after pathlib has dropped a slash.
      | (?:nats|tls) (?: // | [:/][^/]*: ) .*@                  # Ours with other punctuation, and a login.
      | (?!ipc:) [a-z][a-z0-9+.-]+ :/ (?: /.* | [^/]* (?::.*)? ) @  # Any other but ZeroMQ's ipc, and a login.
      | [^/:@]+ : .* @ [^/@]+ : [0-9]+ /                        # No scheme, but a login, a port and a name.
    )""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_MALFORMED = "nats://***"


class Location:
    """A path or a stream. However it is printed or pickled, a stream's login and options are left out."""

    __slots__ = ("_shown", "_text", "is_stream")

    def __init__(self, given: "Place") -> None:
        text = given.reveal() if isinstance(given, Location) else os.fsdecode(given)
        self._text: Secret = Secret(text)
        self.is_stream = _MEANT_AS_STREAM.match(text) is not None
        try:
            self._shown = repr(self.address()) if self.is_stream else text
        except InputError:
            self._shown = _MALFORMED

    def local(self) -> Path | None:
        """The file or directory that it names, if it is not a stream."""
        return None if self.is_stream else self.path()

    def address(self) -> Address:
        """The stream that it names."""
        return Address.parse(self.reveal())

    def path(self) -> Path:
        """The file or directory that it names. A stream is refused."""
        if self.is_stream:
            raise InputError(f"{self} is a stream, where a file or a directory is needed")
        return Path(self._shown)

    def reveal(self) -> str:
        """The text as it was given, with any password."""
        return self._text.reveal()

    def __str__(self) -> str:
        return self._shown

    def __repr__(self) -> str:
        return f"Location({self._shown!r})"

    def __format__(self, spec: str) -> str:
        return format(self._shown, spec)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Location) and self.reveal() == other.reveal()

    def __hash__(self) -> int:
        return hash(self._shown)

    def __reduce__(self) -> tuple[type["Location"], tuple[str]]:
        return Location, (self._shown,)


Place = str | os.PathLike[str] | Location
