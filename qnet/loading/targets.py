"""The names that work can be sent to: each operation, and each node that states none."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import ModelSpec
from qnet.loading.stations import StatedNode
from qnet.loading.tree import BROKEN, Null, Path
from qnet.model.network import EXIT
from qnet.model.text import listed, quoted, suggestion


class Targets(dict[str, StatedNode | None]):
    """What the file says of each target, in file order, or None where that could not be read."""

    def __init__(self) -> None:
        self.operations: dict[str, tuple[str, ...]] = {}
        """The full names of the operations of each node that states some."""
        self.owners: dict[str, str] = {}
        """The node of each of those operations."""

    def node_of(self, name: str) -> str:
        return self.owners.get(name, name)

    def path_of(self, name: str) -> Path:
        """Where a target stands in the file."""
        node = self.owners.get(name)
        return ("nodes", name) if node is None else ("nodes", node, "operations", name[len(node) + 1 :])

    def check(self, reader: Reader, name: str, path: Path, at_key: bool = True) -> None:
        """Refuse a name that is no target."""
        if name in self and name != BROKEN:
            return
        if name in self.operations:
            choices = listed([quoted(one) for one in self.operations[name]], "or")
            message = f"{quoted(name)} is reached only through its operations; write {choices}"
            raise reader.complain(path, message, at_key)
        node = name.rpartition(".")[0]
        if (
            name == BROKEN
            or reader.is_damaged(("nodes",))
            or reader.is_damaged(("nodes", node, "operations"))
        ):
            raise Skip
        if node in self.operations:
            remedy = suggestion(name, self.operations[node])
            raise reader.complain(path, f"unknown operation {quoted(name)}; {remedy}", at_key)
        if node in self and reader.is_damaged(("nodes", node)):
            raise Skip
        remedy = "put a space after the colon" if ":" in name and name.rpartition(":")[0] in self else ""
        is_row = "routing" in path or "overflow" in path
        if name in Null.SPELLINGS:
            remedy = "null is no name, so write " + ("exit for jobs that leave" if is_row else "a node's")
        remedy = remedy or suggestion(name, chain([EXIT] if is_row else [], self, self.operations))
        raise reader.complain(path, f"unknown node {quoted(name)}; {remedy}", at_key)


def operation_paths(spec: ModelSpec) -> Iterator[tuple[str, Path]]:
    """The full name of each operation that a node states, and where it stands."""
    for node, stated in (spec.nodes or {}).items():
        for name in stated.operations or ():
            yield f"{node}.{name}", ("nodes", node, "operations", name)


def team_paths(spec: ModelSpec) -> Iterator[tuple[str, Path]]:
    """The full name of each team, and where it stands."""
    for node, stated in (spec.nodes or {}).items():
        for name in stated.teams or ():
            yield f"{node}.{name}", ("nodes", node, "teams", name)
