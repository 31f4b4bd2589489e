"""Who a connection is, and what it may do."""

from typing import get_args

from matchgate.engine.engine import Engine
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.sessions import Session
from matchgate.protocol import reasons
from matchgate.protocol.codec import with_checked_spec
from matchgate.protocol.commands import Command, Internal, Invalid, Operation, order_of
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.keys import Key
from matchgate.protocol.limits import MAX_ACCOUNTS, MIN_ROUTING_ID_BYTES, NAME_RULE, VERSION, Role, is_name
from matchgate.protocol.requests import Login

_RANKS = get_args(Role)


def valid_key(keyring: Keyring, engine: Engine, key_id: str) -> Key | None:
    return None if key_id in engine.revoked else keyring.all().get(key_id)


def identify(login: Login, peer: bytes, key_id: str, keyring: Keyring | None, engine: Engine) -> tuple[str, Role]:
    """The account and role of a login. With keys they come from the key; without, they are taken on trust."""
    if login.version != VERSION:
        raise RejectedError(reasons.BAD_VERSION, f"this gateway speaks version {VERSION}, not {login.version}")
    account, role = login.account, login.role or "trader"
    if keyring is not None:
        key = valid_key(keyring, engine, key_id)
        if key is None or key.account is None or key.role is None:
            raise RejectedError(reasons.UNKNOWN_KEY, "this key is unknown to the gateway, or has been revoked")
        if len(peer) < MIN_ROUTING_ID_BYTES:
            detail = f"with keys, set the socket's routing id to {MIN_ROUTING_ID_BYTES} or more random bytes"
            raise RejectedError(reasons.FORBIDDEN, detail)
        role = login.role or key.role
        if account not in (None, key.account) or _RANKS.index(role) > _RANKS.index(key.role):
            raise RejectedError(reasons.FORBIDDEN, f"this key is for the account {key.account}, as {key.role}")
        account = key.account
    if account is None or not is_name(account):
        raise RejectedError(reasons.BAD_VALUE, f"a login needs an account: {NAME_RULE}")
    if role != "operator" and not engine.sandbox:
        engine.known_account(account)
    if role != "operator" and account not in engine.accounts and len(engine.accounts) >= MAX_ACCOUNTS:
        raise RejectedError(reasons.TOO_LARGE, f"a venue has at most {MAX_ACCOUNTS:,} accounts")
    return account, role


def vet(session: Session, command: Command) -> Command:
    """The command itself, or its rejection if this trader or operator may not give it."""
    if isinstance(command, Invalid):
        return command
    if isinstance(command, Internal) or (isinstance(command, Operation) and session.role != "operator"):
        detail = f"`{command.__struct_config__.tag}` is not a command for {session.role}s"
        return Invalid(reasons.FORBIDDEN, detail, getattr(command, "id", None), order_of(command))
    if isinstance(command, Operation) and not command.id:
        return Invalid(reasons.BAD_VALUE, "missing field `id`")
    return with_checked_spec(command)
