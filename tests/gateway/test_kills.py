import random
import threading
import time
from collections import Counter

import pytest

from matchgate.protocol.codec import decode_events
from matchgate.protocol.events import Accepted
from matchgate.replay.runner import records
from matchgate.stores import reading_journal
from support.program import matchgate


@pytest.mark.long
def test_fifty_kills_under_load_lose_nothing_and_repeat_nothing(gateway):
    stop, handles, told = threading.Event(), {}, {}

    def trade(name):
        rng, mine = random.Random(name), handles.setdefault(name, [])
        with gateway.client(name, timeout=120) as client, client._session.backlog.reading():
            while not stop.is_set():
                with client.batch():
                    for _ in range(rng.randint(1, 8)):
                        mine.append(
                            rng.choice([client.buy, client.sell])("AAPL", rng.randint(1, 9), rng.randint(98, 102))
                        )
                if rng.random() < 0.5:
                    client.wait()
            client.wait()
            told[name] = [event for event, _ in list(client._session.backlog.items)]

    bots = [threading.Thread(target=trade, args=(name,)) for name in ("ann", "bob")]
    for bot in bots:
        bot.start()
    rng = random.Random(0)
    try:
        for _ in range(50):
            sent, deadline = sum(map(len, handles.values())), time.monotonic() + 60
            while sum(map(len, handles.values())) < sent + 60:
                assert time.monotonic() < deadline
                time.sleep(0.001)
            time.sleep(rng.uniform(0, 0.01))
            gateway.stop(kill=True)
            gateway.start()
    finally:
        stop.set()
        for bot in bots:
            bot.join()
    gateway.stop(kill=True)

    stored = {name: [] for name in handles}
    with reading_journal(gateway.data, print) as journal:
        for record in records(journal):
            for chunk in record.private:
                stored[chunk.name] += decode_events(chunk.events)
    for name, events in stored.items():
        assert events[: len(told[name])] == told[name]
        assert Counter(e.order for e in events if isinstance(e, Accepted)) == Counter(h.id for h in handles[name])
        assert all(handle.error is None for handle in handles[name])
    assert "Verified" in matchgate("replay", gateway.data, "--verify").stdout
