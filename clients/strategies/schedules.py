"""Algorithms for ordinary days, which trade slice by slice."""

from dataclasses import dataclass
from itertools import accumulate

from matchgate.clients.strategies.forecast import VolumeForecast
from matchgate.clients.strategies.history import mean_curve, volumes_by_slice
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.views import Event
from matchgate.protocol import reasons


@dataclass(kw_only=True, eq=False)
class _Schedule(ParentOrder):
    """With `passive`, a slice first rests at the best price on its own side, and is taken only once it is late."""

    passive: bool = False

    def _prepare(self) -> None:
        self._due = 0.0
        self._to_rest = False

    def _due_after(self, index: int) -> float:
        """The fraction that should be done once slice `index` is over."""
        raise NotImplementedError

    def on_slice(self, index: int) -> None:
        late, self._due = self._due, max(self._due, min(1.0, self._due_after(index)))
        if self.passive:
            self.cancel_all()
            self.aim(late)
            self._to_rest = True
            self._join()
        else:
            self.aim(self._due)

    def _see_event(self, event: Event) -> None:
        super()._see_event(event)
        if event.reason == reasons.REQUESTED or event.type == "fill":
            self._join()

    def _join(self) -> None:
        """Waits until the last slice's child is gone, so that its unfilled part is not sent twice."""
        if self._to_rest and not self._host._cancelling:
            self._to_rest = False
            if (touch := self._touch(self.side)) is not None:
                self._rest(self._lots_at(self._due) - self._committed(), touch)


@dataclass(kw_only=True, eq=False)
class Twap(_Schedule):
    """Equal slices. Like any fixed schedule, its worst case is about as bad as the number of slices.

    That is Theorem 3 of Kakade, Kearns, Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
    """

    def _prepare(self) -> None:
        super()._prepare()
        self._before = [0.0, *accumulate(self._weights())]
        self._first: int | None = None

    def _weights(self) -> list[float]:
        return [1.0] * self._slices

    def _due_after(self, index: int) -> float:
        self._first = index if self._first is None else self._first
        past = self._before[self._first]
        return (self._before[index + 1] - past) / (self._before[-1] - past) if self._before[-1] > past else 1.0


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
        self._last: tuple[int, float] | None = None

    def _due_after(self, index: int) -> float:
        seen = self.tape.volume
        if self._last is not None:
            last, seen_then = self._last
            for past in range(last, index):  # More than one only if this process stood still.
                self._forecast.observe(past, (seen - seen_then) / (index - last))
        self._last = (index, seen)
        coming, rest = self._forecast.expect(index)
        if not rest:
            return 1.0
        if not seen:
            return self._due + (1 - self._due) * coming / rest
        return (seen + coming) / (seen + rest)
