"""The report on a Markov chain."""

from __future__ import annotations

from qnet.model.blocks import finite
from qnet.model.result import Result
from qnet.model.sections import ChainFacts
from qnet.model.text import counted
from qnet.model.units import Units, number
from qnet.reports.page import Cell, Facts, Heading, Paragraph, Part, Table, Text

MOST_STATES = 40


def share(probability: float | None) -> Cell:
    """Six digits, and more where an availability would otherwise read as 1."""
    if probability is None:
        return Cell("-", "dim")
    digits = next((digits for digits in range(6, 16) if number(probability, digits) != "1"), 6)
    return Cell(number(probability, digits), order=probability)


def likeliest(result: Result, most: int) -> list[str]:
    states = result.states
    if len(states) <= most:
        return list(states)
    return sorted(
        states, key=lambda name: -max(states[name].probability or 0, states[name].probability_at or 0)
    )[:most]


def chain_parts(result: Result, all_states: bool) -> list[Part]:
    facts = result._section(ChainFacts)
    assert facts is not None
    continuous = facts.is_continuous
    units = result._units if continuous else Units()

    def time(value: float | None) -> str:
        return units.show(value, "time", 4) + (
            "" if continuous or value is None else " step" + ("s" if value != 1 else "")
        )

    kind = "Irreducible" if result.irreducible else "Reducible"
    parts: list[Part] = [
        Paragraph(
            Cell(
                (
                    f"{kind}: {counted(len(result.states), 'state')} in {facts.time} time. "
                    "The figures are exact."
                ),
                "good",
            )
        )
    ]
    if finite(facts.absorption_time) is not None:
        parts.append(Facts([("Mean time to absorption", time(facts.absorption_time))]))
    names = likeliest(result, len(result.states) if all_states else MOST_STATES)
    at = facts.at
    columns = [
        "State",
        "Kind",
        "Long run",
        *([] if at is None else [f"At {time(at)}"]),
        "Returns every",
        "Embedded" if continuous else "Period",
    ]
    rows: list[list[Text]] = []
    for name in names:
        state = result.states[name]
        later = [] if at is None else [share(state.probability_at)]
        last = share(state.embedded_probability) if continuous else str(state.period or "-")
        rows.append([name, state.kind, share(state.probability), *later, time(state.recurrence_time), last])
    parts.append(Table(columns, rows, left=2))
    if len(names) < len(result.states):
        parts.append(
            Paragraph(
                Cell(
                    f"These are the {len(names)} likeliest states. For the rest, use --all-nodes or --format csv.",
                    "dim",
                )
            )
        )
    transient = {name: state for name, state in result.states.items() if state.kind == "transient"}
    if transient:
        ends = list(next(iter(transient.values())).absorption_probabilities)[:8]
        heads = [
            f"Ends in {end}" + ("'s class" if result.states[end].kind == "recurrent" else "") for end in ends
        ]
        rows = [
            [name, time(state.absorption_time), *(share(state.absorption_probabilities[end]) for end in ends)]
            for name, state in list(transient.items())[: None if all_states else MOST_STATES]
        ]
        parts += [Heading("Absorption"), Table(["From", "Mean time", *heads], rows)]
    return parts
