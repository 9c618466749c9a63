"""Quantities that are valid as typed, but were probably meant as something larger."""

from __future__ import annotations

import re
import unicodedata

from qnet.model.text import quoted
from qnet.model.unit_words import TIME_WORDS

_WORD = re.compile(r"(?<![^\W\d])(?<!\$)[^\W\d]\w*")
_NOT_WORDS = re.compile(r"\$\w+|(?<![^\W\d])[0-9.]+[eE][+-]?[0-9]+")
_MULTIPLIER = re.compile(
    r"la(?:kh|c)s?|crores?|cr|l|grand|thou|ths|dozens|(?:tr|quadr)illions?|myriads?|kilo|mega|giga|tera"
    r"|mil|mille?|mila|mn|mm|mln|mlns|mld|mrd|mia|bln|bil|bill?i[oó]n(?:en|es)|tn|trn"
    r"|mill?[ijy][oóa](?:e?n|rd)\w{0,3}|mill[oó]n(?:es)?|milh(?:ão|ao|ões|oes|ar|ares)|milliers?|migliaia"
    r"|tsd|tausende?|hunderte?|dutzend|duizend|honderd|tusen|tusinde?|tuhat(?:ta)?|ezer|tys|tysi[aąeę]c\w?|tis[ií]c\w?"
    r"|douzaines?|docenas?|centaines?|cientos?|ribu|rb|juta|jt|nghìn|ngàn|triệu"
    r"|тыс|тис|тыся[чщ]\w{0,2}|тисяч\w?|млн|млрд|мил+и(?:он|ард)\w{0,2}|к|χιλιάδες"
    r"|[أاآ]لا?ف|مليون|ملايين|هزار|אלף|אלפים|מיליון|[만천억백]\w*"
    r"|x?10e[0-9]+|[ex][0-9]+"
    r"|[kmg]_?(?:(?:request|call|msg|message|event|tx|txn|job|pkt|packet|row|token|user|order|item)s?|reqs|queries)"
)
_POINTED = r"(?<![\w.$])[1-9][0-9]{0,2}\."
_POINTED_COUNT = re.compile(rf"{_POINTED}000(?![\w.])")
# Only round numbers over long periods: 1.125/h and 1.500/s are what they seem.
_POINTED_RATE = re.compile(rf"({_POINTED}[0-9]00)(?![0-9])[^/]*?(?:/|\sper\s)\s*([^\W\d]+)\s*$")


def rate_doubt(text: str) -> str | None:
    """The warning for a rate with a multiplier among the words that name its jobs, or with a thousands point."""
    if text.removesuffix("/s").replace(".", "").isdecimal():
        return None
    for word in _WORD.findall(_NOT_WORDS.sub(" ", text)):
        # Unicode knows the numerals of every script, such as 万, and signs such as ³ and ½.
        if _MULTIPLIER.fullmatch(word.lower()) or unicodedata.numeric(word[0], None) is not None:
            return (
                f"in {quoted(text)}, {quoted(word)} is taken as the name of the jobs, and multiplies nothing; "
                "if it is a number, write it in digits, or with k or M, as in 500k/day"
            )
    found = _POINTED_RATE.search(text) if "00" in text else None
    if found and TIME_WORDS.get(found[2].lower()) in ("h", "d", "wk"):
        return _thousands_point(found[1])
    return None


def count_doubt(text: str) -> str | None:
    """The warning for a count such as ``1.000``, which is one."""
    found = _POINTED_COUNT.search(text)
    return _thousands_point(found[0]) if found else None


def _thousands_point(number: str) -> str:
    value = f"{float(number):g}"
    return (
        f"{quoted(number)} is read as {value}, since a point marks decimals; "
        f"write {number.replace('.', '')} if it marks thousands, or else {value}"
    )
