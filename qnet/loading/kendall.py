"""Kendall notation: ``A/B/m/K/N/Z``."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from qnet.loading.expressions import INFINITY_WORDS, PARAM_NAME
from qnet.model import limits
from qnet.model.fields import DISCIPLINE_SPELLINGS, Discipline
from qnet.model.text import CURLY_FAULT, CURLY_QUOTES, quoted, suggestion

COUNT_FIELDS = ("servers", "capacity", "population")

_PUNCTUATION = str.maketrans({"|": "/", "–": "-", "—": "-", "−": "-"})
_ENDING = re.compile(
    rf"[-/ ]({'|'.join(name.replace('-', ' ?- ?') for name in DISCIPLINE_SPELLINGS)})$", re.I | re.A
)
# The mark of batches on a letter, as in M[X], M^X, M^[X], Mˣ and MX.
_BATCHED = re.compile(r"(?<=\w)(?:\^?[\[({][A-Za-z][\])}]|\^[A-Za-z]|⁽?[ˣᵡʸ]⁾?|_?[XYxy])$")


class KendallError(ValueError):
    """The text is not valid Kendall notation; the message gives the cause and the remedy."""


class Kendall(NamedTuple):
    """Parsed Kendall notation.

    ``counts`` are m, K and N as typed: digits, ``$param``, a letter, ``inf`` or nothing.
    """

    arrivals: str
    service: str
    counts: tuple[str, ...]
    discipline: Discipline | None
    arrives_in_batches: bool = False
    serves_batches: bool = False


def parse_discipline(text: str) -> Discipline:
    name = "".join(text.translate(_PUNCTUATION).split()).upper()
    if name not in DISCIPLINE_SPELLINGS:
        raise KendallError(f"unknown discipline {quoted(text)}; {suggestion(name, DISCIPLINE_SPELLINGS)}")
    return DISCIPLINE_SPELLINGS[name]


@lru_cache(maxsize=4096)
def parse_kendall(text: str) -> Kendall:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise KendallError("too long for Kendall notation; write A/B/m/K/N/Z, such as M/M/4")
    if any(quote in text for quote in CURLY_QUOTES):
        raise KendallError(CURLY_FAULT)
    rest = " ".join(text.translate(_PUNCTUATION).split())
    discipline = None
    if ending := _ENDING.search(rest):
        discipline, rest = parse_discipline(ending[1]), rest[: ending.start()].rstrip("- ")
    parts = rest.replace(" ", "").rstrip("/").split("/")
    if len(parts) == 6 and discipline is None:
        parse_discipline(parts[5])
    if not 2 <= len(parts) <= 5:
        raise KendallError(f"{quoted(text)} is not Kendall notation; write A/B/m/K/N/Z, such as M/M/4")
    counts = tuple(
        _count(part, name) for part, name in zip([*parts[2:], "", "", ""], COUNT_FIELDS, strict=False)
    )
    arrivals, service = (_BATCHED.sub("", part) for part in parts[:2])
    letters = _letter(arrivals, "arrival"), _letter(service, "service")
    return Kendall(*letters, counts, discipline, arrivals != parts[0], service != parts[1])


def _letter(part: str, role: str) -> str:
    name = part.upper()
    if name in ("M", "D", "G", "GI", "GEO"):
        return {"GI": "G", "GEO": "Geo"}.get(name, name)
    if re.search(r"[\[({^][0-9]", name):
        size = "{rate: 2/s, batch: 10} as its arrivals" if role == "arrival" else "batch: {max: 8}"
        raise KendallError(
            f"a batch's size is no part of {quoted(part)}; write {part[0]}[X], and give the node {size}"
        )
    staged = re.fullmatch(r"([EH])_?([0-9]{1,6})", name)
    if staged and int(staged[2]) > 0:
        return "M" if int(staged[2]) == 1 else f"{staged[1]}{int(staged[2])}"
    raise KendallError(
        f"{quoted(part)} is no {role} distribution in Kendall notation; "
        "use M, D, G, GI, Geo, E with its stages (E3) or H with its branches (H2)"
    )


def _count(part: str, name: str) -> str:
    if part.lower() in INFINITY_WORDS:
        return "inf"
    if re.fullmatch(r"[0-9][0-9_]*|[A-Za-z]|", part) or (part[0] == "$" and PARAM_NAME.fullmatch(part[1:])):
        return part
    if word := re.search(r"[A-Za-z][A-Za-z-]+$", part):
        remedy = suggestion(word[0], DISCIPLINE_SPELLINGS)
        raise KendallError(f"{quoted(word[0])} is neither a number for {name} nor a discipline; {remedy}")
    raise KendallError(
        f"{quoted(part)} cannot be the {name} in Kendall notation; write a whole number, $param, a letter or inf"
    )


def written(arrivals: str, service: str, counts: tuple[float, ...], discipline: Discipline) -> str:
    """The shortest notation for a station."""
    servers, capacity, population = ("" if count == float("inf") else f"{count:.0f}" for count in counts)
    text = f"{arrivals}/{service}/{servers or 'inf'}/{capacity}/{population}".rstrip("/")
    return text if discipline == "FCFS" else f"{text}-{discipline}"
