"""A gateway under a limit on open files."""

import errno
import os
import resource
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from matchgate.gateway.front.keyring import Keyring, make_key
from matchgate.gateway.journal.disk import LocalDisk
from support.program import PROGRAM, eventually
from support.wire import Wire, order

ANY = "tcp://127.0.0.1:*"


@pytest.fixture
def stack():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= limits[1] < 8_192:
        pytest.skip("the hard limit on open files is too low")
    resource.setrlimit(resource.RLIMIT_NOFILE, (8_192, limits[1]))
    with ExitStack() as stack:
        yield stack
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


class Limited:
    def __init__(self, stack, folder, soft, hard, orders=ANY, options=()):
        self.stack, self.log = stack, folder / "log"
        limit = f'ulimit -Sn {soft} && ulimit -Hn {hard} && exec "$@"'
        command = ["sh", "-c", limit, "sh", *PROGRAM, "serve", "--data", folder / "data", "--orders", orders, *options]
        with self.log.open("w") as log:
            self.process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True))
        stack.callback(self.process.kill)
        for line in self.process.stdout:
            if line.startswith(("orders ", "feed ")):
                setattr(self, *line.split())
            if "is ready" in line:
                break

    def wire(self):
        return self.stack.enter_context(Wire(self.orders))

    def crowd(self, endpoint, count):
        """Open connections that say nothing, without waiting for any to be accepted."""
        scheme, _, address = endpoint.partition("://")
        for _ in range(count):
            idle = self.stack.enter_context(socket.socket(socket.AF_UNIX if scheme == "ipc" else socket.AF_INET))
            idle.setblocking(False)
            idle.connect_ex(address if scheme == "ipc" else ("127.0.0.1", int(address.rpartition(":")[2])))

    def files(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def can_be_run(self):
        root = self.wire()
        assert root.login("root", role="operator")["type"] == "welcome"
        assert root.ask({"type": "save_snapshot"})["type"] == "saved"
        self.process.terminate()
        return self.process.wait(30) == 0


def test_the_soft_limit_is_raised(stack, tmp_path):
    gateway = Limited(stack, tmp_path, 64, 2_000)
    assert {gateway.wire().login(f"bot{n}")["type"] for n in range(100)} == {"welcome"}
    assert resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE) == (2_000, 2_000)


def test_under_a_hard_limit_a_login_too_many_is_told_why_and_an_operator_gets_in(stack, tmp_path):
    gateway = Limited(stack, tmp_path, 256, 256)
    answers = [gateway.wire().login(f"bot{n}") for n in range(100)]
    assert answers[50]["type"] == "welcome" and answers[-1]["reason"] == "busy" and "ulimit" in answers[-1]["detail"]
    assert gateway.can_be_run() and "refusing logins" in gateway.log.read_text()


@pytest.mark.parametrize("which", ["orders", "feed"])
def test_idle_connections_give_way_to_the_journal_to_sessions_and_to_newcomers(stack, tmp_path, which):
    gateway = Limited(stack, tmp_path, 256, 256)
    (bot := gateway.wire()).login("bot")
    gateway.crowd(getattr(gateway, which), 600)
    eventually(lambda: "too many connections" in gateway.log.read_text() and gateway.files() < 180)
    assert bot.ask(order(1))["type"] == "accepted" and gateway.can_be_run()


@pytest.mark.parametrize(("limit", "count"), [(256, 600), (4_096, 900)])
def test_bursts_on_ipc_do_not_reach_the_limit_at_which_zeromq_aborts(stack, tmp_path, limit, count):
    gateway = Limited(stack, tmp_path, limit, limit, "ipc://*")
    for _ in range(6):
        gateway.process.send_signal(signal.SIGSTOP)
        gateway.crowd(gateway.orders, count)
        gateway.process.send_signal(signal.SIGCONT)
        time.sleep(0.1)
    assert gateway.can_be_run()


def test_idle_connections_to_the_metrics_take_only_a_few_descriptors(stack, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    gateway = Limited(stack, tmp_path, 256, 256, options=["--metrics", str(port)])
    before = gateway.files()
    for _ in range(40):
        gateway.crowd(f"tcp://127.0.0.1:{port}", 1)
        time.sleep(0.01)
    assert before < gateway.files() < before + 15 and gateway.can_be_run()


def test_the_journal_and_the_keys_outlast_a_moment_without_descriptors(tmp_path, monkeypatch):
    def failing(real, times):
        failures = iter(range(times))

        def call(*args, **options):
            if next(failures, None) is not None:
                raise OSError(errno.EMFILE, "Too many open files")
            return real(*args, **options)

        return call

    make_key(tmp_path, "ann", "trader")
    keyring = Keyring(tmp_path)
    monkeypatch.setattr(os, "open", failing(os.open, 5))
    LocalDisk(tmp_path).create("1.journal", b"kept")
    monkeypatch.setattr(Path, "open", failing(Path.open, 1))
    assert [len(keyring.all()), len(keyring.all()), (tmp_path / "1.journal").read_bytes()] == [0, 1, b"kept"]
