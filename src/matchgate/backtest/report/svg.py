"""Small plots as inline SVG. The page's style sheet colours each mark by its class."""

import math
from collections.abc import Iterable, Sequence
from html import escape

Point = tuple[float, float]

_WIDTH = 900
_LEFT, _RIGHT, _TOP, _BOTTOM = 74, 30, 10, 24


def round_ticks(low: float, high: float, wanted: int = 4) -> list[float]:
    rough = (high - low) / wanted
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.75)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Plot:
    """`values` are all that must fit between the bottom and the top."""

    def __init__(self, title: str, across: Point, values: Iterable[float], height: int, unit: str = "") -> None:
        self._title = title
        self._across = across
        self._height = height
        low, high = min(found := list(values) or [0.0]), max(found)
        margin = max((high - low) * 0.05, abs(high) * 1e-6) or 1.0
        self._low, self._high = low - margin, high + margin
        self._marks: list[str] = []
        for value in round_ticks(self._low, self._high):
            y = self._y(value)
            self._marks.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
            self._text(_LEFT - 8, y + 4, f"{value:z,.10g}{unit}", "end")

    def label_across(self, labels: Iterable[tuple[float, str]]) -> None:
        for x, text in labels:
            self._text(self._x(x), self._height - 6, text, "middle")

    def line(self, points: Sequence[Point], kind: str, stepped: bool = False) -> None:
        """Of the points in one column of pixels, only the first, the extremes and the last are drawn."""
        columns: dict[int, list[float]] = {}
        for x, y in points:
            columns.setdefault(round(self._x(x)), []).append(round(self._y(y), 1))
        path: list[str] = []
        for column, ys in columns.items():
            path.append(f"H{column}V{ys[0]}" if stepped and path else f"{'L' if path else 'M'}{column} {ys[0]}")
            if len(set(ys)) > 1:
                path += [f"V{y}" for y in dict.fromkeys((min(ys), max(ys))) if y != ys[-1]] + [f"V{ys[-1]}"]
        self._marks.append(f'<path class="line {kind}" d="{"".join(path)}"/>')

    def dot(self, point: Point, radius: float, kind: str, hint: str) -> None:
        where = f'cx="{self._x(point[0]):.1f}" cy="{self._y(point[1]):.1f}" r="{radius:.1f}"'
        self._marks.append(f'<circle class="{kind}" {where}><title>{escape(hint)}</title></circle>')

    def bar(self, x: float, value: float, kind: str, hint: str) -> None:
        """From zero to `value`, in a slot one unit wide."""
        width = min(24.0, 0.7 * (self._x(1) - self._x(0)))
        top, bottom = sorted((self._y(0), self._y(value)))
        box = f'x="{self._x(x) - width / 2:.1f}" y="{top:.1f}" width="{width:.2f}" height="{max(1, bottom - top):.1f}"'
        self._marks.append(f'<rect class="{kind}" {box}><title>{escape(hint)}</title></rect>')

    def render(self) -> str:
        frame = f'viewBox="0 0 {_WIDTH} {self._height}" role="img" aria-label="{escape(self._title)}"'
        return f"<svg {frame}>{''.join(self._marks)}</svg>"

    def _text(self, x: float, y: float, text: str, anchor: str) -> None:
        self._marks.append(f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>')

    def _x(self, x: float) -> float:
        first, last = self._across
        return _LEFT + (x - first) / (last - first) * (_WIDTH - _LEFT - _RIGHT)

    def _y(self, y: float) -> float:
        return _TOP + (self._high - y) / (self._high - self._low) * (self._height - _TOP - _BOTTOM)
