"""The key file: what one party needs for a CURVE connection."""

import hashlib
import os
import stat
from pathlib import Path
from typing import Annotated

import msgspec

from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import Role

_MAX_FILE_BYTES = 4096
_Z85 = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]


class Key(msgspec.Struct, frozen=True, omit_defaults=True):
    """Z85-encoded keys. With only `gateway`, the holder can read a public feed."""

    gateway: _Z85
    public: _Z85 | None = None
    secret: _Z85 | None = None
    account: str | None = None
    role: Role | None = None

    def __repr__(self) -> str:
        return f"Key(account={self.account!r}, role={self.role!r})"


def key_id(public: str) -> str:
    """Names a key in logs and the journal without revealing it."""
    return hashlib.sha256(public.encode()).hexdigest()[:32]


def read_key(path: str | os.PathLike[str]) -> Key:
    try:
        with Path(path).open("rb") as file:
            key = msgspec.json.decode(file.read(_MAX_FILE_BYTES), type=Key)
            mode = os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    except (msgspec.DecodeError, RecursionError, ValueError):
        raise InputError(f"{path} is not a key file; `matchgate keygen` makes them") from None
    has_modes = hasattr(os, "getuid")  # Windows has access lists instead, and reports every file as open to all.
    if has_modes and key.secret and mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"other users can read the secret key in {path}; run `chmod 600 {path}`")
    return key
