from decimal import Decimal

import pytest

from matchgate.protocol.feed import Trade
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.replay.runner import Replay
from support.program import matchgate


def files(data, folder):
    return (next((data / "lobster" / folder).glob(f"*{part}*")) for part in ("message", "orderbook"))


def test_an_hour_of_nasdaq_gives_the_reference_figures(data):
    messages, book = files(data, "AAPL_1h")
    said = matchgate("replay", messages, "--check", book).stdout
    for figure in (
        "91,997 messages; 84 name orders",
        "on 91,700 of 91,997 rows",
        "Of 4,055 visible executions of known orders, 4,031 filled",
        "533,629 shares, at a VWAP of 585.9729",
    ):
        assert figure in said
    assert "rejected" not in said


def test_the_hour_over_tcp_gives_a_subscriber_the_trades_of_the_offline_replay(data, gateway):
    messages, _ = files(data, "AAPL_1h")
    replay = Replay()
    with Source(messages, pytest.fail) as source:
        batches = replay.run_steps(open_log(source, replay.units_of, Dialect()).steps)
        offline = [event for _, public in batches for event in public.get("AAPL", ()) if isinstance(event, Trade)]
    with gateway.feed("AAPL", channel="trades", timeout=60) as feed:
        assert "rejected" not in matchgate("replay", messages, "--send", gateway.orders_endpoint).stdout
        feed.sync()
        live = [(trade.seq, trade.price, trade.qty, trade.side) for trade in feed.trades(timeout=0)]
    assert live == [(t.seq, t.price * Decimal("0.01"), t.qty, t.side) for t in offline] and len(live) == 4_031
    assert "(compiled)" in matchgate("--version").stdout


def test_a_spreadsheets_copy_replays_like_the_original(data):
    original, copy = (matchgate("replay", next(files(data, name))) for name in ("AMZN_1_day", "AMZN_1_day_spreadsheet"))
    assert original.stdout.splitlines()[1:] == copy.stdout.splitlines()[1:]
    assert "level-1 file" in copy.stderr


def test_a_book_file_of_another_length_is_refused(data):
    head, head_book = files(data, "AAPL_50_head")
    assert "All 50 levels" in matchgate("replay", head, "--check", head_book).stdout
    assert "goes on after" in matchgate("replay", head, "--check", list(files(data, "AAPL_1h"))[1], status=2).stderr


def test_where_the_exchange_skips_the_queue_the_record_is_followed(tmp_path):
    rows = ["1,1,11,10,1000000,-1", "2,1,12,10,1000000,-1", "3,4,12,10,1000000,-1", "4,4,11,4,1000000,-1"]
    (tmp_path / "messages.csv").write_text("\n".join(rows))
    (tmp_path / "book.csv").write_text("\n".join(f"1000000,{size},-9999999999,0" for size in (10, 20, 10, 6)))
    said = matchgate("replay", tmp_path / "messages.csv", "--check", tmp_path / "book.csv").stdout
    assert "Of 2 visible executions of known orders, 1 filled" in said and "on 4 of 4 rows" in said
