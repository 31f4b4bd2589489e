"""The work of `matchgate admin`."""

import tomllib
from pathlib import Path
from typing import Any

import msgspec

from matchgate.cli.common.accounts import log_in, show_account
from matchgate.cli.common.output import say, show_table
from matchgate.clients.orders import checked
from matchgate.protocol.codec import DECODE_ERRORS, in_plain_words
from matchgate.protocol.commands import OperatorCommand
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.replies import Status
from matchgate.protocol.requests import GetStatus, SaveSnapshot

_ANSWER_S = 120.0  # A snapshot, a hash or an auction of a large venue takes a while.


def parse_settings(pairs: list[str]) -> dict[str, Any]:
    """Values are TOML, but quotes may be left off text, and brackets off a list: outcomes=A,B,C."""
    settings: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{pair!r} should look like KEY=VALUE")
        read = str if name in ("outcomes", "variables") else _value
        value = [read(part) for part in text.split(",")] if "," in text and text[0] not in "[{\"'" else _value(text)
        table, dot, inner = name.partition(".")
        if dot and isinstance(settings.setdefault(table, {}), dict):
            settings[table][inner] = value
        else:
            settings[name] = value
    return settings


def _value(text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    # A number stays text wherever a float or a 64-bit integer would lose some of it.
    if (isinstance(value, float) and len(text) > 15) or (isinstance(value, int) and abs(value) >= 2**63):
        return text
    return value


class Operator:
    def __init__(self, orders: str | None, key: Path | None) -> None:
        self._client = log_in(None if key else "operator", orders, key, "operator")
        self._client._timeout = _ANSWER_S

    def _run(self, kind: str, **fields: Any) -> int:
        """Returns how many orders the command cancelled."""
        try:
            command = msgspec.convert({**fields, "type": kind}, OperatorCommand)
        except DECODE_ERRORS as error:
            raise InputError(in_plain_words(str(error))) from None
        self._client._send(checked(command)).wait()
        return sum(getattr(event, "count", 0) for event, _ in list(self._client._session.backlog.items))

    def give(self, kind: str, done: str, **fields: Any) -> None:
        with self._client:
            if "spec" in fields:
                fields["spec"] = parse_settings(fields["spec"])
            closed = self._run(kind, **fields)
        say(f"{done}{f'; {closed:,} open orders ended' if closed else ''}.")

    def fund(self, account: str, settings: list[str]) -> None:
        with self._client:
            amounts = parse_settings(settings)
            if not amounts or amounts.keys() - {"cash", "positions"}:
                raise InputError("give cash=AMOUNT, positions.MARKET=QTY, or both")
            self._run("fund", name=account, **amounts)
            show_account(self._client, account, with_orders=False)

    def show_account(self, account: str) -> None:
        with self._client:
            show_account(self._client, account)

    def revoke(self, whose: str) -> None:
        with self._client:
            keys = self._client._request(GetStatus()).keys
            chosen = [key for key in keys if whose in (key["account"], key["key_id"])]
            if not chosen:
                raise InputError(f"the gateway has no key of {whose!r}{suggest(whose, {k['account'] for k in keys})}")
            for key in chosen:
                self._run("revoke", key_id=key["key_id"])
                say(f"The {key['role']} key of {key['account']} is revoked. Its open orders stay.")

    def save_snapshot(self) -> None:
        with self._client:
            say(f"Saved a snapshot at record {self._client._request(SaveSnapshot()).record:,}.")

    def show_status(self, as_json: bool) -> None:
        with self._client:
            status: Status = self._client._request(GetStatus())
        if as_json:
            fields = msgspec.structs.asdict(status)
            print(msgspec.json.encode({name: fields[name] for name in fields if name != "request"}).decode())
            return
        say(f"{status.commands:,} commands in {status.record:,} records; last snapshot at record {status.snapshot:,}")
        say(f"{status.accounts:,} accounts, {status.sessions:,} sessions, {status.open_orders:,} open orders")
        say(f"state hash {status.hash}\n")
        common = ("kind", "phase", "last_price", "cash", "fees")
        rows = [(name, *(market[field] for field in common)) for name, market in status.markets.items()]
        show_table(("market", "kind", "phase", "last price", "market's cash", "fees"), rows, left=3)
        for name, market in status.markets.items():
            shown = {field: value for field, value in market.items() if value is not None}
            if own := [f"{field} {value}" for field, value in shown.items() if field not in (*common, "seq")]:
                say(f"{name}: {', '.join(own)}")
        if status.keys:
            say()
            rows = [(k["account"], k["role"], k["key_id"], "revoked" if k["revoked"] else "") for k in status.keys]
            show_table(("account", "role", "key id", ""), rows, left=4)
