"""The error for a model in another form, which shows that model rewritten."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qnet.loading import tree
from qnet.loading.other_forms import Rewriter
from qnet.loading.yaml_writing import block, flow
from qnet.model.errors import ModelError, Problem
from qnet.model.text import listed

_MOST_LINES = 300
_MOST_FAULTS = 3


class _Rewriting(Problem):
    """A problem whose message ends with a model on one line, as a table or an annotation needs it.

    As text for a terminal it is ``heading``, and then the model's ``lines``.
    """

    heading: str
    lines: Sequence[str]

    def __str__(self) -> str:
        return "\n".join([str(Problem(self.place, self.heading)), *(f"  {line}" for line in self.lines)])


def rewriting_problems(
    root: tree.Map, source: str, parsing: Sequence[Problem], load: Callable[[tree.Map], object]
) -> list[Problem]:
    """What to report for a model that failed to load, or nothing if its form is not the cause.

    ``parsing`` holds the faults in its YAML, and ``load`` tries a rewritten model.
    """
    rewriter = Rewriter(root)
    if rewriter.obstacles:
        found = [Problem(tree.locate(root, source, path, True), text) for path, text in rewriter.obstacles]
        return sorted([*parsing, *found])
    if not rewriter.causes or _is_broken(rewriter.model):
        return []
    causes = sorted((tree.locate(root, source, path, True), cause) for path, cause in rewriter.causes)
    heading = listed(list(dict.fromkeys(cause for _, cause in causes)), "and") + "; "
    try:
        load(tree.Unplaced(rewriter.model))
    except ModelError as error:
        faults = [f"{one.place.source.removeprefix(source).strip()}: {one.message}" for one in error.problems]
        heading += f"mend what else is wrong ({' / '.join(faults[:_MOST_FAULTS])}), and "
    lines = list(block(rewriter.model))
    if len(lines) <= _MOST_LINES:
        heading += "write the model as:"
        message = f"{heading} {flow(rewriter.model)}"
    else:
        changed = {key: _first(value) for key, value in rewriter.model.items() if value != root.get(key)}
        heading += "rewrite every entry as these first ones are:"
        message, lines = f"{heading} {flow(changed)}", list(block(changed))[:_MOST_LINES]
    problem = _Rewriting(causes[0][0], message)
    problem.heading, problem.lines = heading, lines
    # The commas of a matrix, as in [0,1], are no fault now.
    return [*(one for one in parsing if not isinstance(one, tree.SplitProblem)), problem]


def _first(value: Any) -> Any:
    return dict(list(value.items())[:5]) if isinstance(value, dict) else value


def _is_broken(value: Any) -> bool:
    """Whether YAML lost part of this value, which must then be mended first."""
    if isinstance(value, dict | list):
        return any(map(_is_broken, value.values() if isinstance(value, dict) else value))
    return bool(value == tree.BROKEN)
