"""The values that the periods of a timeline set themselves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qnet.loading.document import document_of, period_settings
from qnet.loading.settings import resolve
from qnet.loading.tree import Path
from qnet.model.errors import Place, refusal
from qnet.model.model import Model
from qnet.model.text import some_periods
from qnet.planning.parameters import Parameter


def own_settings(model: Model) -> tuple[dict[Path, str], list[dict[Path, str]]]:
    """The name of each value that some period sets, as first spelled; and each period's values, as typed."""
    document = document_of(model)
    spec, names, periods = document.overridden().spec, dict[Path, str](), []
    for index in range(len(document.periods)):
        own = {}
        for name, text in period_settings(model, index).items():
            path = resolve(spec, name, Place(name))
            names.setdefault(path, name.strip().removeprefix("$"))
            own[path] = text
        periods.append(own)
    return names, periods


def overriding_periods(model: Model, parameter: Parameter) -> list[str]:
    """Those that put a value of their own in the parameter's place, and do not refer to the model's."""
    periods = zip(document_of(model).periods, own_settings(model)[1], strict=True)
    return [
        period.name
        for period, own in periods
        if parameter.path in own and not any(f"${parameter.name}" in text for text in own.values())
    ]


def overriding_warnings(model: Model, parameters: Sequence[Parameter]) -> Iterator[str]:
    for parameter in parameters:
        names = overriding_periods(model, parameter)
        if len(names) == len(document_of(model).periods) > 0:
            yield f"Every period sets {parameter.name} itself, so varying it changes nothing."
        elif names:
            yield f"In {some_periods(names, 12)} the timeline's own {parameter.name} holds, whatever is tried."


def check_one_value(model: Model, parameters: Sequence[Parameter], option: str) -> None:
    """Refuse to seek one value for the whole timeline of what every period sets itself."""
    for parameter in parameters:
        if len(overriding_periods(model, parameter)) == len(document_of(model).periods):
            remedy = (
                "size a param that the periods or the model multiply it by, or take it out of the periods"
            )
            if len(parameters) > 1:
                remedy = (
                    "size it apart from the names that cannot vary by period, or take it out of the periods"
                )
            raise refusal(
                f"{option} {parameter.name}",
                f"every period sets this itself, so one value for the whole timeline changes nothing; {remedy}",
            )
