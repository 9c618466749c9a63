"""A node's servers, capacity, population and discipline, from its Kendall notation or from their own keys."""

from __future__ import annotations

import math
from collections.abc import Set
from typing import TypeVar

from qnet.loading.kendall import COUNT_FIELDS, Kendall, KendallError, parse_discipline, parse_kendall
from qnet.loading.reader import Reader, Skip
from qnet.loading.schema import NodeSpec
from qnet.loading.tree import BROKEN, Path
from qnet.model.fields import Discipline

_NO_COUNTS = dict.fromkeys(COUNT_FIELDS, "")

Part = TypeVar("Part")


class NotationReader:
    """Reconciles a node's keys with its notation. The ``forced`` keys come from ``--set``, and prevail."""

    def __init__(self, reader: Reader, name: str, spec: NodeSpec, forced: Set[Path]) -> None:
        self.reader, self.name, self.spec, self.forced = reader, name, spec, forced
        self.path: Path = ("nodes", name)
        self.failed = False
        """Whether some part of the node has a fault already."""

    def fault(self, key: str, message: str, at_key: bool = False) -> Skip:
        return self.reader.complain((*self.path, key), message, at_key)

    def is_set(self, key: str) -> bool:
        """Whether ``--set`` gave this key of the node, or one within it."""
        return any(path[:3] == (*self.path, key) for path in self.forced)

    def kendall(self) -> Kendall | None:
        if self.spec.kendall == BROKEN:
            raise Skip
        try:
            return None if self.spec.kendall is None else parse_kendall(self.spec.kendall)
        except KendallError as error:
            raise self.fault("kendall", str(error)) from None

    def settle(self, key: str, stated: Part | None, field: Part | None) -> Part | None:
        """One part, from Kendall notation or from its own key."""
        if stated is None or field is None or stated == field:
            return stated if field is None else field
        if (*self.path, key) in self.forced:
            return field
        if (*self.path, "kendall") in self.forced:
            return stated
        raise self.fault(key, f"{key} is {field} here but {stated} in {self.spec.kendall}; keep one of them")

    def discipline(self, kendall: Kendall | None) -> Discipline:
        try:
            field = None if self.spec.discipline is None else parse_discipline(self.spec.discipline)
        except KendallError as error:
            raise self.fault("discipline", str(error)) from None
        return self.settle("discipline", kendall and kendall.discipline, field) or "FCFS"

    def counts(self, kendall: Kendall | None, is_delay: bool, in_teams: int | None) -> tuple[float, ...]:
        parts = dict(zip(COUNT_FIELDS, kendall.counts, strict=True)) if kendall else _NO_COUNTS
        values: dict[str, float | None] = {}
        letters: dict[str, float] = {}
        for key, part in parts.items():
            text, is_letter = getattr(self.spec, key), len(part) == 1 and part.isalpha()
            least = 0 if self.reader.in_period and key != "population" else 1
            field = None if text is None else self.reader.count(text, (*self.path, key), least, True)
            stated = None
            if part and not is_letter:
                stated = self.reader.count(part, (*self.path, "kendall"), least, True)
            if key == "servers" and in_teams is not None:
                if stated not in (None, in_teams) and not self.is_set("teams"):
                    message = f"the teams have {in_teams:,} servers, and {self.spec.kendall} another number"
                    raise self.fault("kendall", f"{message}; write a letter there, as in M/M/c")
                stated = field = in_teams
            values[key] = self.settle(key, stated, field)
            if is_letter and field is not None:
                known = letters.get(part)
                was_forced = any(
                    (*self.path, other) in self.forced for other in parts if parts[other] == part
                )
                if known not in (None, field) and not was_forced:
                    raise self.fault(key, f"{key} is {field}, but {part} is already {known}; use two letters")
                letters[part] = field if known is None or (*self.path, key) in self.forced else known
        for key, part in parts.items():
            if part in letters:
                values[key] = letters[part]
            elif values[key] is None and part and not self.failed:
                message = f"the letter {part} in {self.spec.kendall} has no value; add {key}: with a number"
                raise self.reader.missing(self.path, message)
        return self.consistent(values, is_delay)

    def consistent(self, values: dict[str, float | None], is_delay: bool) -> tuple[float, ...]:
        servers, capacity, population = (math.inf if one is None else one for one in values.values())
        if values["servers"] is None and not is_delay:
            servers = 1
        if is_delay and (servers < math.inf or capacity < math.inf):
            raise self.fault("type", "a delay node serves everyone at once; remove its limit, or this type")
        if capacity < servers < math.inf:
            keys = [key for key in ("servers", "capacity") if (*self.path, key) in self.forced]
            raise self.fault(
                keys[0] if keys else "kendall" if self.spec.capacity is None else "capacity",
                f"a capacity of {capacity} is below the {servers} servers, and it counts jobs in service too; "
                "raise it, or write M/M/c/c to keep the two equal",
            )
        return min(servers, capacity), capacity, population
