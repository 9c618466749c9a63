"""Metric names, such as ``db.at_least(10)``, and expectations on them."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import chain
from typing import NamedTuple

from qnet.loading.reader import Reader, Skip
from qnet.loading.tree import BROKEN, Path
from qnet.model import limits
from qnet.model.expectation import Expectation
from qnet.model.figures import (
    ALIASES,
    NODE_FIGURES,
    STATE_FIGURES,
    SYSTEM_FIGURES,
    TEAM_FIGURES,
    Ask,
    Figure,
    Metric,
)
from qnet.model.text import CURLY_FAULT, CURLY_QUOTES, quoted, suggestion

_FIGURE = re.compile(r"\.([A-Za-z_]+)([0-9]+(?:\.[0-9]+)?)?\s*(?:\((.*)\))?$", re.S)
_OPERATOR = re.compile("<=|>=|==|<|>|≤|≥")
_TOLERANCE = re.compile(r"\+-|\+/-|±")
_DEFAULT_TOLERANCE = 1e-6


class Names(NamedTuple):
    """What a metric may speak of: the nodes and classes of a network, or the states of a chain."""

    subjects: Collection[str]
    classes: Collection[str] = ()
    is_chain: bool = False
    operations: Collection[str] = ()
    """Those of the subjects that are operations."""
    teams: Collection[str] = ()
    """Those that are teams."""


def read_metric(reader: Reader, text: str, path: Path, names: Names) -> Metric:
    stripped = text.strip()
    dots = [index for index, character in enumerate(stripped[: limits.EXPRESSION_LENGTH]) if character == "."]
    splits = [found for dot in reversed(dots) if (found := _FIGURE.match(stripped, dot))]
    if not splits:
        example = "up.probability" if names.is_chain else "system.response_time or db.utilization"
        raise reader.complain(path, f"{quoted(text)} is not a metric; write one such as {example}")
    found = splits[0]
    workload, subject = _subject(reader, stripped[: found.start()], path, names)
    table = STATE_FIGURES if names.is_chain else SYSTEM_FIGURES if subject == "system" else NODE_FIGURES
    if subject in names.teams:
        table = TEAM_FIGURES
        if workload is not None:
            raise reader.complain(
                path, f"a team's figures are of all its work; remove {quoted(workload + '.')}"
            )
    table = table | {alias: table[name] for alias, name in ALIASES.items() if name in table}
    figure = table.get(found[1])
    if figure is None or figure.is_percentile != (found[2] is not None):
        name = found[1] + (found[2] or "")
        known = [key + ((found[2] or "95") if one.is_percentile else "") for key, one in table.items()]
        raise reader.complain(
            path, f"{quoted(subject)} has no figure {quoted(name)}; {suggestion(name, known)}"
        )
    arguments = _arguments(reader, figure, found[2], found[3], path)
    return Metric(text, subject, Ask(figure.name, arguments), figure.dimension, workload)


def _subject(reader: Reader, text: str, path: Path, names: Names) -> tuple[str | None, str]:
    wholes = () if names.is_chain else ("system", "all")
    if text in names.subjects or text in wholes:
        return None, text
    for workload in names.classes:
        rest = text.removeprefix(workload + ".")
        if rest != text and (rest in names.subjects or rest in wholes):
            return workload, rest
    if reader.is_damaged(()) and not names.subjects:
        raise Skip
    if text.startswith(tuple(CURLY_QUOTES)):
        raise reader.complain(path, CURLY_FAULT)
    if text in names.classes:
        raise reader.complain(path, f"{quoted(text)} is a class; write {text}.system or {text}.NODE")
    by_class = (f"{workload}.{name}" for workload in names.classes for name in chain(wholes, names.subjects))
    remedy = suggestion(text, chain(wholes, names.subjects, by_class))
    raise reader.complain(path, f"unknown {'state' if names.is_chain else 'node'} {quoted(text)}; {remedy}")


def _arguments(
    reader: Reader, figure: Figure, percentile: str | None, brackets: str | None, path: Path
) -> tuple[float, ...]:
    texts = [] if brackets is None else brackets.split(",", max(0, len(figure.arguments) - 1))
    if len(texts) != len(figure.arguments):
        example = ", ".join("20s" if dimension == "time" else "3" for dimension in figure.arguments)
        remedy = f"write {figure.name}({example})" if example else "remove the brackets"
        raise reader.complain(path, f"{figure.name} is given the wrong number of arguments; {remedy}")
    if percentile is not None:
        if not 0 < float(percentile) <= 99.9999999:
            raise reader.complain(
                path, f"there is no p{percentile[:20]}; use one from above 0 to p99.9999999"
            )
        return (float(percentile),)
    return tuple(
        reader.positive(text.strip(), path, "time", or_zero=True)
        if dimension == "time"
        else float(reader.count(text.strip(), path, least=0))
        for text, dimension in zip(texts, figure.arguments, strict=True)
    )


def read_expectation(reader: Reader, text: str, path: Path, names: Names) -> Expectation:
    if text == BROKEN:
        raise Skip
    # A name may hold < or >, so the operator is the first one after something that ends as a figure does.
    operators = list(_OPERATOR.finditer(text, 0, limits.EXPRESSION_LENGTH))
    if not operators:
        remedy = "write == for equality" if "=" in text else "write it as in db.utilization < 80%"
        raise reader.complain(path, f"{quoted(text)} has no <, <=, >, >= or ==; {remedy}")
    after_figure = [found for found in operators if _FIGURE.search(text[: found.start()].strip())]
    found = (after_figure or operators)[-1]
    operator = {"≤": "<=", "≥": ">="}.get(found[0], found[0])
    metric = read_metric(reader, text[: found.start()].strip(), path, names)
    limit, place = text[found.end() :].strip(), reader.place(path, False)
    if metric.dimension == "name":
        if operator != "==" or limit not in names.subjects or limit in (*names.operations, *names.teams):
            raise reader.complain(path, "the bottleneck is a node; write system.bottleneck == NODE")
        return Expectation(text, place, metric, operator, limit)
    limit, *margin = (part.strip() for part in _TOLERANCE.split(limit, maxsplit=1))
    wanted = reader.value(limit, path, metric.dimension)
    tolerance = _DEFAULT_TOLERANCE * abs(wanted)
    is_share = metric.dimension == "probability" and metric.ask.figure != "storm_utilization"
    fault = _share_fault(reader, "limit", limit, wanted) if is_share else ""
    if margin and operator != "==":
        raise reader.complain(path, "a tolerance goes only with ==; remove it")
    if margin:
        is_relative = margin[0].endswith("%")
        tolerance = reader.value(margin[0], path, "number" if is_relative else metric.dimension)
        if tolerance < 0:
            raise reader.complain(path, "the tolerance is negative; remove its sign")
        if is_share and not fault:
            fault = _share_fault(reader, "tolerance", margin[0], tolerance)
        tolerance *= abs(wanted) if is_relative else 1
    unit = reader.quantity(limit, path).unit
    return Expectation(text, place, metric, operator, wanted, tolerance, unit, fault)


def _share_fault(reader: Reader, role: str, text: str, value: float) -> str:
    """What is wrong with a share above 1 that has no per cent sign, as in ``utilization < 80``."""
    if value <= 1 + 1e-12 or reader.is_percentage(text):
        return ""
    remedy = f"did you mean {value:g}%?" if value <= 100 else "write one from 0 to 1, or a percentage"
    if value < 2:
        remedy += f" If not, write {100 * value:g}%"
    return f"the {role} {quoted(text)} is {100 * value:,.10g}%, as it has no % sign; {remedy}"
