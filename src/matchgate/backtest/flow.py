"""A backtest on order flow. The strategy's orders queue and trade with the recorded ones, in the engine."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matchgate.backtest.days import SECOND_NS
from matchgate.backtest.outcome import Outcome, Timeline
from matchgate.backtest.simulation import ACCOUNT, Simulation
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.strategies.strategy import Strategy
from matchgate.clients.strategies.tape import Day
from matchgate.engine import reports
from matchgate.engine.engine import Engine
from matchgate.protocol.commands import Command
from matchgate.protocol.limits import MAX_INT64
from matchgate.protocol.requests import GetSnapshot

TimedStep = tuple[int, str, Sequence[Command]]

_HISTORY_SLICES = 100  # The equal parts into which a day of flow is cut to serve as history.


@dataclass(frozen=True)
class Flow:
    """One day of recorded orders, in which a strategy trades `market` from `start` until `end`.

    `steps` are (time, account, commands), in order. Those before the index `first` only build up the book.
    The market must exist once they have run on a `new_engine()`.
    """

    new_engine: Callable[[], Engine]
    steps: Sequence[TimedStep]
    market: str
    start: int
    end: int
    first: int = 0
    label: str = ""
    offset_ns: int = 0


def run_flow(strategy: Strategy, flow: Flow, latency_ns: int = 0) -> Outcome:
    """The strategy sees each event at once, and its commands arrive `latency_ns` later.

    Recorded orders do not react: they come as they came, and meet the book as the strategy has changed it.
    """
    if isinstance(strategy, ParentOrder):
        strategy.seconds = strategy.seconds or max(0.001, (flow.end - flow.start) / SECOND_NS)
    engine = flow.new_engine()
    for time, account, commands in flow.steps[: flow.first]:
        engine.advance(time)
        engine.apply(account, commands)
        engine.take_events()
    timeline = Timeline(flow.start, flow.end, flow.offset_ns)
    run = _FlowRun(Simulation(strategy, engine, flow.market, timeline), latency_ns)
    for time, account, commands in flow.steps[flow.first :]:
        if time >= flow.end:
            break
        run.step(time, account, commands)
    run.catch_up(flow.end - 1)
    return run.simulation.finish(flow.label)


def as_history(day: Day | Flow) -> Day:
    """A day as later days know it. Of order flow, that is what trades when no strategy takes part."""
    return _sliced_trades(day) if isinstance(day, Flow) else day


def _sliced_trades(flow: Flow) -> Day:
    timeline = run_flow(Strategy(), flow).trace
    assert timeline is not None
    volumes, closes = [0.0] * _HISTORY_SLICES, {}
    for time, price, qty in timeline.trades:
        at = (time - flow.start) * _HISTORY_SLICES // (flow.end - flow.start)
        volumes[at] += qty
        closes[at] = price
    prices = [timeline.trades[0][1] if timeline.trades else 1.0]
    for at in range(_HISTORY_SLICES):
        prices.append(closes.get(at, prices[-1]))
    return Day(volumes, prices[1:])


class _FlowRun:
    """Merges three streams in time order: recorded steps, the strategy's timers, and its commands in flight."""

    def __init__(self, simulation: Simulation, latency_ns: int) -> None:
        self.simulation = simulation
        self._host = host = simulation.host
        self._latency_ns = latency_ns
        self._in_flight: deque[tuple[int, Sequence[Command]]] = deque()
        simulation.set_time(host.now)
        simulation.engine.take_events()
        snapshot = reports.snapshot(simulation.engine, GetSnapshot(host.market, "depth"))
        for event in snapshot.events:
            host.mirror.apply(event)
        host.mirror.last_price = snapshot.last_price
        host.start()
        self._deliver()

    def step(self, time: int, account: str, commands: Sequence[Command]) -> None:
        self.catch_up(time)
        self.simulation.set_time(time)
        self.simulation.engine.apply(account, commands)
        self._deliver()

    def catch_up(self, until: int) -> None:
        """Run the strategy's timers and arrivals that are due by `until`."""
        while True:
            timer = self._host.next_timer()
            arrival = self._in_flight[0][0] if self._in_flight else MAX_INT64
            due = arrival if timer is None else min(timer, arrival)
            if due > until:
                return
            self.simulation.set_time(due)
            if due == arrival:
                self.simulation.count_round()
                self.simulation.engine.apply(ACCOUNT, self._in_flight.popleft()[1])
            else:
                self._host.fire_timer()
            self._deliver()

    def _deliver(self) -> None:
        self.simulation.deliver_public(self.simulation.deliver_private())
        if commands := self._host.take_commands():
            self.simulation.note_schedule()
            self._in_flight.append((self._host.now + self._latency_ns, commands))
