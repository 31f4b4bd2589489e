"""The one way to draw a chart: with matplotlib, into a file or as SVG for a page.

matplotlib takes half a second to load, so import this module only when there is something to draw.

Charts never go through pyplot and ignore the user's matplotlibrc. They open no window, and the same data always
gives the same bytes. Text is never read as mathematics, whatever dollar signs it has.
"""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.figure import Figure

Draw = Callable[[Figure], object]

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#e69f00", "#009e73", "#777777"

_DOTS_PER_INCH = 110
POINTS_PER_INCH = 72  # The unit of matplotlib's SVG.
_STYLE = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",  # Text stays text, which is smaller than its outlines and can be searched.
    "svg.hashsalt": "matchgate",  # Ids are random without one.
}
_UNDATED: dict[str, dict[str, Any]] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}

_SVG, _XLINK = "{http://www.w3.org/2000/svg}", "{http://www.w3.org/1999/xlink}"
_CLASS = "class:"
_DECIMAL = re.compile(r"-?\d+\.\d+")
_GEOMETRY = ("stroke-width", "text-anchor")  # The properties of a style that the page does not decide.


def save(draw: Draw, inches: tuple[float, float], path: Path) -> None:
    """Have `draw` fill a figure, and write it in the format that the path's suffix names."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(inches, layout="constrained")
        draw(figure)
        figure.savefig(path, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(path.suffix.lower()))


def inline_svg(draw: Draw, pixels: tuple[int, int], description: str) -> str:
    """Have `draw` fill a figure, and return it as an element for an HTML page. One point is one pixel.

    The element has shapes but no colours or fonts. The page's style sheet gives those, by the classes set with
    `classify`, so one chart suits a light page and a dark one. Nothing is clipped, and nothing is laid out for `draw`.
    """
    text = io.StringIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        figure = Figure((pixels[0] / POINTS_PER_INCH, pixels[1] / POINTS_PER_INCH), frameon=False)
        draw(figure)
        for artist in figure.findobj():
            artist.set_clip_on(False)
        figure.savefig(text, format="svg")
    svg = ElementTree.Element("svg", {"viewBox": "0 0 {} {}".format(*pixels), "role": "img", "aria-label": description})
    _copy_marks(ElementTree.fromstring(text.getvalue()), svg)
    return ElementTree.tostring(svg, "unicode")


def legible(text: str) -> str:
    """A user's text with control characters spelt out. No font has them, and SVG forbids them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def classify(artist: Artist, classes: str) -> None:
    """Give the artist's marks these CSS classes in `inline_svg`."""
    artist.set_gid(_CLASS + classes)


def add_hints(collection: Any, hints: Sequence[str]) -> None:
    """Give each mark of a collection the text that `inline_svg` shows when the pointer rests on it."""
    collection.set_urls(hints)  # A link is the only thing that matplotlib keeps for each mark.


def _copy_marks(element: ElementTree.Element, svg: ElementTree.Element, classes: str = "", hint: str = "") -> None:
    """Copy the paths and texts under `element` into `svg`, without the groups, ids and links around them."""
    if (name := element.get("id", "")).startswith(_CLASS):
        classes = name.removeprefix(_CLASS)
    hint = element.get(f"{_XLINK}href", hint)
    tag = element.tag.removeprefix(_SVG)
    if tag in ("svg", "g", "a"):
        for child in element:
            _copy_marks(child, svg, classes, hint)
    elif tag == "text" or (tag == "path" and element.get("d")):
        style = dict(re.findall(r"([\w-]+): ([^;]+)", element.get("style", "")))
        kept = {key: value for key, value in element.items() if key in ("d", "x", "y")}
        kept |= {key: style[key] for key in _GEOMETRY if key in style}
        mark = ElementTree.SubElement(svg, tag, {key: _shortened(value) for key, value in kept.items()})
        mark.text = element.text
        if classes:
            mark.set("class", classes)
        if hint:
            ElementTree.SubElement(mark, "title").text = hint


def _shortened(numbers: str) -> str:
    """To a tenth of a pixel, without the spaces around a path's commands."""
    rounded = _DECIMAL.sub(lambda found: f"{round(float(found[0]), 1):g}", numbers)
    return re.sub(r"\s*([ML])\s*", r"\1", rounded).strip()
