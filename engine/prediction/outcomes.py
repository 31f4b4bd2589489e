"""A market's outcomes and prior, and what each bundle or event pays on them."""

import math
from collections.abc import Generator, Mapping, Sequence
from decimal import MAX_PREC, Context, Decimal
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple, TypeVar

from matchgate.engine.prediction.effort import Effort
from matchgate.engine.prediction.expression import outcomes_of, quoted
from matchgate.engine.prediction.settings import PredictionSpec
from matchgate.protocol import reasons
from matchgate.protocol.errors import InputError, RejectedError, suggest
from matchgate.protocol.limits import NAME_RULE, is_name
from matchgate.protocol.units import Scale, parse_decimal, plain

MAX_VARIABLES = 12
MAX_OUTCOMES = 2**MAX_VARIABLES
MAX_PAYOFF_TICKS = 10**12  # A float holds such a payoff exactly, with digits to spare for a price.
MAX_CELLS = 2**18  # In a matrix of securities, and in the events of one bundle.
MAX_BUNDLE_CHARS = 2**16

_PRIOR_TOLERANCE = Decimal("0.000001")  # How far from 1 a prior may add up to, so that thirds can be written.
_LEAST_CHANCE = Decimal("1e-20")  # A prior of 0 would leave the maker's loss unbounded.

_MODERATE_DIGITS = 12  # A payoff of more digits than this, either side of the point, is checked by itself.
_UNROUNDED = Context(prec=MAX_PREC)
_WORK_PER_CHAR = 2  # To parse an event.

T = TypeVar("T")
Reading = Generator[int, None, T]  # Yields the work of each part, in the unit of `Context.require`.


class Claim(NamedTuple):
    """What one lot pays, in ticks: `payoffs`, which start at 0, and `sure` more on every outcome.

    `spread` is the greatest of the `payoffs`.
    A sale's claim is minus the bundle. So selling an event and buying its complement have the same `payoffs`.
    """

    payoffs: tuple[int, ...]
    sure: int
    spread: int


def _claim(payoffs: Sequence[int], is_buy: bool) -> Claim:
    low, high = min(payoffs), max(payoffs)
    if is_buy:
        return Claim(tuple([payoff - low for payoff in payoffs] if low else payoffs), low, high - low)
    return Claim(tuple([high - payoff for payoff in payoffs]), -high, high - low)


class Outcomes:
    """The outcomes of one market, numbered from 0. It reads bundles and events as payoffs on them.

    `names` are the outcomes, or the variables. Over variables the first changes slowest, and yes precedes no.
    `share` is what a winning share pays, in ticks. A set of outcomes is an integer, with one bit for each.
    """

    def __init__(self, spec: PredictionSpec, tick: Scale) -> None:
        if (spec.outcomes is None) == (spec.variables is None):
            raise InputError("give either `outcomes` or `variables`")
        self.by_variable = spec.variables is not None
        self.names = spec.outcomes or spec.variables or []
        if self.by_variable:
            _check_names(self.names, "variables", 1, MAX_VARIABLES)
        else:
            _check_names(self.names, "outcomes", 2, MAX_OUTCOMES)
        self.count: int = 2 ** len(self.names) if self.by_variable else len(self.names)
        self.share = tick.steps(1, "a share's payoff")
        self._tick = tick
        self._everything = (1 << self.count) - 1
        self._sets = {name: self._outcomes_named(at) for at, name in enumerate(self.names)}
        self._literals = [(word, f"not {word}") for word in map(quoted, spec.variables or ())]
        self._securities = spec.securities or {}
        if spec.securities is not None:
            _check_names(list(spec.securities), "securities", 1, min(MAX_OUTCOMES, MAX_CELLS // self.count))
        self._in_ticks: dict[str, list[int]] = {}  # The securities that have been used.
        self.listed_spread = self.share  # The greatest spread among what the operator has listed.
        if self._securities:
            self.listed_spread = max([self._check_security(name, row) for name, row in self._securities.items()])
        self.prior = self._read_prior(spec.prior)
        self._event_claim = lru_cache(maxsize=256)(self._read_event)

    def _outcomes_named(self, at: int) -> int:
        """The set of outcomes in which `names[at]` happens."""
        if not self.by_variable:
            return 1 << at
        run = self.count >> (at + 1)  # A variable is yes for this many outcomes, then no for as many, and so on.
        return int(("0" * run + "1" * run) * (1 << at), 2)

    def name(self, outcome: int) -> str:
        if not self.by_variable:
            return self.names[outcome]
        bits = f"{outcome:0{len(self.names)}b}"
        return " and ".join([literals[bit == "1"] for literals, bit in zip(self._literals, bits, strict=True)])

    def find(self, text: str) -> int:
        """The one outcome that `text` describes."""
        found = outcomes_of(text, self._sets, self._everything)
        if found.bit_count() != 1:
            detail = f"{text[:80]!r} fits {found.bit_count()} outcomes; name exactly one, such as {self.name(0)!r}"
            raise RejectedError(reasons.BAD_EVENT, detail)
        return found.bit_length() - 1

    def indicator(self, text: str, payoff: int) -> list[int]:
        """`payoff` on the outcomes of the event, and 0 on the others."""
        bits = f"{outcomes_of(text, self._sets, self._everything):0{self.count}b}"
        return [payoff if bit == "1" else 0 for bit in reversed(bits)]

    def claim(
        self, bundle: Mapping[str, int] | None, event: str | None, is_buy: bool, effort: Effort | None = None
    ) -> Claim:
        """What an order on this bundle or event buys. Raises RejectedError."""
        reading = self.read(bundle, event, is_buy)
        try:
            while True:
                work = next(reading)
                if effort is not None:
                    effort.spend(work)
        except StopIteration as end:
            claim: Claim = end.value
            return claim

    def read(self, bundle: Mapping[str, int] | None, event: str | None, is_buy: bool) -> Reading[Claim]:
        """As `claim`, in parts, since a large bundle takes long."""
        if (bundle is None) == (event is None):
            example = next(iter(self._securities or self.names))
            raise RejectedError(reasons.BAD_BUNDLE, f"give either a `bundle` or an `event`, such as {example!r}")
        if bundle is None:
            return self._event_claim(event, is_buy)
        return _claim((yield from self._bundle_payoffs(bundle)), is_buy)

    def _read_event(self, event: str, is_buy: bool) -> Claim:
        if self._securities:
            return _claim(self._security(event), is_buy)
        payoffs = self.indicator(event, self.share)
        if not any(payoffs):
            raise RejectedError(reasons.BAD_EVENT, f"{event[:80]!r} can never happen")
        return _claim(payoffs, is_buy)

    def _security(self, name: str) -> list[int]:
        if name not in self._securities:
            detail = f"no security is named {name[:80]!r}{suggest(name, self._securities)}"
            raise RejectedError(reasons.UNKNOWN_OUTCOME, detail)
        if name not in self._in_ticks:
            self._in_ticks[name] = [int(_UNROUNDED.multiply(payoff, self.share)) for payoff in self._securities[name]]
        return self._in_ticks[name]

    def _bundle_payoffs(self, bundle: Mapping[str, int]) -> Reading[list[int]]:
        if min(bundle.values(), default=0) < 0:
            raise RejectedError(reasons.BAD_BUNDLE, "a bundle's weights cannot be negative; sell it instead")
        if sum(len(key) for key in bundle if key not in self._sets) > MAX_BUNDLE_CHARS:
            raise RejectedError(reasons.BAD_BUNDLE, f"a bundle may have at most {MAX_BUNDLE_CHARS:,} characters")
        payoffs = yield from self._add_securities(bundle) if self._securities else self._add_events(bundle)
        if not any(payoffs):
            raise RejectedError(reasons.BAD_BUNDLE, "the bundle is empty: it pays nothing on any outcome")
        if max(map(abs, payoffs)) > MAX_PAYOFF_TICKS:
            most = plain(self._tick.decimal(MAX_PAYOFF_TICKS))
            raise RejectedError(reasons.BAD_BUNDLE, f"a bundle may pay at most {most}; raise qty, not the weights")
        return payoffs

    def _add_securities(self, bundle: Mapping[str, int]) -> Reading[list[int]]:
        payoffs = [0] * self.count
        for name, weight in bundle.items():
            payoffs = [total + weight * payoff for total, payoff in zip(payoffs, self._security(name), strict=True)]
            yield self.count // 2
        return payoffs

    def _add_events(self, bundle: Mapping[str, int]) -> Reading[list[int]]:
        sets = []
        for key in bundle:
            sets.append(outcomes_of(key, self._sets, self._everything))
            if key not in self._sets:
                yield _WORK_PER_CHAR * len(key)
        if sum(found.bit_count() for found in sets) > MAX_CELLS:
            raise RejectedError(
                reasons.BAD_BUNDLE, f"a bundle's events may cover at most {MAX_CELLS:,} outcomes in all"
            )
        payoffs = [0] * self.count
        for found, weight in zip(sets, bundle.values(), strict=True):
            yield 1 + found.bit_count() // 2
            while found:
                outcome = found.bit_length() - 1
                payoffs[outcome] += weight * self.share
                found ^= 1 << outcome
        return payoffs

    def _check_security(self, name: str, row: Sequence[Decimal]) -> int:
        """Returns its spread in ticks. A matrix may be large, so only a row that looks wrong is read one by one."""
        if len(row) != self.count:
            raise InputError(f"security {name} has {len(row)} payoffs for {self.count} outcomes")
        what = f"{name}'s payoff"
        if not _is_moderate(row) or any(map(_UNROUNDED.remainder, row, repeat(self._tick.step))):
            for payoff in row:
                self._tick.steps(payoff, what)
        low, high = self._tick.steps(min(row), what), self._tick.steps(max(row), what)
        if not 0 < max(-low, high) <= MAX_PAYOFF_TICKS:
            most = plain(self._tick.decimal(MAX_PAYOFF_TICKS))
            raise InputError(f"security {name} must pay something, and at most {most} either way")
        return high - low

    def _read_prior(self, prior: Sequence[Decimal] | Mapping[str, Decimal] | None) -> list[float]:
        """A list has one entry for each outcome. A table has one for each name; variables are then independent."""
        if prior is None:
            return [1 / self.count] * self.count
        if isinstance(prior, Mapping):
            if odd := sorted(prior.keys() ^ set(self.names)):
                raise InputError(f"the prior {'has the unknown name' if odd[0] in prior else 'lacks'} {odd[0][:80]!r}")
            prior = [prior[name] for name in self.names]
            if self.by_variable:
                return _independent(_probabilities(prior))
        if len(prior) != self.count:
            hint = "; for a probability of each variable, write a table: {NAME = 0.6, ...}" if self.by_variable else ""
            raise InputError(f"the prior has {len(prior)} entries for {self.count} outcomes{hint}")
        values = _probabilities(prior)
        total = sum(values, Decimal(0))
        if abs(total - 1) > _PRIOR_TOLERANCE:
            raise InputError(f"the prior must add up to 1, not {plain(total)}")
        return [float(value / total) for value in values]


def _is_moderate(row: Sequence[Decimal]) -> bool:
    return all(map(Decimal.is_finite, row)) and max(map(abs, map(Decimal.adjusted, row))) <= _MODERATE_DIGITS


def _probabilities(entries: Sequence[Decimal]) -> list[Decimal]:
    values = [parse_decimal(entry, "the prior's entry") for entry in entries]
    for value in values:
        if not _LEAST_CHANCE <= value < 1:
            rule = f"above 0 (at least {_LEAST_CHANCE:e}) and below 1"
            raise InputError(f"each entry of the prior must be {rule}, not {plain(value)}")
    return values


def _independent(chances: Sequence[Decimal]) -> list[float]:
    """The probability of each outcome, if each variable is yes with its own chance."""
    joint = [1.0]
    for chance in chances:
        yes, no = float(chance), float(max(_LEAST_CHANCE, 1 - chance))
        joint = [so_far * factor for so_far in joint for factor in (yes, no)]
    total = math.fsum(joint)
    return [value / total for value in joint]


def _check_names(names: Sequence[str], what: str, least: int, most: int) -> None:
    if not least <= len(names) <= most:
        raise InputError(f"a market has {least} to {most:,} {what}, not {len(names):,}")
    seen = set()
    for name in names:
        if not is_name(name) or '"' in name:
            raise InputError(f"{name[:80]!r} will not do among the {what}: {NAME_RULE}, and no double quote")
        if name in seen:
            raise InputError(f"{name!r} stands twice among the {what}")
        seen.add(name)
