"""An operator's connection to a running gateway."""

from collections.abc import Mapping
from typing import Any, Self

import msgspec
from msgspec import Struct

from matchgate.admin.statement import Statement, statement_of
from matchgate.clients.blocking import Client
from matchgate.clients.connection.link import Endpoints, KeyFile
from matchgate.clients.orders import checked
from matchgate.jobs import Fields, job, with_decimals
from matchgate.protocol.codec import DECODE_ERRORS, in_plain_words
from matchgate.protocol.commands import OperatorCommand
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.requests import GetStatus, SaveSnapshot
from matchgate.protocol.units import Number

_CONNECT_S = 3.0  # An operator should hear of an absent gateway soon.
_ANSWER_S = 120.0  # A snapshot, a hash or an auction of a large venue takes a while.
_AMOUNTS = ("last_price", "cash", "fees")
MARKET_COLUMNS = ("kind", "phase", *_AMOUNTS)  # What every kind of market has.


class Applied(Fields, Struct, frozen=True, kw_only=True):
    """A change that the gateway has made and journalled. `orders_ended` counts the open orders that it ended."""

    orders_ended: int

    def rows(self) -> list[dict[str, Any]]:
        return [msgspec.structs.asdict(self)]


class VenueStatus(Fields, Struct, frozen=True, kw_only=True):
    """The state of a running venue, with the fields that `matchgate admin status --json` prints."""

    record: int  # The number of the journal's last record.
    snapshot: int  # The record at which the last snapshot was taken.
    commands: int
    state_hash: str = msgspec.field(name="hash")  # Its name in JSON and on the wire.
    sessions: int
    accounts: int
    open_orders: int
    markets: dict[str, dict[str, Any]]
    keys: list[dict[str, Any]]  # account, role, key_id, revoked

    def rows(self) -> list[dict[str, Any]]:
        """One row for each market, with the figures that all kinds share."""
        return [
            with_decimals({"market": name, **{column: market[column] for column in MARKET_COLUMNS}}, _AMOUNTS)
            for name, market in self.markets.items()
        ]

    def __repr__(self) -> str:
        return (
            f"<VenueStatus at record {self.record:,}: {len(self.markets):,} markets, {self.accounts:,} accounts, "
            f"{self.open_orders:,} open orders, state hash {self.state_hash}>"
        )


class Operator:
    """A connection with a method for each subcommand of `matchgate admin`. It logs in at once.

    `endpoint` and `key` are as for a Client. Each method waits for its answer, and raises RejectedError if refused.
    """

    @job
    def __init__(self, endpoint: Endpoints = None, *, key: KeyFile = None) -> None:
        self._client = Client(None if key else "operator", endpoint, key=key, role="operator", timeout=_CONNECT_S)
        self._client._timeout = _ANSWER_S

    def status(self) -> VenueStatus:
        """The markets, the journal and the keys."""
        reply = self._client._request(GetStatus())
        return VenueStatus(
            **{field.name: getattr(reply, field.encode_name) for field in msgspec.structs.fields(VenueStatus)}
        )

    @job
    def add_market(self, market: str, /, **settings: Any) -> Applied:
        """Open a new market. The settings are those of its table in a venue file."""
        return self._run("add_market", market=market, spec=settings)

    @job
    def halt(self, market: str) -> Applied:
        """Stop trading. Orders stay, and can be cancelled."""
        return self._run("set_phase", market=market, phase="halted")

    @job
    def auction(self, market: str) -> Applied:
        """Collect orders without matching, until `resume` or `close_market`."""
        return self._run("set_phase", market=market, phase="auction")

    @job
    def resume(self, market: str) -> Applied:
        """Run any pending auction, and trade again."""
        return self._run("set_phase", market=market, phase="open")

    @job
    def close_market(self, market: str) -> Applied:
        """Run any pending auction, and stop trading."""
        return self._run("set_phase", market=market, phase="closed")

    @job
    def resolve(self, market: str, outcome: str, /) -> Applied:
        """Settle a prediction market on its outcome."""
        return self._run("resolve", market=market, outcome=outcome)

    @job
    def void(self, market: str) -> Applied:
        """End a prediction market without an outcome."""
        return self._run("void", market=market)

    @job
    def add_account(self, account: str, /, **settings: Any) -> Applied:
        """Open a funded account. The settings are those of its table in a venue file."""
        return self._run("add_account", name=account, spec=settings)

    @job
    def fund(
        self, account: str, *, cash: Number | None = None, positions: Mapping[str, Number] | None = None
    ) -> Statement:
        """Deposit, or withdraw with a negative amount. Returns the account as it then stands."""
        amounts = {name: given for name, given in (("cash", cash), ("positions", positions)) if given is not None}
        if not amounts:
            raise InputError("give cash, positions, or both")
        self._run("fund", name=account, **amounts)
        return self.account(account)

    @job
    def account(self, account: str) -> Statement:
        """Anyone's cash, positions and open orders."""
        return statement_of(self._client, account)

    @job
    def cancel_orders(self, account: str) -> Applied:
        """Cancel all of an account's orders."""
        return self._run("cancel_account", name=account)

    @job
    def revoke(self, account_or_key_id: str, /) -> list[dict[str, Any]]:
        """Revoke a key by its id, or all of an account's, for good. Returns those keys, as `status` lists them."""
        keys = self.status().keys
        chosen = [key for key in keys if account_or_key_id in (key["account"], key["key_id"])]
        if not chosen:
            hint = suggest(account_or_key_id, {key["account"] for key in keys})
            raise InputError(f"the gateway has no key of {account_or_key_id!r}{hint}")
        # Revoking this connection's own key ends it. So all go in one batch, and operators' keys go last in case a
        # busy gateway splits the batch.
        in_order = sorted(chosen, key=lambda key: key["role"] == "operator")
        with self._client.batch():
            receipts = [self._client._send(_command("revoke", key_id=key["key_id"])) for key in in_order]
        for receipt in receipts:
            receipt.wait()
        return [key | {"revoked": True} for key in chosen]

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

    def _run(self, kind: str, **fields: Any) -> Applied:
        command = _command(kind, **fields)
        received = self._client._session.backlog.items
        received.clear()  # So that only the answer to this command is counted.
        self._client._send(command).wait()
        return Applied(orders_ended=sum(getattr(event, "count", 0) for event, _ in list(received)))


def _command(kind: str, **fields: Any) -> Any:
    try:
        command = msgspec.convert({**fields, "type": kind}, OperatorCommand)
    except DECODE_ERRORS as error:
        raise InputError(in_plain_words(str(error))) from None
    return checked(command)
