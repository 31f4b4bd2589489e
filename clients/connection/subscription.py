"""A feed subscription without I/O: a snapshot, then updates, with every gap fetched and filled."""

import warnings
from collections import deque
from collections.abc import Sequence

from matchgate.clients.connection.backlog import Backlog
from matchgate.clients.connection.conversation import Ask
from matchgate.clients.connection.directory import Directory
from matchgate.clients.mirror import Mirror
from matchgate.protocol.codec import FromGateway, decode_update
from matchgate.protocol.errors import InputError
from matchgate.protocol.feed import FeedEvent, Snapshot, Update, topic
from matchgate.protocol.limits import HEARTBEAT_S, SILENCE_S, Channel
from matchgate.protocol.requests import GetRange, GetSnapshot

_MAX_HELD = 256  # Updates kept for each market during a gap. One that is dropped is fetched with the gap.


class Track:
    """How far one market has been followed.

    `started` says that its snapshot has come. `known` is the highest sequence number heard of. `held` are updates
    that came ahead of their turn. `asking` is the one request on its way for a snapshot or a gap. `copy` is
    for user code to read: it never changes, and is dropped when the mirror does.
    """

    def __init__(self, mirror: Mirror) -> None:
        self.mirror = mirror
        self.started = False
        self.known = 0
        self.held: deque[Update] = deque(maxlen=_MAX_HELD)
        self.asking: Ask | None = None
        self.copy: Mirror | None = None

    def make_copy(self) -> Mirror:
        self.copy = self.mirror.copy()
        return self.copy


class Sync:
    """A wish that the mirrors reach the gateway's present. `missing` counts events, once each market has answered."""

    def __init__(self) -> None:
        self.asks: dict[str, Ask] = {}
        self.missing: int | None = None


class Subscription(Directory):
    """A conversation that keeps a mirror of each market, and queues its events in order.

    With `from_start`, each market's whole history is delivered in place of a snapshot.
    """

    def __init__(self, markets: Sequence[str], channel: Channel, from_start: bool = False) -> None:
        super().__init__()
        self.tracks: dict[str, Track] = {}
        self.backlog: Backlog[tuple[str, FeedEvent]] = Backlog(keep_all=from_start)
        self._syncs: list[Sync] = []
        self._silent_s = self._checked_at = 0.0
        self._polling = False
        self._wanted = markets
        self._channel = channel
        self._from_start = from_start
        self._behind: dict[str, Track] = {}

    def ready(self) -> bool:
        return bool(self.tracks) and all(track.started for track in self.tracks.values())

    def handle(self, message: FromGateway) -> None:
        super().handle(message)
        if self.greeted and not self.tracks:
            try:
                self.tracks = {name: Track(Mirror(name, self.units(name))) for name in self._wanted or self.markets}
            except InputError as error:
                self.failure = error
            self.topics = [topic(self._channel, name) for name in self.tracks]
            self._behind = dict(self.tracks)

    def sync(self, sync: Sync) -> None:
        """Ask for each market's latest sequence number, and fetch up to there even if user code lags."""
        sync.asks = {name: self.ask(GetSnapshot(name, "trades")) for name in self.tracks}
        self._syncs.append(sync)

    def _follow_syncs(self) -> None:
        for sync in self._syncs:
            if all(ask.answer for ask in sync.asks.values()):
                goals = {name: ask.answer.seq for name, ask in sync.asks.items()}
                for name, seq in goals.items():
                    self.expect(name, seq)
                sync.missing = sum(max(0, seq - self.tracks[name].mirror.seq) for name, seq in goals.items())
        self._syncs = [s for s in self._syncs if s.missing != 0 and not any(ask.error for ask in s.asks.values())]

    def _paused(self) -> bool:
        return not self._syncs and self.backlog.full()

    def published(self, body: bytes) -> None:
        self._silent_s, self._polling = 0.0, False
        update = decode_update(body)
        if (track := self.tracks.get(update.market)) is not None:
            track.held.append(update)
            self.expect(update.market, update.last)

    def expect(self, market: str, seq: int) -> None:
        """Note that `market` has reached `seq`, so that `flush` fetches whatever is missing up to there."""
        track = self.tracks[market]
        track.known = max(track.known, seq)
        self._behind[market] = track
        self._advance(track)

    def answered(self, ask: Ask) -> None:
        track = self.tracks.get(getattr(ask.request, "market", ""))
        if track is None or ask is not track.asking:
            return
        track.asking = None
        if ask.error is not None:
            self.failure = ask.error
        elif isinstance(ask.answer, Snapshot):
            self._start(track, ask.answer)
        else:
            if self._polling and ask.answer.last > track.mirror.seq:
                self._silent_s = HEARTBEAT_S  # There may be more.
            self._apply(track, ask.answer)
        self._advance(track)

    def _start(self, track: Track, snapshot: Snapshot) -> None:
        track.copy = None
        track.started, track.known = True, max(track.known, snapshot.seq)
        if not self._from_start:
            for event in snapshot.events:
                track.mirror.apply(event)
            track.mirror.seq, track.mirror.last_price = snapshot.seq, snapshot.last_price

    def _advance(self, track: Track) -> None:
        """Apply the held updates that no gap separates from the mirror."""
        while track.started and track.held and track.held[0].first <= track.mirror.seq + 1 and not self._paused():
            self._apply(track, track.held.popleft())

    def _apply(self, track: Track, update: Update) -> None:
        mirror = track.mirror
        if update.last > mirror.seq:
            track.copy = None
        for event in update.events:
            if event.seq > mirror.seq:
                mirror.apply(event)
                self.backlog.items.append((mirror.market, event))
        mirror.seq = max(mirror.seq, update.last)
        self.backlog.trim()

    def _poll_if_silent(self) -> None:
        """Ask for events if the gateway answers and its feed does not, as behind a tunnel for one port."""
        self._silent_s += min(self.now - self._checked_at, HEARTBEAT_S)  # This process may have stood still.
        self._checked_at = self.now
        if self._silent_s < (HEARTBEAT_S if self._polling else 2 * SILENCE_S):
            return
        if not self._polling:
            warnings.warn(f"nothing comes from the feed at {self.feed_endpoint}; polling instead", stacklevel=1)
        self._silent_s, self._polling = 0.0, True
        for market, track in self.tracks.items():
            if track.started and track.asking is None and not self._paused():
                track.asking = self.ask(GetRange(market, track.mirror.seq + 1, None, self._channel))

    def flush(self) -> None:
        """Ask for the snapshots and gaps that are missing.

        While user code lags, nothing more is fetched. What is missed meanwhile is one more gap.
        """
        self._poll_if_silent()
        if self._syncs:
            self._follow_syncs()
        for market, track in list(self._behind.items()):
            if track.asking is not None or self._paused():
                continue
            self._advance(track)
            if not track.started:
                track.asking = self.ask(GetSnapshot(market, "trades" if self._from_start else self._channel))
            elif track.mirror.seq >= track.known:
                del self._behind[market]
            elif not self._paused():
                last = track.held[0].first - 1 if track.held else track.known
                track.asking = self.ask(GetRange(market, track.mirror.seq + 1, last, self._channel))
