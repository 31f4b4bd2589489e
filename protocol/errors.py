"""The errors that a user can cause or meet. Each message names the cause."""

from collections.abc import Iterable

MAX_DETAIL = 400


class MatchgateError(Exception):
    """The base of every error that matchgate raises on purpose."""

    exit_code = 1


class InputError(MatchgateError, ValueError):
    """A value, option or file that cannot be used as it is."""

    exit_code = 2


class RejectedError(MatchgateError):
    """The venue refused a command or request. `reason` is stable; `detail` is for people."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail[:MAX_DETAIL]

    def __str__(self) -> str:
        return f"{self.detail} ({self.reason})"


class GatewayUnavailableError(MatchgateError, ConnectionError):
    """No gateway answers, or the client can no longer use the one that does."""

    exit_code = 3


class OutcomeUnknownError(MatchgateError, TimeoutError):
    """No answer came in time. The command may have run, or may still run."""

    exit_code = 3


def suggest(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message about a name that is not among `known`."""
    import difflib

    names = sorted(known)
    by_folded = {name.casefold(): name for name in names[:200]}
    if close := difflib.get_close_matches(word[:100].casefold(), by_folded, n=1):
        return f"; did you mean {by_folded[close[0]]!r}?"
    if not names:
        return ""
    return f"; known: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}"
