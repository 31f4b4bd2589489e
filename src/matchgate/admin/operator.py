"""An operator's connection to a running gateway."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import msgspec
from msgspec import Struct

from matchgate.admin.statement import Statement, statement_of
from matchgate.clients.blocking import Client
from matchgate.clients.connection.link import Endpoints, KeyFile
from matchgate.clients.orders import checked
from matchgate.protocol.codec import DECODE_ERRORS, in_plain_words
from matchgate.protocol.commands import OperatorCommand
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.requests import GetStatus, SaveSnapshot
from matchgate.protocol.units import Number

_CONNECT_S = 3.0  # An operator should hear of an absent gateway soon.
_ANSWER_S = 120.0  # A snapshot, a hash or an auction of a large venue takes a while.
_MARKET_COLUMNS = ("kind", "phase", "last_price", "cash", "fees")  # What every kind of market has.


class Done(Struct, frozen=True, kw_only=True):
    """A change that the gateway has made and journalled. `orders_ended` counts the open orders that it ended."""

    orders_ended: int

    def rows(self) -> list[dict[str, Any]]:
        return [msgspec.structs.asdict(self)]


class VenueStatus(Struct, frozen=True, kw_only=True):
    """The state of a running venue, with the fields that `matchgate admin status --json` prints."""

    record: int  # The number of the journal's last record.
    snapshot: int  # The record at which the last snapshot was taken.
    commands: int
    hash: str
    sessions: int
    accounts: int
    open_orders: int
    markets: dict[str, dict[str, Any]]
    keys: list[dict[str, Any]]  # account, role, key_id, revoked

    def rows(self) -> list[dict[str, Any]]:
        """One row for each market, with the figures that all kinds share."""
        return [
            {"market": name, **{column: market[column] for column in _MARKET_COLUMNS}}
            for name, market in self.markets.items()
        ]

    def __repr__(self) -> str:
        return (
            f"<VenueStatus at record {self.record:,}: {len(self.markets):,} markets, {self.accounts:,} accounts, "
            f"{self.open_orders:,} open orders, state hash {self.hash}>"
        )


class Operator:
    """A connection with a method for each subcommand of `matchgate admin`. It logs in at once.

    `endpoint` and `key` are as for a Client. Each method waits for its answer, and raises RejectedError if refused.
    """

    def __init__(self, endpoint: Endpoints = None, *, key: KeyFile = None) -> None:
        self._client = Client(None if key else "operator", endpoint, key=key, role="operator", timeout=_CONNECT_S)
        self._client._timeout = _ANSWER_S

    def status(self) -> VenueStatus:
        """The markets, the journal and the keys."""
        reply = self._client._request(GetStatus())
        return VenueStatus(**{name: getattr(reply, name) for name in VenueStatus.__struct_fields__})

    def add_market(self, market: str, /, **settings: Any) -> Done:
        """Open a new market. The settings are those of its table in a venue file."""
        return self._run("add_market", market=market, spec=settings)

    def halt(self, market: str) -> Done:
        """Stop trading. Orders stay, and can be cancelled."""
        return self._run("set_phase", market=market, phase="halted")

    def auction(self, market: str) -> Done:
        """Collect orders without matching, until `resume` or `close_market`."""
        return self._run("set_phase", market=market, phase="auction")

    def resume(self, market: str) -> Done:
        """Run any pending auction, and trade again."""
        return self._run("set_phase", market=market, phase="open")

    def close_market(self, market: str) -> Done:
        """Run any pending auction, and stop trading."""
        return self._run("set_phase", market=market, phase="closed")

    def resolve(self, market: str, outcome: str) -> Done:
        """Settle a prediction market on its outcome."""
        return self._run("resolve", market=market, outcome=outcome)

    def void(self, market: str) -> Done:
        """End a prediction market without an outcome."""
        return self._run("void", market=market)

    def add_account(self, account: str, /, **settings: Any) -> Done:
        """Open a funded account. The settings are those of its table in a venue file."""
        return self._run("add_account", name=account, spec=settings)

    def fund(
        self, account: str, *, cash: Number | None = None, positions: Mapping[str, Number] | None = None
    ) -> Statement:
        """Deposit, or withdraw with a negative amount. Returns the account as it then stands."""
        amounts = {name: given for name, given in (("cash", cash), ("positions", positions)) if given is not None}
        if not amounts:
            raise InputError("give cash, positions, or both")
        self._run("fund", name=account, **amounts)
        return self.account(account)

    def account(self, account: str) -> Statement:
        """Anyone's cash, positions and open orders."""
        return statement_of(self._client, account)

    def cancel_orders(self, account: str) -> Done:
        """Cancel all of an account's orders."""
        return self._run("cancel_account", name=account)

    def revoke(
        self, whose: str, *, on_revoked: Callable[[dict[str, Any]], object] | None = None
    ) -> list[dict[str, Any]]:
        """Revoke a key by its id, or all of an account's, for good. Returns those keys, as `status` lists them.

        They are revoked one by one. `on_revoked` hears of each, even if a later one fails.
        """
        keys = self.status().keys
        chosen = [key for key in keys if whose in (key["account"], key["key_id"])]
        if not chosen:
            raise InputError(f"the gateway has no key of {whose!r}{suggest(whose, {key['account'] for key in keys})}")
        for key in chosen:
            self._run("revoke", key_id=key["key_id"])
            key["revoked"] = True
            if on_revoked:
                on_revoked(key)
        return chosen

    def snapshot(self) -> int:
        """Save a snapshot now. Returns the number of the record that it stands at."""
        record: int = self._client._request(SaveSnapshot()).record
        return record

    def close(self) -> None:
        """Log out. To close a market, see `close_market`."""
        self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, kind: str, **fields: Any) -> Done:
        try:
            command = msgspec.convert({**fields, "type": kind}, OperatorCommand)
        except DECODE_ERRORS as error:
            raise InputError(in_plain_words(str(error))) from None
        received = self._client._session.backlog.items
        received.clear()  # So that only the answer to this command is counted.
        self._client._send(checked(command)).wait()
        return Done(orders_ended=sum(getattr(event, "count", 0) for event, _ in list(received)))
