"""The journal on a real stream whose servers take only small messages, and do not sync."""

import random
from contextlib import closing

import pytest

from matchgate import Client
from matchgate.gateway.cluster.jetstream import JetStream
from matchgate.gateway.cluster.stream_journal import DeposedError, StreamJournal
from matchgate.gateway.journal.interface import UnavailableError
from matchgate.local import LocalGateway
from matchgate.locations.address import Address
from support.nats import Gateways, Nats, free_ports
from support.program import eventually, matchgate


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), max_payload=8192, sync=False) as servers:
        yield servers


@pytest.fixture
def stream(nats, request):
    with closing(JetStream(Address.parse(nats.url(request.node.name[5:40])))) as connected:
        yield connected


def opened(stream):
    def attempt():
        try:
            return StreamJournal(stream, create=True)
        except UnavailableError:
            return None

    return eventually(attempt)


def test_a_claim_fences_the_old_leader_even_in_mid_record(stream, monkeypatch):
    old, large = opened(stream), random.Random(1).randbytes(50_000)
    assert old.claim()
    old.append(large)
    publish, successor = stream.publish, []

    def usurped_after_two_parts(data, after):
        if after == first + 2 and not successor:
            successor.append(StreamJournal(stream))
            assert successor[0].claim()
        return publish(data, after)

    first = old.seq
    monkeypatch.setattr(stream, "publish", usurped_after_two_parts)
    for _ in range(2):
        with pytest.raises(DeposedError):
            old.append(large[::-1])
    successor[0].append(b"second")
    successor[0].append(large)
    reader = StreamJournal(stream)
    assert list(reader.read(1)) == [large, b"second", large] and reader.tail.epoch == 2
    assert list(StreamJournal(stream).read(3)) == [large]


@pytest.mark.parametrize("arrives", [True, False])
def test_a_publish_without_an_answer_is_stored_once(nats, monkeypatch, arrives):
    with closing(JetStream(Address.parse(nats.url(f"lost{arrives}")))) as stream:
        journal, publish = opened(stream), stream.publish
        journal.claim()

        def times_out(data, after):
            monkeypatch.undo()
            if arrives:
                publish(data, after)
            raise UnavailableError("no answer in time")

        monkeypatch.setattr(stream, "publish", times_out)
        journal.append(b"one")
        journal.append(b"two")
        assert list(StreamJournal(stream).read(1)) == [b"one", b"two"]


def test_history_goes_to_a_stream_and_back_and_a_new_standby_starts_from_a_snapshot(nats, gateway, tmp_path):
    url, rng = nats.url("copied"), random.Random(2)
    with gateway.client("ann") as ann, ann.batch():
        for _ in range(3_000):
            ann.buy("AAPL", rng.randint(1, 10**6), rng.randint(1, 10**4))
    gateway.stop()
    assert matchgate("copy", gateway.data, url).stdout.split()[-1] in gateway.log()
    assert "not empty" in matchgate("copy", gateway.data, url, status=2).stderr
    with Gateways(url, count=1) as gateways:
        assert "acknowledges before it syncs" in gateways.members[0].log()
        with Client("ann", gateways.endpoints, resume=1, timeout=60) as ann:
            assert len(list(ann.events(timeout=0))) == 3_000
            ann.sell("AAPL", 5).wait()
        record = matchgate("admin", "snapshot", "--orders", gateways.endpoints[0]).stdout.split()[-1].rstrip(".")
        with LocalGateway(data=url) as standby:
            eventually(lambda: f"snapshot={record}" in standby.log())
            gateways.members[0].stop()
            with Client("ann", [*gateways.endpoints, standby.orders_endpoint], timeout=60) as ann:
                assert ann.balance().positions["AAPL"].sold == 5
    matchgate("copy", url, tmp_path / "back")
    hashes = [matchgate("replay", where, "--verify").stdout.split()[-1] for where in (url, tmp_path / "back")]
    assert hashes[0] == hashes[1] and len(list((tmp_path / "back").glob("*.snapshot"))) == 1


def test_a_gateway_waits_for_more_servers_and_says_so(nats):
    with LocalGateway(data=f"{nats.url('five')}&replicas=5") as gateway:
        eventually(lambda: "too few servers" in gateway.log())
        assert gateway.stop() == 0


def test_mistakes_are_named_without_the_password(nats):
    assert "no stream at" in matchgate("replay", nats.url("absent"), status=2).stderr
    assert "looks like" in matchgate("replay", "nats://127.0.0.1", status=2).stderr
    said = matchgate("replay", f"nats://me:hunter2@127.0.0.1:{free_ports(1)[0]}/venue", status=4).stderr
    assert "cannot reach" in said and "hunter2" not in said and len(said.splitlines()) == 1
