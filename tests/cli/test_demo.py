import fcntl
import os
import pty
import re
import signal
import socket
import struct
import subprocess
import termios
from contextlib import suppress

import pytest

from support.program import PROGRAM, eventually, matchgate


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_the_demo_trades_every_kind_of_market_and_verifies_itself(tmp_path):
    (tmp_path / "tmp").mkdir()
    said = matchgate("demo", "--seconds", 6, cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path / "tmp")}).stdout
    for market in ("AAPL +book", "POWER +clearing", "RACE +prediction"):
        assert re.search(rf"^{market} +[1-9]", said, re.M)
    assert re.search(r"gateway (\w{32})\n  replay  \1", said) and "vwap-seller did" in said and "\x1b" not in said
    assert not listens(int(re.search(r"127.0.0.1:(\d+)", said)[1]))
    assert list(tmp_path.rglob("*")) == [tmp_path / "tmp"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_gateway_behind(how, tmp_path):
    env = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*PROGRAM, "demo", "--seconds", "200"], stdout=subprocess.PIPE, text=True, env=env) as demo:
        port = int(re.search(r"127.0.0.1:(\d+)", demo.stdout.readline())[1])
        assert listens(port)
        demo.send_signal(how)
        assert ("Verified" in demo.communicate(timeout=60)[0]) == (how == signal.SIGINT)
    eventually(lambda: not listens(port))


@pytest.mark.parametrize(("columns", "rows"), [(80, 24), (200, 60), (20, 5)])
def test_the_screen_fills_a_terminal_of_any_size(gateway, columns, rows):
    with gateway.client("alice") as alice:
        alice.buy("AAPL", 1234, "24.05"), alice.sell("AAPL", 50, "24.09"), alice.sell("AAPL", 4)
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
    env = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")} | {"TERM": "xterm"}
    command = [*PROGRAM, "watch", "--seconds", "0.5", "--orders", gateway.orders_endpoint]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, env=env) as watch:
        os.close(theirs)
        output = b""
        with suppress(OSError):
            while data := os.read(ours, 1 << 16):
                output += data
    os.close(ours)
    lines = re.sub(r"\x1b\[[?\d;]*\w", "", output.decode().rpartition("\x1b[H")[2]).splitlines()
    assert watch.returncode == 0 and len(lines) == rows and max(map(len, lines)) == columns
    if columns >= 80:
        for figure in (r"24\.05 +1,230", "spread 0.04", r"A +50\.0%", "waiting to buy"):
            assert re.search(figure, "\n".join(lines))
