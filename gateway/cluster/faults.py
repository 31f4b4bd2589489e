"""Says what an error of the NATS client means, and tells a server that refuses from servers that do not answer."""

import re
import ssl

from matchgate.extras import need
from matchgate.gateway.journal.interface import UnavailableError
from matchgate.locations.address import Address
from matchgate.protocol.errors import InputError, MatchgateError

nats = need("nats", "cluster", "a journal on NATS")

# JetStream's error codes.
_NOT_ENABLED = (10039, 10076)  # For the account, or for the server.
_LIMITS = (10002, 10023, 10026, 10027, 10028, 10047, 10077)  # On bytes, messages, streams or consumers.
_NO_PEERS = 10005
_NOT_CLUSTERED = 10074
_BAD_REQUEST = 400  # A status, shared by many codes.

BAD_LOGIN = "NATS refuses the login"
NO_JETSTREAM = "JetStream is not enabled"
TOO_FEW_SERVERS = "NATS has too few servers with room for the stream"
_BAD_TLS = "TLS with NATS fails"
_CLIENT_CERTIFICATE = "the server wants a client certificate that it trusts; check ?cert=FILE&key=FILE"


class RefusedError(UnavailableError):
    """NATS answers, and says no. Somebody must change a setting, after which a retry works.

    `fault` names the kind of trouble, and is fit to tell a trader. The message adds what an operator needs.
    """

    def __init__(self, address: Address, fault: str, detail: str) -> None:
        super().__init__(address, fault, detail)
        self.fault = fault

    def __str__(self) -> str:
        return "{!r}: {}: {}".format(*self.args)


def of_connecting(address: Address, error: BaseException, wants_certificate: bool = False) -> UnavailableError:
    """Why a connection could not be made, or has ended."""
    said = _words(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        hint = "it must name the host, and a private CA needs ?ca=FILE"
        return RefusedError(address, _BAD_TLS, f"the server's certificate is refused ({error.verify_message}); {hint}")
    if isinstance(error, nats.errors.SecureConnWantedError):
        return RefusedError(address, _BAD_TLS, "the server does not offer TLS, so no login was sent")
    if re.search("authorization|authentication (expired|revoked)", said, re.IGNORECASE):
        return RefusedError(address, BAD_LOGIN, f"{said}; check the user and password, the token or the creds file")
    if re.search("maximum .*exceeded", said, re.IGNORECASE):
        return RefusedError(address, "a limit of NATS is reached", said)
    # Under TLS 1.3, a server that dislikes our certificate hangs up after the handshake, and its reason may be lost.
    if wants_certificate and isinstance(error, ssl.SSLError | ConnectionError):
        return RefusedError(address, _BAD_TLS, _CLIENT_CERTIFICATE)
    if isinstance(error, ssl.SSLError):
        return RefusedError(address, _BAD_TLS, said)
    return UnavailableError(f"cannot reach {address!r}: {said}")


def of_permission(address: Address, error: BaseException) -> RefusedError | None:
    """The refusal, if the error is about a permission. The client has put its subject in lower case."""
    found = re.search(r'permissions violation for (publish|subscription) to "([^"]*)', str(error), re.IGNORECASE)
    if found is None:
        return None
    verb = "publish" if found[1].lower() == "publish" else "subscribe"
    subject = "_INBOX.>" if found[2].lower().startswith("_inbox.") else found[2]  # Each inbox has a random name.
    return RefusedError(address, "NATS denies a permission", f"the user may not {verb} to {subject}")


def of_request(address: Address, error: BaseException) -> MatchgateError:
    """Why a request to JetStream failed."""
    code, said = getattr(error, "err_code", None), _words(error)
    if code == _NOT_CLUSTERED:
        return InputError(f"{address!r} is one server; add ?replicas=1 to do without copies")
    if code in _NOT_ENABLED:
        return no_jetstream(address)
    if code == _NO_PEERS:
        return RefusedError(address, TOO_FEW_SERVERS, f"{said}; start {address.replicas}, or lower ?replicas=")
    if code in _LIMITS:
        return RefusedError(address, "a limit of NATS is reached", f"{said}; raise the limit, or make room")
    if code and getattr(error, "code", None) == _BAD_REQUEST:
        return RefusedError(address, "NATS refuses a request", said)
    return UnavailableError(f"{address!r}: {said}")


def no_jetstream(address: Address) -> RefusedError:
    return RefusedError(address, NO_JETSTREAM, "turn on `jetstream` for the server, and for the user's account")


def _words(error: BaseException) -> str:
    text = getattr(error, "description", None) or str(error).removeprefix("nats: ").strip("'")
    return text or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)
