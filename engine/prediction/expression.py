"""Reads an event such as `OH and not (PA or FL)` as the set of outcomes in which it happens.

    event  = term {"or" term}
    term   = factor {"and" factor}
    factor = {"not"} (name | "(" event ")")

A set of outcomes is an integer, with one bit for each.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from matchgate.protocol import reasons
from matchgate.protocol.errors import RejectedError, suggest
from matchgate.protocol.limits import MAX_EXPRESSION

MAX_DEPTH = 32

_KEYWORDS = ("and", "or", "not")
_TOKEN = re.compile(r'"[^"]*"?|[()]|[^\s()"]+')


class Token(NamedTuple):
    """`kind` is a keyword, a bracket, "name" or "end"."""

    kind: str
    text: str
    start: int


def tokens(text: str, names: Mapping[str, object]) -> list[Token]:
    """Words in a row are one name. `OR` is a keyword unless it is a name, and a quoted name is never one."""
    if len(text) > MAX_EXPRESSION:
        raise RejectedError(reasons.BAD_EVENT, f"an event may have at most {MAX_EXPRESSION:,} characters")
    found: list[Token] = []
    after_word = False
    for match in _TOKEN.finditer(text):
        word, start = match[0], match.start()
        is_word = False
        if word[0] == '"':
            if len(word) < 2 or word[-1] != '"':
                raise RejectedError(reasons.BAD_EVENT, f"the quote at character {start + 1} is never closed")
            found.append(Token("name", word[1:-1], start))
        elif word in ("(", ")", *_KEYWORDS) or (word.lower() in _KEYWORDS and word not in names):
            found.append(Token(word.lower(), word, start))
        else:
            is_word = True
            first = found.pop().start if after_word else start
            found.append(Token("name", text[first : match.end()], first))
        after_word = is_word
    return [*found, Token("end", "", len(text))]


def outcomes_of(text: str, names: Mapping[str, int], everything: int) -> int:
    """`names` gives the set of each name, and `everything` has every outcome. Raises RejectedError."""
    if text in names:
        return names[text]
    parser = _Parser(tokens(text, names), names, everything)
    found = parser.event(0)
    parser.expect("end", "`and`, `or` or the end")
    return found


def quoted(name: str) -> str:
    """The name as an event has to spell it."""
    plain = all(token.kind in ("name", "end") for token in tokens(name, {name: 0}))
    return name if plain else f'"{name}"'


class _Parser:
    def __init__(self, words: list[Token], names: Mapping[str, int], everything: int) -> None:
        self._ahead = words[::-1]
        self._names = names
        self._everything = everything

    def event(self, depth: int) -> int:
        found = self._term(depth)
        while self._take("or"):
            found |= self._term(depth)
        return found

    def _term(self, depth: int) -> int:
        found = self._factor(depth)
        while self._take("and"):
            found &= self._factor(depth)
        return found

    def _factor(self, depth: int) -> int:
        flip = 0
        while self._take("not"):
            flip ^= self._everything
        if self._take("("):
            if depth >= MAX_DEPTH:
                raise RejectedError(reasons.BAD_EVENT, f"brackets may nest at most {MAX_DEPTH} deep")
            found = self.event(depth + 1)
            self.expect(")", "`and`, `or` or `)`")
            return found ^ flip
        name = self.expect("name", "a name, `not` or `(`").text
        if name not in self._names:
            raise self._unknown(name)
        return self._names[name] ^ flip

    def _unknown(self, name: str) -> RejectedError:
        parts = re.split(r"[\s&|!~]+", name)
        if len(parts) > 1 and all(part in self._names or not part for part in parts):
            return RejectedError(reasons.BAD_EVENT, f"in {name[:80]!r}, join names with `and`, `or` and `not`")
        return RejectedError(reasons.UNKNOWN_OUTCOME, f"nothing is named {name[:80]!r}{suggest(name, self._names)}")

    def _take(self, kind: str) -> bool:
        if self._ahead[-1].kind != kind:
            return False
        self._ahead.pop()
        return True

    def expect(self, kind: str, wanted: str) -> Token:
        token = self._ahead.pop()
        if token.kind != kind:
            found = "the event ends" if token.kind == "end" else f"found {token.text[:80]!r}"
            raise RejectedError(reasons.BAD_EVENT, f"expected {wanted} at character {token.start + 1}, but {found}")
        return token
