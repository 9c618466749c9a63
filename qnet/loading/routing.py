"""Rows of routing, to probabilities that sum to 1, and the check that work can leave."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Iterable, Mapping
from itertools import chain

from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import Row
from qnet.loading.tree import BROKEN, Null, Path
from qnet.model.graphs import reachable, reversed_links
from qnet.model.network import EXIT, Routing
from qnet.model.text import listed, quoted, suggestion

ROUNDING = 1e-9
_LAST_BITS = 2e-12
_SUSPICIOUS_LEFTOVER = 0.02


def known_node(reader: Reader, name: str, path: Path, nodes: Collection[str], at_key: bool = True) -> None:
    if name == BROKEN or (name not in nodes and reader.is_damaged(("nodes",))):
        raise Skip
    if name not in nodes:
        choices = chain([EXIT] if "routing" in path else [], nodes)
        remedy = "put a space after the colon" if ":" in name and name.rpartition(":")[0] in nodes else ""
        if name in Null.SPELLINGS:
            remedy = "null is no name, so write " + (
                "exit for jobs that leave" if "routing" in path else "a node's"
            )
        raise reader.complain(
            path, f"unknown node {quoted(name)}; {remedy or suggestion(name, choices)}", at_key
        )


def read_routing(reader: Reader, rows: Mapping[str, Row], path: Path, nodes: Collection[str]) -> Routing:
    routing = {}
    for node, row in rows.items():
        with contextlib.suppress(Skip):
            try:
                known_node(reader, node, (*path, node), nodes)
            finally:
                shares = _read_row(reader, row, (*path, node), nodes)
            routing[node] = shares
    if len(routing) < len(rows) or reader.is_damaged(path):
        raise Skip
    return routing


def _read_row(reader: Reader, row: Row, path: Path, nodes: Collection[str]) -> dict[str, float]:
    shares: dict[str, float] = {}
    faults = int(reader.is_damaged(path))
    targets = [row] if isinstance(row, str) else row
    for index, target in enumerate(targets):
        at = path if isinstance(row, str) else (*path, index if isinstance(row, list) else target)
        try:
            share = reader.probability(row[target], at) if isinstance(row, dict) else 1 / len(targets)
            shares[target] = shares.get(target, 0.0) + share
        except Skip:
            faults += 1
        if target not in nodes and target != EXIT:
            with contextlib.suppress(Skip):
                known_node(reader, target, at, nodes, at_key=isinstance(row, dict))
            faults += 1
    total = row_total(reader, shares.values(), path)
    if faults:
        raise Skip
    if EXIT in shares and total < 1 - ROUNDING:
        message = f"this row names exit but sums to {total:.10g}; make it sum to 1, or leave exit out"
        raise reader.complain(path, message, at_key=True)
    if EXIT not in shares and total < 1 - _LAST_BITS:
        if 1 - total <= _SUSPICIOUS_LEFTOVER + ROUNDING:
            leftover = f"{100 * (1 - total):.3g}%"
            remedy = "write fractions such as 1/3, or name exit if that is meant"
            reader.warn(
                path, f"the row of {quoted(str(path[-1]))} leaves {leftover} over, which exits; {remedy}"
            )
        shares[EXIT], total = math.fsum([1, *(-share for share in shares.values())]), 1.0
    return {target: share / total for target, share in shares.items() if share}


def row_total(reader: Reader, shares: Iterable[float], path: Path) -> float:
    total = math.fsum(shares)
    if total > 1 + ROUNDING:
        message = f"the probabilities from {quoted(str(path[-1]))} sum to {total:.10g}, above 1; lower them"
        raise reader.complain(path, message, at_key=True)
    return total


def reached_rows(
    reader: Reader, routing: Routing, path: Path, nodes: Iterable[str], starts: list[str], is_closed: bool
) -> Routing:
    """The rows of the nodes that work reaches, in file order, with ``EXIT`` wherever a request ends."""
    reached = reachable(routing, starts)
    leave = {EXIT: 1.0}
    rows = {node: routing.get(node, leave) for node in nodes if node in reached}
    if is_closed and not any(EXIT in row for row in rows.values()):
        rows = {
            node: {EXIT if to == starts[0] else to: p for to, p in row.items()} for node, row in rows.items()
        }
    leaving = reachable(reversed_links(rows), [EXIT])
    if trapped := [node for node in rows if node not in leaving]:
        names = listed([quoted(node) for node in trapped])
        way_out = "back to the start or to exit" if is_closed else "to exit"
        message = f"work that reaches {names} can never leave; route some of it {way_out}"
        raise reader.complain((*path, trapped[-1]), message, at_key=True)
    return rows
