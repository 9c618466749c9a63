"""A model laid out as a textbook or another tool would have it, to the same model in qnet's form."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from qnet.loading.route_forms import FormError, rows_of
from qnet.loading.tree import Null, Path
from qnet.model.fields import NODE_FIELDS
from qnet.model.text import listed, quoted

_LONE_NODE = "queue"
_NAME_KEYS = ("name", "id", "node", "station", "label")
_SECTIONS = {
    **dict.fromkeys(("stations", "queues"), "nodes"),
    **dict.fromkeys(("routes", "edges", "links", "connections", "routing_matrix", "matrix"), "routing"),
    "parameters": "params",
}
_RATE_KEYS = ("lambda", "λ", "lam", "lambda_", "lamda", "arrival_rate", "arrivalrate", "arrival", "arrivals")
_GAP_KEYS = ("interarrival_time", "inter_arrival_time", "interarrival", "mean_interarrival_time")
_NODE_KEYS = {
    **{key: key for key in NODE_FIELDS},
    **dict.fromkeys(("mu", "μ", "µ", "servicerate", "rate"), "service_rate"),
    **dict.fromkeys(("servicetime", "mean_service_time"), "service_time"),
    **dict.fromkeys(
        ("c", "m", "s", "server", "num_servers", "n_servers", "number_of_servers", "channels"), "servers"
    ),
    **dict.fromkeys(("k", "system_capacity"), "capacity"),
    **dict.fromkeys(("model", "queue", "notation"), "kendall"),
}
_HEAD_KEYS: tuple[str, ...] = ("version", "name", "description", "time_unit", "params")
_ROW_FOR_EACH = "it takes a row for each {} by name"


def _folded(key: str) -> str:
    return re.sub("[ -]", "_", key.lower())


class Rewriter:
    """Rewrites a model. ``causes`` holds the place and the description of each part that was in another form.

    Where a part's form is known but it cannot be rewritten, ``obstacles`` says why.
    """

    def __init__(self, root: dict[str, Any]) -> None:
        self.causes: list[tuple[Path, str]] = []
        self.obstacles: list[tuple[Path, str]] = []
        self._typed: dict[str | int, str] = {}
        self.model: dict[str, Any] = {}
        for key, value in root.items():
            section = _SECTIONS.get(key, key)
            section = key if section in root or section in self.model else section
            if not key.startswith("x-"):
                self.model[section], self._typed[section] = value, key
        for section in ("nodes", "classes", "scenarios", "params", "arrivals"):
            self._name_items(self.model, (section,))
        if isinstance(self.model.get("chain"), dict):
            self._chain()
        elif "nodes" not in self.model:
            self._lone_node()
        if isinstance(self.model.get("nodes"), dict):
            self._network()

    def _at(self, path: Path) -> Path:
        """The path as the file spells it."""
        return (self._typed.get(path[0], path[0]), *path[1:])

    def _name_items(self, holder: dict[str, Any], path: Path) -> None:
        """Turn a list of items that hold their names into a mapping by name."""
        section = str(path[-1])
        items, nodes = holder.get(section), self.model.get("nodes")
        if not isinstance(items, list) or not items:
            return
        entries: dict[str, Any] = {}
        for index, item in enumerate(items):
            if (pair := _named(item, section, index)) is None:
                return
            if section == "arrivals" and not (isinstance(nodes, dict) and pair[0] in nodes):
                return
            if pair[0] in entries:
                self.obstacles.append(
                    (self._at((*path, index)), f"{quoted(pair[0])} is listed twice; rename one")
                )
            entries[pair[0]] = pair[1]
        holder[section] = entries
        self.causes.append(
            (self._at(path), f"{quoted(section)} is a list, where it takes each name as a key")
        )

    def _lone_node(self) -> None:
        """Move the keys of a queue from the top level into a node."""
        keys = [
            key
            for key in self.model
            if _folded(key) in _NODE_KEYS and key not in ("description", "population")
        ]
        rates = [key for key in self.model if _folded(key) in (*_RATE_KEYS, *_GAP_KEYS) and key != "arrivals"]
        if not keys and not rates:
            return
        names = listed([quoted(key) for key in self.model if key in (*keys, *rates)])
        first = next(key for key in self.model if key in (*keys, *rates))
        self.causes.append(
            (
                (first,),
                f"a queue goes under nodes and its load under arrivals, with no {names} at the top level",
            )
        )
        if "population" in self.model and (rates or "arrivals" in self.model):
            keys.append("population")  # Beside a rate, it is Kendall's N.
        node = {key: self.model.pop(key) for key in keys}
        if len(keys) == 1 and isinstance(node[keys[0]], dict) and _NODE_KEYS[_folded(keys[0])] == "kendall":
            node = node[keys[0]]
        nodes = _side_by_side(node)
        for key in (*rates, "arrivals") if len(nodes) > 1 else ():
            if isinstance(each := self.model.get(key), list) and len(each) == len(nodes):
                self.model[key] = {name: rate for name, rate in zip(nodes, each, strict=True) if rate != "0"}
        head = {key: self.model.pop(key) for key in _HEAD_KEYS if key in self.model}
        self.model = {**head, "nodes": nodes, **self.model}

    def _network(self) -> None:
        model, names = self.model, list(self.model["nodes"])
        self._routing(model, ("routing",), names)
        works = [model]
        if isinstance(model.get("classes"), dict):
            model["classes"] = {name: _copied(work) for name, work in model["classes"].items()}
            for name, work in model["classes"].items():
                if isinstance(work, dict):
                    self._routing(work, ("classes", name, "routing"), names)
                    self._name_items(work, ("classes", name, "arrivals"))
                    works.append(work)
        if not self.causes or not names:
            return
        self._respell_nodes()
        for work in works:
            if "arrivals" not in work and (streams := list(_taken_streams(work))):
                work["arrivals"] = streams[0] if len(streams) == 1 else streams
            arrivals, rows = work.get("arrivals"), work.get("routing") or model.get("routing")
            stream_keys = {"rate", "interarrival_time"}.difference(names)
            is_by_node = isinstance(arrivals, dict) and stream_keys.isdisjoint(arrivals)
            if arrivals and not is_by_node and rows and isinstance(rows, dict):
                work["arrivals"] = {_entry(rows, names): arrivals}

    def _routing(self, work: dict[str, Any], path: Path, names: list[str]) -> None:
        try:
            found = rows_of(work.get("routing"), names)
        except FormError as error:
            self.obstacles.append((self._at(path), str(error)))
            return
        if found is not None:
            work["routing"] = found[1]
            self.causes.append(
                (self._at(path), f"'routing' is {found[0]}, where {_ROW_FOR_EACH.format('node')}")
            )

    def _respell_nodes(self) -> None:
        """Give the nodes' keys qnet's names, and move any arrivals at a node to the top level."""
        nodes, arrivals = dict(self.model["nodes"]), {}
        for name, stated in nodes.items():
            if not isinstance(stated, dict):
                continue
            stated = dict(stated)
            if "arrivals" not in self.model and (streams := list(_taken_streams(stated))):
                arrivals[name] = streams[0] if len(streams) == 1 else streams
            nodes[name] = node = {}
            for key, value in stated.items():
                is_notation = _folded(key) == "type" and "/" in str(value)
                own = "kendall" if is_notation else _NODE_KEYS.get(_folded(key), key)
                node[key if own in node or own in stated else own] = value
        self.model["nodes"] = nodes
        if arrivals:
            self.model["arrivals"] = arrivals

    def _chain(self) -> None:
        chain = dict(self.model["chain"])
        key = next((key for key in ("transitions", "matrix") if isinstance(chain.get(key), list)), None)
        if key is None:
            return
        states = chain.pop("states", None)
        if not (isinstance(states, list) and all(isinstance(state, str) for state in states)):
            states = [f"s{index + 1}" for index in range(len(chain[key]))]
        try:
            found = rows_of(chain.pop(key), states)
        except FormError:
            return
        if found is None:
            return
        form, rows = found
        if form == "a matrix":
            rows = {state: rows.get(state, {}) for state in states}
        if form == "a matrix" and chain.get("time") == "continuous":
            # A generator's diagonal is only minus the sum of its row.
            rows = {
                state: {to: rate for to, rate in row.items() if to != state} for state, row in rows.items()
            }
        self.model["chain"] = {**chain, "transitions": rows}
        self.causes.append(
            (("chain", key), f"{quoted(key)} is {form}, where {_ROW_FOR_EACH.format('state')}")
        )


def _side_by_side(node: dict[str, Any]) -> dict[str, Any]:
    """One node, or a node for each item where its keys hold lists of one length, as in ``mu: [4, 5]``."""
    columns = {
        key: value
        for key, value in node.items()
        if isinstance(value, list) and key not in ("service_rates", "balking")
    }
    sizes = {len(column) for column in columns.values()}
    if len(sizes) != 1 or 0 in sizes:
        return {_LONE_NODE: node}
    return {
        f"{_LONE_NODE}{index + 1}": node | {key: column[index] for key, column in columns.items()}
        for index in range(sizes.pop())
    }


def _entry(rows: dict[str, Any], names: list[str]) -> str:
    """Where work most likely enters: the first node with a row that no route leads to, or else the first."""
    lists = (row if isinstance(row, dict | list) else [row] for row in rows.values())
    targets = {str(target) for row in lists for target in row}
    return next((name for name in names if name in rows and name not in targets), names[0])


def _copied(value: Any) -> Any:
    return dict(value) if isinstance(value, dict) else value


def _taken_streams(holder: dict[str, Any]) -> Iterator[Any]:
    """Remove each key that gives a rate of arrivals or a gap between them, and give its stream."""
    for key in list(holder):
        if _folded(key) in _RATE_KEYS:
            yield holder.pop(key)
        elif _folded(key) in _GAP_KEYS:
            yield {"interarrival_time": holder.pop(key)}


def _named(item: Any, section: str, index: int) -> tuple[str, Any] | None:
    """The name in one item of a list, and what is left of the item. None if the item has no such form."""
    if not isinstance(item, dict):
        return (item, {}) if section == "nodes" and isinstance(item, str) else None
    key = next((key for name in _NAME_KEYS for key in item if key.lower() == name), None)
    if key is not None and isinstance(name := item[key], str):
        rest = {other: value for other, value in item.items() if other != key}
        is_one_value = section in ("params", "arrivals") and list(rest) in (["value"], ["rate"])
        name = f"{section[:-1]}{index + 1}" if isinstance(name, Null) else name
        return name, next(iter(rest.values())) if is_one_value else rest
    first, value = next(iter(item.items()), ("", ""))
    is_field = isinstance(value, str | list) or first in ("service_time", "demand")
    if len(item) == 1 and not (section == "nodes" and is_field):
        return first, value
    if section == "arrivals" or not item:
        return None
    if value is None:
        # The keys after "- web:" were not indented far enough to be its own.
        return first, {other: inner for other, inner in item.items() if other != first}
    return (f"node{index + 1}", item) if section == "nodes" else None
