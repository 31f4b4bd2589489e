"""Real NATS servers on loopback, three together or one alone, and gateways on one stream."""

import json
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

from matchgate.local import LocalGateway
from support.program import eventually

CONFIG = """
server_name: n{n}
listen: 127.0.0.1:{client}
http: 127.0.0.1:{monitor}
max_payload: {max_payload}
jetstream {{ store_dir: "{folder}/n{n}", {sync} }}
cluster {{ name: test, listen: 127.0.0.1:{route}, routes: [{routes}] }}
"""


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


class Nats:
    def __init__(self, folder, max_payload=1 << 20, sync=True):
        self.folder, self.nodes = Path(folder), {}
        ports = free_ports(9)
        self.clients, self.monitors, routes = ports[:3], ports[3:6], ports[6:]
        for n in range(3):
            text = CONFIG.format(
                n=n, client=self.clients[n], monitor=self.monitors[n], route=routes[n], folder=folder,
                max_payload=max_payload, sync="sync_interval: always" if sync else "",
                routes=", ".join(f'"nats://127.0.0.1:{port}"' for port in routes),
            )  # fmt: skip
            (self.folder / f"n{n}.conf").write_text(text)

    def __enter__(self):
        for n in range(3):
            self.start(n)
        try:
            eventually(lambda: all(self.report(n).get("meta_cluster", {}).get("leader") for n in range(3)))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for n in list(self.nodes):
            self.kill(n)

    def start(self, n):
        program = Path(sys.executable).with_name("nats-server")
        command = [program, "-c", self.folder / f"n{n}.conf", "-l", self.folder / f"n{n}.log"]
        self.nodes[n] = subprocess.Popen(command)

    def kill(self, n):
        node = self.nodes.pop(n)
        node.kill()
        node.wait()

    def report(self, n):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), direct.open(f"http://127.0.0.1:{self.monitors[n]}/jsz?streams=1", timeout=2) as answer:
            return json.load(answer)
        return {}

    def stream_leader(self, name):
        for n in self.nodes:
            for account in self.report(n).get("account_details", []):
                for stream in account.get("stream_detail", []):
                    if stream["name"] == name and stream["cluster"].get("leader") == f"n{n}":
                        return f"n{n}"
        return None

    def url(self, name):
        hosts, monitors = (",".join(f"127.0.0.1:{port}" for port in ports) for ports in (self.clients, self.monitors))
        return f"nats://{hosts}/{name}?monitor={monitors}"


class Alone:
    """One server. `settings` are lines of its configuration."""

    def __init__(self, folder, settings="", jetstream=""):
        self.folder, self.port = Path(folder), free_ports(1)[0]
        self._write(settings, jetstream)

    def _write(self, settings, jetstream):
        store = "" if jetstream is None else f'jetstream {{ store_dir: "{self.folder}/store", {jetstream} }}'
        (self.folder / "nats.conf").write_text(f"listen: 127.0.0.1:{self.port}\n{store}\n{settings}\n")

    def __enter__(self):
        self._log = self.folder / "nats.log"
        self._log.write_text("")
        program = Path(sys.executable).with_name("nats-server")
        self.process = subprocess.Popen([program, "-c", self.folder / "nats.conf", "-l", self._log])
        try:
            eventually(lambda: "Server is ready" in self.log() or self.process.poll() is not None)
            assert self.process.poll() is None, self.log()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self._log.read_text()

    def reload(self, settings):
        before = self.log().count("Reloaded server configuration")
        self._write(settings, "")
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.log().count("Reloaded server configuration") > before)

    def restart(self, settings="", jetstream=""):
        self.__exit__()
        self._write(settings, jetstream)
        self.__enter__()

    def url(self, login="", options="", scheme="nats", name="venue"):
        return f"{scheme}://{login}{'@' * bool(login)}127.0.0.1:{self.port}/{name}?replicas=1{options}"


class Gateways:
    def __init__(self, url, venue=None, count=3):
        self.members = []
        self._stack = ExitStack()
        with ExitStack() as stack:
            self.members = [stack.enter_context(LocalGateway(venue, data=url)) for _ in range(count)]
            self.endpoints = [member.orders_endpoint for member in self.members]
            self.leader()
            self._stack = stack.pop_all()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def epoch(self, member):
        epochs = [line.split("epoch=")[1].split()[0] for line in member.log().splitlines() if "epoch=" in line]
        return int(epochs[-1]) if epochs else 0

    def leader(self, after=0):
        """The gateway with the latest epoch, once there is one past `after`."""
        eventually(lambda: max(map(self.epoch, self.members)) > after, 90)
        return max(self.members, key=self.epoch)
