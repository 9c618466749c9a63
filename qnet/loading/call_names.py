"""The names of a list's calls and steps, as in ``api.calls.db.timeout`` and ``api.calls.3.need``."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from qnet.loading.schema import StepSpec
from qnet.loading.tree import Path
from qnet.model.fields import CALL_FIELDS
from qnet.model.text import listed, nearest, quoted


class CallNames:
    """What may stand between ``calls`` and a field, with the paths below ``calls`` that it stands for.

    A call goes by its target if no other has the same, by its step if it is alone there, and by its step
    and its position in that. A parallel step goes by its position or by one of its targets. The only call,
    or the only parallel step, needs no name.
    """

    def __init__(self, steps: Sequence[StepSpec]) -> None:
        self.targets: dict[Path, str] = {}
        by_step: dict[str, Path] = {}
        by_position: dict[str, Path] = {}
        for index, step in enumerate(steps):
            for inner, call in enumerate(step.parallel or [step]):
                path: Path = (index, "parallel", inner) if step.parallel else (index,)
                self.targets[path], by_position[f"{index + 1}.{inner + 1}"] = call.node or "?", path
                if len(step.parallel or ()) < 2:
                    by_step[str(index + 1)] = path
        counts = Counter(self.targets.values())
        by_target = {target: path for path, target in self.targets.items() if counts[target] == 1}
        parallel: dict[str, Path] = {str(at + 1): (at,) for at, step in enumerate(steps) if step.parallel}
        holders = {target: path[:1] for target, path in by_target.items() if len(path) > 1}
        self._calls = _first_wins(by_target, by_step, by_position)
        self._steps = _first_wins(parallel, holders)
        self._plainest = {path: name for name, path in reversed(self._calls.items())}

    def name_of(self, path: Path) -> str:
        """The plainest name of a call."""
        return self._plainest.get(path, "")

    def meaning(self, name: str) -> Path | None:
        """The key that a name such as ``db.timeout`` stands for."""
        which, _, key = name.rpartition(".")
        table = self._steps if key == "need" else self._calls if key in CALL_FIELDS else {}
        paths = [table[which]] if which in table else [] if which else list(set(table.values()))
        return (*paths[0], key) if len(paths) == 1 else None

    def remedy(self, prefix: str, name: str) -> str:
        """What to write in place of a name that has no meaning. ``prefix`` is as in ``api.calls``."""
        which, _, key = name.rpartition(".")
        if key == "need" and not self._steps:
            return "need goes with a parallel step, and there is none"
        if key != "need" and key not in CALL_FIELDS:
            close = nearest(name, self._all_names()) if nearest(key, [*CALL_FIELDS, "need"]) else None
            choices = f"end it with {listed([*CALL_FIELDS, 'need'], 'or', most=10)}"
            return f"did you mean {quoted(f'{prefix}.{close}')}?" if close else choices
        meant = [path for path, target in self.targets.items() if which in (target, str(int(path[0]) + 1))]
        names = [self.name_of(path) for path in meant or self.targets]
        if key == "need":
            names = [name for name, path in self._steps.items() if name == str(int(path[0]) + 1)]
        cause = f"{quoted(which)} could be {len(meant):,} calls, so " if len(meant) > 1 else ""
        return f"{cause}write {listed([f'{prefix}.{name}.{key}' for name in names], 'or')}"

    def _all_names(self) -> Iterator[str]:
        yield from (f"{name}.need" for name in self._steps)
        yield from (f"{name}.{key}" for name in self._calls for key in CALL_FIELDS)


def _first_wins(*tables: dict[str, Path]) -> dict[str, Path]:
    merged: dict[str, Path] = {}
    for table in tables:
        for name, path in table.items():
            merged.setdefault(name, path)
    return merged
