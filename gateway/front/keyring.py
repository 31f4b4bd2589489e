"""A directory of CURVE keys: the gateway's own, and the public half of each account's."""

import contextlib
import errno
import os
from pathlib import Path
from urllib.parse import quote

import msgspec
import structlog
import zmq

from matchgate.gateway.journal.disk import make_directory, sync_directory
from matchgate.protocol.errors import InputError
from matchgate.protocol.keys import Key, key_id, read_key
from matchgate.protocol.limits import NAME_RULE, Role, is_name

log = structlog.get_logger()

_GATEWAY_SECRET = "gateway.secret"
GATEWAY_PUBLIC = "gateway.public"


class Keyring:
    """Keys made while the gateway runs are picked up when first presented."""

    def __init__(self, path: Path, private_feed: bool = False) -> None:
        if not (path / _GATEWAY_SECRET).exists():
            raise InputError(f"{path} holds no {_GATEWAY_SECRET}; make keys with `matchgate keygen NAME --keys {path}`")
        self._path = path
        self._changed_ns = -1
        self._keys: dict[str, Key] = {}
        self._files: dict[tuple[str, int], tuple[str, Key]] = {}  # By name and time, so that each is read once.
        self.private_feed = private_feed
        self.own = read_key(path / _GATEWAY_SECRET)

    def all(self) -> dict[str, Key]:
        """If the directory cannot be read for now, the keys stay as they were, and the next call tries again."""
        with contextlib.suppress(OSError):
            changed_ns = self._path.stat().st_mtime_ns
            if changed_ns != self._changed_ns:
                self._keys, self._changed_ns = self._read_all(), changed_ns
        return self._keys

    def _read_all(self) -> dict[str, Key]:
        files = {}
        with os.scandir(self._path) as entries:
            found = sorted(
                (entry.name, entry.stat(follow_symlinks=False).st_ctime_ns)
                for entry in entries
                if entry.name.endswith(".pub")
            )
        for file in found:
            if file in self._files:
                files[file] = self._files[file]
                continue
            try:
                key = read_key(self._path / file[0])
            except InputError as error:
                if isinstance(cause := error.__context__, OSError) and cause.errno in (errno.EMFILE, errno.ENFILE):
                    raise cause from None  # No fault of this file's.
                log.warning("ignoring a key file", cause=str(error))
                continue
            if key.public and key.account and key.role and is_name(key.account):
                files[file] = key_id(key.public), key
        self._files = files
        return dict(files.values())


def key_file(path: Path, account: str, role: Role) -> Path:
    stem = quote(account, safe="").replace(".", "%2E")
    return path / (f"{stem}.key" if role == "trader" else f"{stem}.{role}.key")


def make_key(path: Path, account: str, role: Role) -> Path:
    """Write an account's key pair, and the gateway's if there is none yet. Returns the bot's file."""
    if not is_name(account):
        raise InputError(f"{account!r} will not do: {NAME_RULE}")
    secret_file = key_file(path, account, role)
    try:
        make_directory(path)
        if not (path / GATEWAY_PUBLIC).exists():
            if not (path / _GATEWAY_SECRET).exists():  # A crash may have come between the two files.
                public, secret = _keypair()
                _write(path / _GATEWAY_SECRET, Key(public, public, secret))
            _write(path / GATEWAY_PUBLIC, Key(read_key(path / _GATEWAY_SECRET).gateway))
        gateway = read_key(path / GATEWAY_PUBLIC).gateway
        public, secret = _keypair()
        _write(secret_file.with_suffix(".pub"), Key(gateway, public, None, account, role))
        _write(secret_file, Key(gateway, public, secret, account, role))
    except FileExistsError as error:
        raise InputError(f"{error.filename2 or error.filename} exists, and keys are never overwritten") from None
    except OSError as error:
        raise InputError(f"cannot write keys in {path}: {error.strerror}") from None
    return secret_file


def _keypair() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def _write(path: Path, key: Key) -> None:
    """Synced and then linked into place, so that neither a running gateway nor a power cut meets half a file."""
    temporary = path.with_name(f".{os.getpid()}.tmp")
    try:
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(key)) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        os.link(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
    sync_directory(path.parent)
