"""Time units, and figures written in the units that people think in."""

from __future__ import annotations

import math
import re
from typing import Literal, NamedTuple

Dimension = Literal["time", "rate", "number", "probability", "name"]

SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
    "wk": 604800.0,
}
# A model that is written in these alone is reported in them.
LONG_UNITS = ("min", "h", "d", "wk")

# A unit is shown from this many seconds up, so that 90 s is not written as 1.5 min.
_SHOWN_FROM = {"d": 172800.0, "h": 7200.0, "min": 120.0, "s": 0.9995, "ms": 0.9995e-3, "us": 0.9995e-6}
# Outside this span, a time is hard to read in the unit that the model is written in.
_READABLE = (0.01, 1e6)
# A share below this is shown as a number, and not as a percentage.
_RARE = 1e-5


def number(value: float, digits: int = 3) -> str:
    """``digits`` significant digits, with no exponent in the everyday range."""
    if math.isinf(value):
        return "unbounded"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e12:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):.{digits}g}e{int(exponent)}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(share: float, digits: int = 3) -> str:
    """A share as a percentage that never rounds to 100% from either side; a rare one as a number."""
    if 0 < abs(share) < _RARE:
        return number(share, digits)
    while share != 1 and digits < 12 and number(100 * share, digits) == "100":
        digits += 1
    return f"{number(100 * share, digits)}%"


def _rounded_up(half_width: float, finest: float = 0.0) -> float:
    """To one digit, or to two where the first is 1 or 2, but no finer than ``finest``."""
    step = 10.0 ** math.floor(math.log10(half_width))
    step = max(step / 10 if half_width < 3 * step else step, finest)
    return math.ceil(half_width / step - 1e-9) * step


def as_setting(value: float, dimension: Dimension, unit: str | None) -> str:
    """A value in a model's time unit, with all its digits, as ``--set`` reads it."""
    if unit is None or dimension not in ("time", "rate"):
        return repr(value)
    return f"{value!r}{'/' if dimension == 'rate' else ''}{unit}"


def parse_share(text: str) -> float:
    """``1%`` or ``0.01``, as an option gives it. Raises ValueError with the remedy."""
    try:
        value = float(str(text).strip().removesuffix("%").replace(",", ".")) / (
            100 if "%" in str(text) else 1
        )
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ValueError(f"{text!r} is not a share; write it as in 1% or 0.01")
    return value


def parse_count(text: str) -> int:
    """``1000000``, ``1_000_000``, ``1e6`` or ``1M``, as an option gives it. Raises ValueError with the remedy."""
    digits = str(text).strip()
    if re.fullmatch(r"\d{1,3}(,\d{3})+", digits):
        digits = digits.replace(",", "")
    try:
        value = float(re.sub("[kMG]$", lambda found: {"k": "e3", "M": "e6", "G": "e9"}[found[0]], digits))
    except ValueError:
        value = math.nan
    if not (1 <= value <= 1e15 and value.is_integer()):
        raise ValueError(f"{text!r} is not a count; write a whole number from 1 to 1e15, as in 500000 or 3e7")
    return int(value)


class Units(NamedTuple):
    """``time`` is the unit of every figure, None in a unitless model; rates read best per ``rate``.

    ``written`` holds the units that times are shown in where they can be, shortest first.
    """

    time: str | None = None
    rate: str | None = None
    written: tuple[str, ...] = ()

    def show(self, value: float | str | None, dimension: Dimension, digits: int = 3, unit: str = "") -> str:
        """A figure for people: ``12.3 ms``, ``120/s``, ``72%``. ``unit`` fixes the time unit used."""
        if value is None:
            return "-"
        if isinstance(value, str):
            return value
        if dimension == "probability":
            return percent(value, digits)
        if self.time is None or dimension == "number" or math.isinf(value) or (value == 0 and not unit):
            return number(value, digits)
        unit = unit or self.best(value, dimension)
        text = number(self.convert(value, dimension, unit), digits)
        return f"{text} {unit.replace('us', 'µs')}" if dimension == "time" else f"{text}/{unit}"

    def ranged(
        self, value: float | str | None, half_width: float | None, dimension: Dimension, digits: int = 3
    ) -> str:
        """A figure with the half-width of its range, in the same unit: ``82 ms ± 3``."""
        text = self.show(value, dimension, digits)
        if isinstance(value, str) or value is None or not half_width:
            return text
        if math.isinf(half_width):
            return f"{text} ± ?"
        if dimension == "probability" and (value == 0 or value < _RARE <= _rounded_up(half_width)):
            return f"< {percent(_rounded_up(value + half_width), 2)}"
        if value == 0 or (dimension == "probability" and value < _RARE):
            return f"{text} ± {self.show(_rounded_up(half_width), dimension, 2)}"
        factor = 100.0 if dimension == "probability" else 1.0
        if self.time is not None and dimension in ("time", "rate"):
            factor = self.convert(1.0, dimension, self.best(value, dimension))
        # The range is never finer than the figure's last digit, and so covers its rounding too.
        last_digit = 10.0 ** (math.floor(math.log10(abs(value) * factor)) + 1 - digits)
        return f"{text} ± {number(_rounded_up(half_width * factor, last_digit), 2)}"

    def best(self, value: float, dimension: Dimension) -> str:
        """The time unit in which this time or rate reads best."""
        if dimension == "rate":
            return self.rate or self.time or "s"
        seconds = abs(value) * SECONDS[self.time or "s"]
        by_size = next((unit for unit, least in _SHOWN_FROM.items() if seconds >= least), "ns")
        if by_size in self.written:
            return by_size
        least, most = _READABLE
        readable = [
            unit for unit in self.written if unit in LONG_UNITS and least <= seconds / SECONDS[unit] < most
        ]
        return min(readable, key=lambda unit: abs(math.log(seconds / SECONDS[unit])), default=by_size)

    def convert(self, value: float, dimension: Dimension, unit: str) -> float:
        """A time or rate in another time unit."""
        ratio = SECONDS[self.time or "s"] / SECONDS[unit]
        return value * ratio if dimension == "time" else value / ratio
