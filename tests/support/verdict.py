"""What must hold in every simulated run: as each answer leaves, and at the end."""

from collections import Counter, defaultdict

from matchgate.clients.handles import OrderState
from matchgate.clients.mirror import Mirror
from matchgate.engine.state import state_hash
from matchgate.engine.venue import build_engine
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.interface import decode_record
from matchgate.protocol.codec import decode_replies
from matchgate.protocol.commands import Fund
from matchgate.protocol.events import Accepted, Amended, Cancelled, Done, Fill, Rejected
from matchgate.protocol.feed import Snapshot, project
from matchgate.protocol.replies import AccountReport, Welcome
from matchgate.replay.runner import Replay
from support.floor import total_money


class Durable:
    """The last event of each account and market that the journal has synced."""

    def __init__(self):
        self.journal, self.read = None, 0
        self.accounts, self.markets = Counter(), Counter()

    def check_answers(self, frame):
        if b"\xa7request" not in frame and b"\xa7welcome" not in frame:
            return
        for record in map(decode_record, self.journal.read(self.read + 1)):
            self.read = record.number
            for lasts, chunks in ((self.accounts, record.private), (self.markets, record.public)):
                for chunk in chunks:
                    lasts[chunk.name] = chunk.last
        for answer in decode_replies(frame):
            if isinstance(answer, Welcome | AccountReport):
                assert answer.seq <= self.accounts[answer.account], "an answer tells of what a crash could undo"
            elif isinstance(answer, Snapshot):
                assert answer.seq <= self.markets[answer.market], "an answer tells of what a crash could undo"


class WatchedJournal(FileJournal):
    def save_snapshot(self, number, payload):
        assert number <= self.last, "a snapshot holds what a crash could undo"
        super().save_snapshot(number, payload)


def check_world(world):
    engine = world.gateway.ledger.engine
    world.disk.cut_power()
    private, public = read_history(world, engine)
    for party in world.parties:
        if party.act:
            check_trader(party, private[party.core.account], engine)
        else:
            check_subscriber(party.core, public, engine)
    check_conservation(world, engine)
    world.seen.update(f"fill in {e.market}" for events in private.values() for e in events if isinstance(e, Fill))


def read_history(world, engine):
    """What survives a power cut, replayed from its start, is the state that the gateway holds."""
    replay, faults = Replay(), []
    replay.audit(faults.append)
    private, public = defaultdict(list), defaultdict(list)
    for accounts, markets in replay.run_journal(FileJournal(world.disk), verify=False):
        for streams, events in ((private, accounts), (public, markets)):
            for name in events:
                streams[name] += events[name]
    assert faults == []
    assert state_hash(replay.engine) == state_hash(engine)
    return private, public


def check_trader(party, history, engine):
    session = party.core
    assert [event for event, _ in session.backlog.items] == history, "what was acknowledged is not what is stored"
    ran = Counter(e.order if isinstance(e, Accepted) else e.id for e in history if ran_a_command(e))
    assert max(ran.values(), default=1) == 1, "a command ran twice"
    assert all(getattr(event, "reason", None) != "internal_error" for event in history)
    refused = {event.id for event in history if isinstance(event, Rejected)}
    filled = Counter()
    for event in history:
        filled[event.order] += event.qty if isinstance(event, Fill) else 0
    for handle in party.handles:
        assert handle.answered and (handle.id in ran) == (handle.error is None)
        assert handle.id in ran or handle.id in refused
        if isinstance(handle, OrderState):
            assert handle._filled == filled[handle.id]
    ours = {order.id: (order._qty, order._left, order._price or 0) for order in session.orders.values()}
    assert ours == {o.id: (o.qty, o.left, o.price) for o in engine.peek(session.account).orders.values()}


def ran_a_command(event):
    return isinstance(event, Accepted | Amended | Done) or (isinstance(event, Cancelled) and event.id)


def check_subscriber(subscription, history, engine):
    channel = subscription._channel
    for name, track in subscription.tracks.items():
        market, seen = engine.markets[name], [event for of, event in subscription.backlog.items if of == name]
        shown = list(project(history[name], channel))
        assert seen == (shown if subscription._from_start else shown[len(shown) - len(seen) :])
        truth = Mirror(name, market.units)
        for event in market.picture(channel):
            truth.apply(event)
        ours, theirs = track.mirror.view(), truth.view()
        assert (ours.bids, ours.asks, ours.phase) == (theirs.bids, theirs.asks, theirs.phase)
        assert {o.ref: o.qty for o in track.mirror.orders.values()} == {o.ref: o.qty for o in truth.orders.values()}
        assert track.mirror.last_price == (market.last_price or None)
        assert ours.probabilities in ({}, theirs.probabilities) and ours.clearing in ({}, theirs.clearing)


def check_conservation(world, engine):
    start = build_engine(world.venue)
    deposits = [h._command for p in world.parties for h in p.handles if isinstance(h._command, Fund) and not h.error]
    assert total_money(engine) == total_money(start) + sum(int(fund.cash) for fund in deposits) * 10**24
    for market in ("X", "POWER"):
        before, after = (
            sum(a.holdings[market].position for a in each.accounts.values() if market in a.holdings)
            for each in (start, engine)
        )
        assert after == before + sum(int(fund.positions.get(market, 0)) for fund in deposits)
    assert all(market.fees >= 0 for market in engine.markets.values())
    assert engine.markets["X"].cash == 0 and engine.markets["POWER"].cash >= 0
    for account in engine.accounts.values():
        assert account.unlimited or 0 <= account.available <= account.cash
        assert account.unlimited or all(h.position >= h.selling for m, h in account.holdings.items() if m != "RACE")
        assert account.orders or account.available == account.cash
