"""A stream's location is read as it was meant, and its password is never shown."""

import copy
import dataclasses
import pickle
import traceback
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from matchgate import InputError, admin
from matchgate.arguments import conform
from matchgate.backtest import backtest
from matchgate.backtest.recipes import Settings
from matchgate.cli import build_app, main
from matchgate.locations import Location
from matchgate.replay import replay, send
from matchgate.serve import serve
from matchgate.studies import compare, study

MALFORMED = [
    "nats://me:hunter2@127.0.0.1",
    "nats://me:hunter2/venue",
    "nats://me:hunter2@127.0.0.1:99999/venue",
    "nats://127.0.0.1/venue?password=hunter2",
    "nats:/me:hunter2@127.0.0.1/venue",
    "nats//me:hunter2@127.0.0.1/venue",
    " nats://me:hunter2@127.0.0.1/venue",
    "nast://me:hunter2@127.0.0.1/venue",
    "wss://hunter2@127.0.0.1/venue",
    "TLS://me:hunter2\n@127.0.0.1/a.b",
]


@given(st.text("ab1/@#,?%:=& ", max_size=12))
def test_a_password_is_taken_as_written(password):
    address = Location(f"nats://me:x{password}x@a:1,[::1]:2/venue?creds=/keys/me@a/x&monitor=8").address()
    assert (address.login.reveal(), address.hosts, address.name) == (f"me:x{password}x", ("a:1", "[::1]:2"), "venue")
    assert (address.creds, address.monitors) == ("/keys/me@a/x", ("a:8", "[::1]:8"))


@pytest.mark.parametrize("text", ["nats://a/venue?creds=/keys/me@work/file", "nats://a/venue?", "nats://a/venue?x="])
def test_options_are_not_taken_for_a_login(text):
    assert str(Location(text)) == "nats://a/venue" and not Location(text).address().login.reveal()


@pytest.mark.parametrize("text", ["nats", "tls/data", "me@work/a:b", "./nats://x", "ipc://@gateway", "tcp://a:1"])
def test_other_names_are_left_alone(text):
    assert not Location(text).is_stream and str(Location(text)) == text


@pytest.mark.parametrize("text", ["nats://me:hunter2@a/venue", "NATS://hunter2@a/venue", *MALFORMED])
def test_no_form_of_a_location_shows_its_password(text):
    forms = [Location(text), Location(Path(text)), copy.copy(Location(text))]
    if text not in MALFORMED:
        forms += [address := Location(text).address(), dataclasses.asdict(address), vars(address)]
    for form in forms:
        assert "hunter2" not in f"{form} {form!r} {[form]} {pickle.dumps(form)}"


@pytest.mark.parametrize("text", MALFORMED)
def test_no_function_repeats_a_malformed_location(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = [replay, backtest, compare, study, admin.inspect, admin.init, serve, lambda it: admin.copy(it, "new")]
    calls += [lambda it: replay([it]), lambda it: send("log", it), lambda it: serve("data", venue=it)]
    for call in calls:
        with pytest.raises(InputError) as caught:
            call(text)
        assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert not list(tmp_path.iterdir())


def test_a_strategys_own_setting_may_be_any_url():
    settings = {"db": "postgres://me:word@127.0.0.1/db"}
    assert conform("settings", settings, Settings) == settings


def command_names():
    app = build_app()
    return [command.name for command in app.registered_commands] + [group.name for group in app.registered_groups]


@pytest.mark.parametrize("command", [*command_names(), "--version=", ""])
def test_no_usage_error_repeats_a_password(command, monkeypatch, capfd):
    url = "NATS://me:hunter2@127.0.0.1/venue"
    for arguments in ([url] * 5 + ["--no-such"], [f"--help={url}"], [url, url, url, url, url, "--seconds", url]):
        monkeypatch.setattr("sys.argv", ["matchgate", *filter(None, [command]), *arguments])
        with pytest.raises(SystemExit, match="2"):
            main()
        said = "".join(capfd.readouterr())
        assert "Error" in said and "hunter2" not in said


def test_a_stream_whose_scheme_was_forgotten_is_no_path():
    location = Location("me:hunter2@127.0.0.1:4222/venue?replicas=1")
    assert location.is_stream and "hunter2" not in str(location)
    assert not Location("backups/12:30@home:1/data").is_stream
