"""Algorithms for ordinary days, which trade slice by slice and guarantee nothing.

As a slice begins, each says what fraction of the order should be done by its end, and `_Schedule` trades up to it.

- `Twap` and `Curve` give each slice a fixed weight. The fraction is the weight so far over the whole weight.
- `Vwap` uses the volume seen and a forecast: (seen + this slice's) / (seen + all that is still to come).
"""

from dataclasses import dataclass
from itertools import accumulate

from matchgate.clients.strategies.forecast import VolumeForecast
from matchgate.clients.strategies.history import mean_curve, volumes_by_slice
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.views import Event
from matchgate.protocol import reasons


@dataclass(kw_only=True, eq=False)
class _Schedule(ParentOrder):
    """A parent order that follows a schedule, which a subclass gives in `_due_after`.

    Each slice's quantity is taken from the book as the slice begins. With `passive`, it rests at the best price on
    its own side instead, and what has not filled is taken when the next slice begins.
    """

    passive: bool = False

    def _prepare(self) -> None:
        self._due = 0.0
        self._wants_to_rest = False

    def _due_after(self, index: int) -> float:
        """The fraction that should be done once slice `index` is over."""
        raise NotImplementedError

    def on_slice(self, index: int) -> None:
        overdue = self._due
        self._due = max(overdue, min(1.0, self._due_after(index)))  # A new forecast cannot undo a trade.
        if self.passive:
            self._withdraw()
            self.aim(overdue)
            self._wants_to_rest = True
            self._rest_slice()
        else:
            self.aim(self._due)

    def _see_event(self, event: Event) -> None:
        super()._see_event(event)
        if event.reason == reasons.REQUESTED or event.type == "fill":
            self._rest_slice()

    def _rest_slice(self) -> None:
        """Place this slice's passive child, once the last one's cancel is answered and its fills are known."""
        if self._wants_to_rest and not self._host._cancelling:
            self._wants_to_rest = False
            if (best := self._dispatch.best(self.side)) is not None:
                self._offer(self._lots_at(self._due) - self._committed(), best)


@dataclass(kw_only=True, eq=False)
class Twap(_Schedule):
    """Trades an equal part in each slice.

    Like any fixed schedule, its worst ratio grows with the number of slices. That is Theorem 3 of Kakade, Kearns,
    Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
    """

    def _prepare(self) -> None:
        super()._prepare()
        self._weight_before = [0.0, *accumulate(self._weights())]
        self._first_slice: int | None = None

    def _weights(self) -> list[float]:
        return [1.0] * self._slices

    def _due_after(self, index: int) -> float:
        if self._first_slice is None:  # A run that starts late spreads its quantity over the slices that remain.
            self._first_slice = index
        missed, whole = self._weight_before[self._first_slice], self._weight_before[-1]
        return (self._weight_before[index + 1] - missed) / (whole - missed) if whole > missed else 1.0


@dataclass(kw_only=True, eq=False)
class Curve(Twap):
    """A fixed schedule: each slice's mean share of the earlier days' volume. With no history it is `Twap`."""

    def _weights(self) -> list[float]:
        return mean_curve(volumes_by_slice(self.history, self._slices)) or super()._weights()


@dataclass(kw_only=True, eq=False)
class Vwap(_Schedule):
    """Keeps the fraction done equal to the fraction of the day's volume that it expects to have passed.

    The forecast is renewed after each slice. There is no worst-case guarantee.
    """

    def _prepare(self) -> None:
        super()._prepare()
        self._forecast = VolumeForecast(volumes_by_slice(self.history, self._slices), self._slices)
        self._last_asked: tuple[int, float] | None = None  # A slice, and the volume seen before it.

    def _due_after(self, index: int) -> float:
        seen = self.tape.volume
        if self._last_asked is not None:
            last, seen_then = self._last_asked
            for past in range(last, index):  # More than one only if this process stood still.
                self._forecast.observe(past, (seen - seen_then) / (index - last))
        self._last_asked = (index, seen)
        this_slice, to_come = self._forecast.expect(index)
        if not to_come:
            return 1.0
        if not seen:  # With no volume to keep in step with, spread what is left by the forecast alone.
            return self._due + (1 - self._due) * this_slice / to_come
        return (seen + this_slice) / (seen + to_come)
