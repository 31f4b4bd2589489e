"""Logins, TLS, permissions and limits, each on one real server."""

import asyncio
import json
import random
import re
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import nats
import pytest

from matchgate import Client
from matchgate.gateway.cluster.faults import RefusedError
from matchgate.gateway.cluster.jetstream import JetStream
from matchgate.local import LocalGateway
from matchgate.locations.address import Address
from matchgate.protocol.errors import InputError, OutcomeUnknownError
from matchgate.stores import new_journal, reading_journal
from support.nats import Alone, Gateways
from support.nats_keys import Operator, certificate
from support.program import PROGRAM, eventually, matchgate

MANUAL = (Path(__file__).parents[2] / "docs/cluster.md").read_text()
PERMISSIONS = re.search(r"^permissions \{.*?^\}", MANUAL, re.DOTALL | re.MULTILINE)[0]
PASSWORDS = ["a/b", "a@b", "a#b", "a,b", "a?b", "a%b", "a:b", "a%40b", "12/x?y", "a@b/c", "[é +&=]", "/@#,?%:"]


def users(password="hunter2", permissions=""):
    return f'authorization {{ users: [{{ user: me, password: "{password}"\n{permissions} }}] }}'


def rehearse(url):
    with closing(JetStream(Address.parse(url))) as stream:
        stream.rehearse()
        assert stream.describe(create=False).state.messages == 0


def refusal(url, kind=RefusedError):
    with pytest.raises(kind) as caught:
        rehearse(url)
    assert "hunter2" not in f"{caught.value} {caught.value!r}"
    return str(caught.value)


def failure_of_serve(url, status=4):
    done = matchgate("serve", "--data", url, "--orders", "tcp://127.0.0.1:*", status=status)
    assert not done.stdout and len(done.stderr.splitlines()) == 1 and "hunter2" not in done.stderr
    return done.stderr


def administer(server, work):
    async def connected():
        async with await nats.connect(f"nats://127.0.0.1:{server.port}") as client:
            await work(client.jetstream())

    asyncio.run(connected())


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pems")
    for name, signer in [("ca", None), ("rogue", None), ("server", "ca"), ("client", "ca"), ("stranger", "rogue")]:
        certificate(folder, name, signer)
    certificate(folder, "elsewhere", "ca", host="DNS:elsewhere.invalid")
    return folder


def tls(pems, name="server", more=""):
    return f'tls {{ cert_file: "{pems}/{name}.pem", key_file: "{pems}/{name}.key", timeout: 10, {more} }}\n'


def test_any_password_works_as_written_and_encoded(tmp_path):
    listed = [{"user": f"u{n}", "password": password} for n, password in enumerate(PASSWORDS)]
    with Alone(tmp_path, f"authorization {{ users: {json.dumps(listed, ensure_ascii=False)} }}") as server:
        for n, password in enumerate(PASSWORDS):
            rehearse(server.url(f"u{n}:{password}"))
            rehearse(server.url(f"u{n}:{quote(password, safe='')}"))
        assert "refuses the login" in refusal(server.url())
        assert "refuses the login" in failure_of_serve(server.url("u0:hunter2"))


@pytest.mark.parametrize("token", ["a/@#,?%b", "a%41", "a:b"])
def test_tokens(tmp_path, token):
    with Alone(tmp_path, f'authorization {{ token: "{token}" }}') as server:
        rehearse(server.url(quote(token, safe="")))
        if ":" not in token:
            rehearse(server.url(token))
        assert "refuses the login" in refusal(server.url("hunter2"))


def test_a_creds_file(tmp_path):
    operator, path = Operator(), tmp_path / "me@work.creds"
    with Alone(tmp_path, operator.settings) as server:
        url = server.url(options=f"&creds={path}")
        assert "No such file" in failure_of_serve(url, status=2)
        good = operator.creds()
        for text in (good, good.replace("\n", "\r\n")):
            path.write_text(text)
            rehearse(url)
        for text in ("", "é", good[: good.index("-----BEGIN USER")], good.replace("\nSU", "\nS")):
            path.write_text(text)
            assert "JWT and seed" in refusal(url, InputError)
        path.write_text(Operator().creds())
        assert "refuses the login" in refusal(url)
        assert "not a file" in refusal(server.url(options=f"&creds={tmp_path}"), InputError)


def test_tls_with_a_private_authority(tmp_path, pems):
    with Alone(tmp_path, tls(pems) + users()) as server:
        trusting = server.url("me:hunter2", f"&ca={pems}/ca.pem", "tls")
        rehearse(trusting)
        assert "?ca=FILE" in failure_of_serve(server.url("me:hunter2", scheme="tls"))
        assert "certificate is refused" in refusal(server.url("me:hunter2", f"&ca={pems}/rogue.pem"))
        assert "no certificate" in refusal(server.url(options=f"&ca={pems}/ca.key"), InputError)
        assert "refuses the login" in failure_of_serve(trusting.replace("me:", "you:"))
        server.restart(tls(pems, "elsewhere") + users())
        assert "mismatch" in refusal(trusting)


def test_mutual_tls(tmp_path, pems):
    def url(cert, key=None):
        return server.url("", f"&ca={pems}/ca.pem&cert={cert}&key={key or ''}", "tls")

    both, locked = tmp_path / "both.pem", tmp_path / "locked.key"
    both.write_text((pems / "client.pem").read_text() + (pems / "client.key").read_text())
    lock = ["openssl", "pkey", "-in", pems / "client.key", "-aes128", "-passout", "pass:word", "-out", locked]
    subprocess.run(lock, check=True)
    with Alone(tmp_path, tls(pems, more=f'verify: true, ca_file: "{pems}/ca.pem"')) as server:
        rehearse(url(both))
        assert "wants a client certificate" in failure_of_serve(url(""))
        assert "wants a client certificate" in refusal(url(pems / "stranger.pem", pems / "stranger.key"))
        assert "its own private key" in refusal(url(pems / "client.pem", pems / "stranger.key"), InputError)
        assert "passphrase" in refusal(url(pems / "client.pem", locked), InputError)
        with (
            LocalGateway(data=url(pems / "client.pem", pems / "client.key")) as gateway,
            gateway.client("a", timeout=60) as bot,
        ):
            assert bot.buy("AAPL", 1, 1).wait().error is None


@pytest.mark.parametrize("scheme", ["tls", "TLS", "nats"])
def test_a_server_without_tls_is_sent_nothing(pems, scheme):
    def overhear():
        with listener.accept()[0] as peer:
            peer.sendall(b'INFO {"auth_required":true,"max_payload":1048576}\r\n')
            return peer.recv(4096)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as thread:
        heard = thread.submit(overhear)
        options = f"?ca={pems}/ca.pem" if scheme == "nats" else ""
        said = refusal(f"{scheme}://me:hunter2@127.0.0.1:{listener.getsockname()[1]}/venue{options}")
        assert "does not offer TLS" in said and heard.result() == b""


def test_the_manuals_permissions_are_enough_to_write_and_to_read(tmp_path):
    large = random.Random(1).randbytes(6 << 20)  # Enough to need flow control.
    with Alone(tmp_path, users(permissions=PERMISSIONS)) as server:
        rehearse(server.url("me:hunter2"))
        with new_journal(server.url("me:hunter2")) as journal:
            for number in range(1, 6):
                journal.append(b"record")
                journal.save_snapshot(number, large if number == 5 else b"state")
        server.reload(users(permissions=re.sub(r"# To write.*?\]", "]", PERMISSIONS, flags=re.DOTALL)))
        with reading_journal(server.url("me:hunter2"), pytest.fail) as journal:
            assert journal.snapshots() == [5, 4, 3] and journal.load_snapshot(5) == large
            assert list(journal.read(1)) == [b"record"] * 5
        assert "Violation" not in server.log()
        assert "may not publish to matchgate.venue" in failure_of_serve(server.url("me:hunter2"))


@pytest.mark.parametrize(
    ("settings", "jetstream", "cause"),
    [
        (users(), None, "JetStream is not enabled"),
        ("accounts { A { users: [{user: me, password: hunter2}] } }", "", "JetStream is not enabled"),
        ("accounts { A { jetstream {max_streams: 1}, users: [{user: me, password: hunter2}] } }", "", "a limit"),
        (users(permissions='permissions { publish { deny: "$JS.>" } }'), "", "may not publish to $js.api.stream"),
        (users(permissions='permissions { subscribe { deny: ">" } }'), "", "may not subscribe to _INBOX.>"),
    ],
    ids=["server", "account", "streams", "publish", "subscribe"],
)
def test_a_refusal_is_named(tmp_path, settings, jetstream, cause):
    with Alone(tmp_path, settings, jetstream) as server:
        assert cause in refusal(server.url("me:hunter2"))


def test_a_stream_of_another_shape_is_named(tmp_path):
    shapes = {
        "allow_direct is off": {"allow_direct": False},
        "does not take the subject": {"subjects": ["other.*"]},
        "no_ack": {"no_ack": True},
        "no object store": {},
    }
    with Alone(tmp_path) as server:
        for n, (cause, shape) in enumerate(shapes.items()):
            config = {"name": f"s{n}", "subjects": [f"matchgate.s{n}"], "allow_direct": True} | shape
            administer(server, lambda js, config=config: js.add_stream(**config))
            assert cause in refusal(server.url(name=f"s{n}"))
        administer(server, lambda js: js.add_stream(name="squatter", subjects=["matchgate.venue"]))
        assert "overlap" in refusal(server.url())
        assert "?replicas=1" in refusal(server.url(name="three").replace("=1", "=3"), InputError)


@pytest.mark.parametrize(
    ("settings", "jetstream"),
    [("", "max_file_store: 100000"), ("accounts { A { jetstream {max_file: 100000}, users: [{user: me}] } }", "")],
    ids=["server", "account"],
)
def test_full_storage_is_named(tmp_path, settings, jetstream):
    with (
        Alone(tmp_path, settings, jetstream) as server,
        closing(JetStream(Address.parse(server.url("me:")))) as stream,
        pytest.raises(RefusedError, match="a limit of NATS is reached"),
    ):
        stream.describe(create=True)
        for after in range(100):
            stream.publish(bytes(30_000), after)


def test_a_deleted_stream_is_named(tmp_path):
    with Alone(tmp_path) as server, closing(JetStream(Address.parse(server.url()))) as stream:
        stream.rehearse()
        administer(server, lambda js: js.delete_stream("venue"))
        with pytest.raises(RefusedError, match="the stream is gone"):
            stream.get(1, 1)


def test_gateways_name_each_refusal_and_resume_when_it_ends(tmp_path):
    outages = {
        "NATS refuses the login": lambda: server.reload(users("changed")),
        "NATS denies a permission": lambda: server.reload(users(permissions='permissions { subscribe { deny: ">" } }')),
        "JetStream is not enabled": lambda: server.restart(users(), jetstream=None),
    }
    with (
        Alone(tmp_path, users()) as server,
        Gateways(server.url("me:hunter2"), count=2) as gateways,
        Client("ann", gateways.endpoints, timeout=60) as ann,
    ):
        for fault, cause in outages.items():
            cause()
            eventually(lambda fault=fault: all(fault in member.log() for member in gateways.members))
            order = ann.buy("AAPL", 1, 1)

            def told(order=order, fault=fault):
                with pytest.raises(OutcomeUnknownError) as caught:
                    order.wait(0.1)
                return fault in str(caught.value)

            eventually(told)
            server.restart(users()) if "JetStream" in fault else server.reload(users())
            assert order.wait().error is None
        assert len(ann.orders) == len(outages)
        gateways.leader().stop()
        assert ann.buy("AAPL", 1, 1).wait().error is None
        server.reload(users("changed"))
        for member in gateways.members:
            assert member.stop() == 0 and "hunter2" not in member.log() and "Traceback" not in member.log()


def test_sigterm_is_heeded_while_connecting():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"nats://127.0.0.1:{silent.getsockname()[1]}/venue"
        command = [*PROGRAM, "serve", "--data", url, "--orders", "tcp://127.0.0.1:*"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as gateway, silent.accept()[0]:
            gateway.terminate()
            assert gateway.communicate(timeout=30)[1] == b"" and gateway.returncode == 0


def test_sigterm_is_heeded_while_the_server_is_frozen(tmp_path):
    with Alone(tmp_path) as server, Gateways(server.url(), count=2) as gateways, ThreadPoolExecutor() as threads:
        server.process.send_signal(signal.SIGSTOP)
        assert list(threads.map(LocalGateway.stop, gateways.members)) == [0, 0]
