"""A venue's markets and accounts, found by name. The engine is a registry that also runs commands."""

from itertools import islice

from matchgate.engine.accounts import Account, Holding
from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.engine.stream import Stream
from matchgate.protocol import reasons
from matchgate.protocol.errors import RejectedError

_ROW_WORK = 3  # An account or a holding has long integers to spell out.


class Registry:
    """`revoked` has the ids of the keys that may no longer log in, and `commands` counts all that were run."""

    def __init__(self) -> None:
        self.context = Context()
        self.markets: dict[str, Market] = {}
        self.accounts: dict[str, Account] = {}
        self.sandbox = True
        self.venue_id = ""
        self.revoked: list[str] = []
        self.commands = 0
        self.paused_in: dict[str, Market] = {}  # The market in which each account's own command is paused, if one is.
        self._holdings = 0

    def size(self) -> int:
        """About how much work it is to write out the whole state, in the unit of `Context.require`."""
        return _ROW_WORK * (len(self.accounts) + self._holdings) + sum([m.size() for m in self.markets.values()])

    def account(self, name: str) -> Account:
        """Every name gets an account, so that it can be answered. Only some accounts may trade."""
        account = self.accounts.get(name)
        if account is None:
            account = Account(name, Stream(name, self.context.account_streams), self.sandbox)
            self.accounts[name] = account
        return account

    def peek(self, name: str) -> Account:
        """The account as it is, or as it would start. Unlike `account`, this changes nothing."""
        return self.accounts.get(name) or Account(name, Stream(name, []), self.sandbox)

    def known_account(self, name: str) -> Account:
        """An account that may trade."""
        account = self.accounts.get(name)
        if account is None or not (account.spec or account.unlimited):
            raise RejectedError(reasons.UNKNOWN_ACCOUNT, f"this venue has no account named {name!r}")
        return account

    def market(self, name: str) -> Market:
        market = self.markets.get(name)
        if market is None:  # A frame can hold thousands of these, so the hint must cost next to nothing.
            known = [name.upper()] if name.upper() in self.markets else list(islice(self.markets, 6))
            hint = f"; try {', '.join(known)}" if known else ""
            raise RejectedError(reasons.UNKNOWN_MARKET, f"no market is named {name!r}{hint}")
        return market

    def holding(self, account: Account, market_name: str) -> Holding:
        holding = account.holdings.get(market_name)
        if holding is None:
            holding = Holding(account, self.market(market_name))
            account.holdings[market_name] = holding
            self._holdings += 1
        return holding

    def spend_id(self, account: Account, command_id: int) -> None:
        if command_id <= account.last_id:
            detail = f"id {command_id} is not above the last one, {account.last_id}; nothing was done"
            raise RejectedError(reasons.DUPLICATE_ID, detail)
        account.last_id = command_id
