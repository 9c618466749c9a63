"""The look that all plots share, and a plot as SVG or PNG."""

from __future__ import annotations

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from qnet.model.text import printable
from qnet.model.units import Dimension, Units, number
from qnet.reports.fonts import beyond_shipped, lacking
from qnet.reports.picture_warnings import warn_of_missing

PLOT_FORMATS = ("svg", "png")
# Okabe and Ito's colours, which stay apart for every kind of colour vision.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
LIMIT, GREY = "#b3400b", "#616e7c"

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titlesize": 11,
    "grid.color": "#e4e7eb",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "font.size": 10,
    "svg.fonttype": "none",
    "svg.hashsalt": "qnet",
    "text.parse_math": False,
}


class Plot:
    def __init__(self, figure: Any, axes: list[Any]) -> None:
        self.figure, self.axes = figure, axes
        self.missing: set[str] = set()
        """The characters that a saved PNG shows as boxes."""

    def saved(self, kind: str) -> bytes:
        picture = self._drawn(kind)
        # Only now are the ticks' labels known. An SVG leaves its text to the viewer's fonts.
        return self._drawn(kind) if kind == "png" and self._add_fonts() else picture

    def _add_fonts(self) -> bool:
        """Fall back on other fonts for what the shipped one lacks, and say whether any was needed and found."""
        from matplotlib.font_manager import fontManager
        from matplotlib.text import Text

        texts = [text for text in self.figure.findobj(Text) if text.get_visible()]
        self.missing = beyond_shipped("".join(text.get_text() for text in texts))
        upright = {font.name: font.fname for font in fontManager.ttflist if font.style == "normal"}
        families = []
        for family, file in sorted(upright.items()):
            if (rest := lacking(self.missing, [file])) != self.missing:
                families.append(family)
                self.missing = rest
        for text in texts if families else ():
            text.set_fontfamily([*text.get_fontfamily(), "DejaVu Sans", *families])
        return bool(families)

    def _drawn(self, kind: str) -> bytes:
        picture = io.BytesIO()
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type") if kind == "svg" else ("Software",))
        self.figure.savefig(picture, format=kind, dpi=144, metadata=metadata)
        return picture.getvalue()


@contextlib.contextmanager
def plot(
    title: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 4.2)
) -> Iterator[Plot]:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=size, layout="constrained")
        if title:
            figure.suptitle(label(title, 70), fontweight="bold")
        drawn = Plot(figure, list(figure.subplots(rows, columns, squeeze=False).flat))
        yield drawn
    warn_of_missing(drawn.missing, "the plot")


def label(text: str, width: int = 44) -> str:
    """A user's text. The legend would drop one that begins with an underscore."""
    return (" " if text.startswith("_") else "") + textwrap.fill(printable(text), width, max_lines=3)


def scaled(
    name: str,
    dimension: Dimension,
    values: Iterable[float],
    units: Units,
    unit: str = "",
    is_log: bool = False,
) -> tuple[str, float]:
    """An axis's label with its unit, and the factor that turns values to that unit."""
    if dimension == "probability" and not is_log:
        return label(f"{name} (%)"), 100.0
    if units.time is None or dimension not in ("time", "rate"):
        return label(name), 1.0
    ordered = sorted(values) or [1.0]
    unit = (
        unit
        if unit and dimension == "rate"
        else units.best(ordered[len(ordered) * 2 // 3] or ordered[-1], dimension)
    )
    return label(
        f"{name} ({'per ' if dimension == 'rate' else ''}{unit.replace('us', 'µs')})"
    ), units.convert(1.0, dimension, unit)


def make_logarithmic(axes: Any, which: str) -> None:
    """With plain numbers for ticks, since labels are not typeset as mathematics."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 2)))
    axis.set_minor_formatter(NullFormatter())
