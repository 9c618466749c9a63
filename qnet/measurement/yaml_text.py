"""Distributions and names as the text of a model file."""

from __future__ import annotations

import math
import re
import textwrap

import yaml

from qnet.model.distribution import Distribution
from qnet.model.text import printable
from qnet.model.units import Dimension, Units


def quantity_text(value: float, dimension: Dimension, units: Units, digits: int = 5) -> str:
    if units.time is None:
        return f"{value:.{digits}g}"
    unit = units.best(value if dimension == "time" else 60 / (value or 1), "time")
    unit = "s" if dimension == "rate" and unit not in ("h", "d") else unit
    return f"{units.convert(value, dimension, unit):.{digits}g}{'/' if dimension == 'rate' else ''}{unit}"


def rate_text(rate: float, units: Units) -> str:
    """In the unit that reports use, so that a column of rates can be compared."""
    if units.time is None:
        return f"{rate:.5g}"
    unit = units.best(rate, "rate")
    return f"{units.convert(rate, 'rate', unit):.5g}/{unit}"


def distribution_text(time: Distribution, units: Units) -> str:
    def shown(multiple: float = 1.0) -> str:
        return quantity_text(multiple * time.mean, "time", units)

    match time.family:
        case "exponential" | "constant":
            keys = f"mean: {shown()}"
        case "erlang":
            keys = f"mean: {shown()}, shape: {round(1 / time.scv)}"
        case "pareto" if time.points:
            keys = f"mean: {shown()}, shape: {time.points[0]:.5g}"
        case "uniform":
            half = min(math.sqrt(3 * time.scv), 1.0)
            keys = f"min: {shown(1 - half)}, max: {shown(1 + half)}"
        case "hyperexponential":
            rare = float(f"{min(time.weights):.4g}")
            shares = [
                rare if weight == min(time.weights) and index == time.weights.index(weight) else 1 - rare
                for index, weight in enumerate(time.weights)
            ]
            branches = (
                f"{{probability: {share:.12g}, mean: {shown(x)}}}"
                for share, x in zip(shares, time.points, strict=True)
            )
            keys = f"branches: [{', '.join(branches)}]"
        case _:
            keys = f"mean: {shown()}, scv: {time.scv:.4g}"
    return f"{{distribution: {time.family}, {keys}}}"


def name_text(name: str) -> str:
    if (
        re.fullmatch(r"[A-Za-z][\w.]*(?:-\w+)*", name, re.A)
        and not name.startswith("x-")
        and name.lower() != "null"
    ):
        return name
    return str(yaml.safe_dump(name, default_style='"', allow_unicode=True, width=math.inf)).strip()


def comment_text(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable(text), 108))
