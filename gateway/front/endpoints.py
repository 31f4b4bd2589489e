"""Checks an endpoint before ZeroMQ binds it.

ZeroMQ wraps a port that is too large, ignores what follows its digits, and deletes whatever has an ipc path's name.
"""

import errno
import ipaddress
import os
import re
import socket
import stat

import zmq

from matchgate.protocol.errors import InputError

_MAX_PORT = 65_535


def is_local(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    if scheme != "tcp":
        return scheme == "ipc"
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_port(text: str, option: str) -> int:
    if not re.fullmatch("[0-9]{1,5}", text) or int(text) > _MAX_PORT:
        raise InputError(f"{option} needs a port from 0 to {_MAX_PORT}, and {text!r} is not one")
    return int(text)


def feed_beside(orders: str) -> str:
    """The feed's endpoint when only that for orders is given: the next port up."""
    if not orders.startswith("tcp://"):
        return f"{orders}-feed"
    base, _, text = orders.rpartition(":")
    port = _tcp_port(orders, "--orders")
    if port == _MAX_PORT:
        raise InputError(f"there is no port above {text} for the feed; choose one with --feed")
    return f"{base}:{port + 1}" if port else orders


def bindable(endpoint: str, option: str) -> str:
    """The endpoint as it is to be bound. Raises InputError if binding it would do anything but what it says."""
    if not endpoint.isprintable():
        raise InputError(f"{option} {endpoint!r} has a character that cannot be printed")
    if endpoint.startswith("tcp://"):
        _tcp_port(endpoint, option)
        return endpoint.replace("://localhost:", "://127.0.0.1:")
    path = endpoint.removeprefix("ipc://")
    if path == endpoint or path.startswith("*"):
        return endpoint
    if not path.startswith("@"):
        path = os.path.abspath(path)  # Clients are told this path.
    if (length := len(os.fsencode(path))) > zmq.IPC_PATH_MAX_LEN > 0:
        raise InputError(
            f"{path} has {length} bytes, and a socket's path at most {zmq.IPC_PATH_MAX_LEN}; shorten {option}"
        )
    if os.path.lexists(path):
        _check_stale(path, option)
    return f"ipc://{path}"


def in_use(endpoint: str, option: str) -> InputError:
    return InputError(f"{endpoint} is in use; stop what listens there, or choose another {option}")


def _tcp_port(endpoint: str, option: str) -> int:
    """0 stands for any free port."""
    _, colon, text = endpoint.removeprefix("tcp://").rpartition(":")
    if not colon:
        raise InputError(f"{endpoint!r} has no port ({option} looks like tcp://127.0.0.1:5555)")
    return 0 if text == "*" else parse_port(text, option)


def _check_stale(path: str, option: str) -> None:
    """Only a socket on which nobody listens, as a stopped gateway leaves it, may be replaced."""
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise InputError(f"{path} exists and is not a socket; choose another {option}")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(path) not in (errno.ECONNREFUSED, errno.ENOENT):
            raise in_use(f"ipc://{path}", option)
