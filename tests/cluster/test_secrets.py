"""Every command that is given a stream keeps its password out of its output and its files."""

import json
import pickle
import subprocess

import pytest

from matchgate.backtest import backtest
from matchgate.local import LocalGateway
from support.nats import Alone
from support.program import PROGRAM

LOGIN = "me:hunter2/@#hunter2"
VENUE = "".join(f'[markets.{name}]\nkind = "book"\ntick = "1"\n' for name in ("AAPL", "MSFT"))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its stream has orders in two markets, which makes a backtest warn."""
    settings = f'authorization {{ user: me, password: "{LOGIN[3:]}" }}'
    with Alone(tmp_path_factory.mktemp("nats"), settings) as server:
        gateway = LocalGateway(VENUE, data=server.url(LOGIN))
        with gateway, gateway.client("a", timeout=60) as a, gateway.client("b", timeout=60) as b:
            for _ in range(2):
                a.sell("AAPL", 10, 5).wait()
                b.buy("AAPL", 5, 5).wait()
            a.sell("MSFT", 1, 5).wait()
            assert "hunter2" not in gateway.log()
        yield server


def test_no_command_shows_the_password(server, gateway, tmp_path):
    url, shown = server.url(LOGIN), f"nats://127.0.0.1:{server.port}/venue"
    folder, orders = tmp_path / "work", ["--orders", gateway.orders_endpoint]
    folder.mkdir()

    def said(*arguments, status=0):
        done = subprocess.run([*PROGRAM, *arguments], cwd=folder, capture_output=True, text=True, timeout=240)
        output = done.stdout + done.stderr
        assert done.returncode == status and "hunter2" not in output and "Traceback" not in output, output
        return output

    report = said("backtest", url, "--algo", "twap", "--json", "--html", "report.html", "--csv", "days.csv")
    assert f"warning: {shown}: trading AAPL" in report and json.dumps(shown) in report
    said("replay", url.replace("nats", "NATS"), "--json", "--export", "events.csv")
    said("replay", url, "--send", gateway.orders_endpoint)
    assert shown in said("run", "twap", "AAPL", "--account=c", "--buy=1", "--seconds=0.2", f"--history={url}", *orders)
    said("copy", url, "copied")
    assert "/saved has the venue" in said("inspect", "copied", "--salvage", server.url(LOGIN, name="saved"))
    assert "refuses the login" in said("copy", url, server.url("me:hunter2"), status=4)
    for command in ("compare", "study", "inspect", "init"):
        assert " a stream" in said(command, url, status=2)
    assert "looks like" in said("serve", "--data", url.replace("://", ":/"), status=2)
    assert shown in said("replay", url, url, status=2)
    assert "is not an endpoint" in said("account", "c", "--orders", url, status=2)

    assert {path.name for path in folder.iterdir()} == {"report.html", "days.csv", "events.csv", "copied"}
    assert not [path for path in folder.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()]


def test_a_result_does_not_hold_the_password(server):
    warnings = []
    result = backtest(server.url(LOGIN), algo="twap", on_warning=warnings.append)
    assert warnings and "hunter2" not in f"{result} {result.as_dict()} {warnings} {pickle.dumps(result)}"
