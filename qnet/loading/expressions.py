"""The grammar of quantities and expressions: text to a small tree, which ``quantities`` evaluates."""

from __future__ import annotations

import re
from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

from qnet.loading import durations
from qnet.model import limits
from qnet.model.text import CURLY_FAULT, CURLY_QUOTES, quoted, suggestion
from qnet.model.unit_words import PREFIXES, RATE_WORDS, TIME_WORDS, job_word_fault, unknown_unit

ROUNDING = ("ceil", "floor")
FUNCTIONS = ("min", "max", *ROUNDING, "sqrt", "log2")
PARAM_NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.(?:[0-9]+(?:_[0-9]+)*)?)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|\$(?P<param>[^\W\d]\w*)|(?P<word>[^\W\d]\w*)|(?P<sign>\*\*|\S))"
)
# Nearly every quantity of a large model is like 3, 12ms or 120/s, and needs no parser.
_SIMPLE = re.compile(r"([0-9]+(?:\.[0-9]+)?)(?:(/?)(ns|us|ms|s|min|h|d))?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "∕": "/", "⁄": "/", "\u200b": " "})
_COMMA_NUMBER = re.compile(r"(?<![\w.$])[0-9][0-9.]*(?:,[0-9]+)+(?:\.[0-9]+)?")
_NOT_NUMBERS = {"yes", "no", "true", "false", "on", "off", "null", "~", "nan", ".nan", "n/a", "#n/a"}
INFINITY_WORDS = {"inf", ".inf", "+inf", "+.inf", "infinity", "infinite", "∞"}


class QuantityError(ValueError):
    """The text is no quantity; the message gives the cause and the remedy."""


class Term(NamedTuple):
    """A node of an expression's syntax tree.

    A ``number``, a ``unit``, a ``param``, or an operator or function with its operands.

    A ``sum`` or ``product`` has one sign in ``text`` for each operand after the first.
    """

    kind: str
    text: str = ""
    operands: tuple[Term, ...] = ()


class _Token(NamedTuple):
    """One token of an expression. ``spaced`` says whether a space comes before it."""

    kind: str
    text: str
    spaced: bool
    parts: tuple[Term, ...] = ()
    """The times that a ``duration``, such as ``1h30m``, adds up."""


_END = _Token("end", "", False)


@lru_cache(maxsize=4096)
def parse(text: str) -> Term:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise QuantityError(f"longer than the limit of {limits.EXPRESSION_LENGTH:,} characters; use params")
    if simple := _SIMPLE.fullmatch(text):
        number = Term("number", simple[1])
        return Term("product", simple[2] or "*", (number, Term("unit", simple[3]))) if simple[3] else number
    text = text.translate(_TYPOGRAPHY).strip()
    if text.lower() in _NOT_NUMBERS or not text:
        raise QuantityError(f"{quoted(text)} is not a number; write one, such as 3 or 0.5")
    if text.lower().lstrip("-") in INFINITY_WORDS:
        raise QuantityError(f"{quoted(text)} is infinite; write a finite number")
    if "," in text:
        text = _COMMA_NUMBER.sub(_decimal_comma, text)
    try:
        parser = _Parser(text)
        term = parser.sum(0)
        if parser.peek() is not _END:
            raise parser.unexpected()
    except (QuantityError, durations.DurationError) as error:
        raise QuantityError(_usual_cause(text) or str(error)) from None
    return term


def _usual_cause(text: str) -> str | None:
    """A common slip that explains why this text is no quantity better than the parser can."""
    if any(quote in (text[0], text[-1]) for quote in CURLY_QUOTES):
        return CURLY_FAULT
    if grouped := re.match(r"[1-9][0-9]{0,2}(?:\.[0-9]{3}){2,}", text):
        return f"a point marks decimals, not thousands; write {grouped[0].replace('.', '')}"
    return durations.unfinished_remedy(text)


def is_percentage(term: Term, percent_params: Container[str]) -> bool:
    """Whether this is written in per cent, as ``80%`` and ``2 * 40%`` are, but ``80 + 5%`` is not."""
    if term.kind == "param":
        return term.text in percent_params
    found = [is_percentage(operand, percent_params) for operand in term.operands]
    return term.kind == "percent" or (any(found) and (term.kind == "product" or all(found)))


def params_in(term: Term) -> list[str]:
    if term.kind == "param":
        return [term.text]
    return [name for operand in term.operands for name in params_in(operand)]


def _decimal_comma(found: re.Match[str]) -> str:
    typed, text = found[0], found.string
    if re.search(r"(?:min|max)\s*\(", text[: found.start()]):
        # Among arguments a comma separates, unless others are spaced or this one follows a lone zero.
        if ", " not in text and not re.match("0,[0-9]", typed):
            return typed
    elif re.fullmatch("[0-9]+,[0-9]+", typed) and not re.fullmatch("[1-9][0-9]{0,2},[0-9]{3}", typed):
        return typed.replace(",", ".")
    if typed.count(",") > 1 or "." in typed:
        raise QuantityError(f"the comma in {quoted(typed)} is unclear; use only a point, as in 1234.5")
    raise QuantityError(
        f"the comma in {quoted(typed)} could be a decimal comma or a separator; "
        f"write {typed.replace(',', '.')} or {typed.replace(',', ', ' if '(' in text else '')}"
    )


class _Parser:
    """Parses the text of a quantity or expression into a tree of Terms."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = []
        position, may_have_parts = 0, durations.POSSIBLE.search(text)
        while found := _TOKEN.match(text, position):
            kind, spaced, position = str(found.lastgroup), found[0][0].isspace(), found.end()
            if (
                may_have_parts
                and kind != "param"
                and (time := durations.duration_at(text, found.start(kind)))
            ):
                parts = (
                    Term("product", "*", (Term("number", n), Term("unit", unit))) for n, unit in time.parts
                )
                position = time.end
                self.tokens.append(
                    _Token("duration", text[found.start(kind) : position], spaced, tuple(parts))
                )
            elif kind == "word" and found[kind].lower() == "per":
                self.tokens.append(_Token("sign", "/", True))
            else:
                self.tokens.append(_Token(kind, found[kind], spaced))
        self.index = 0

    def peek(self, ahead: int = 0) -> _Token:
        index = self.index + ahead
        return self.tokens[index] if 0 <= index < len(self.tokens) else _END

    def take(self, *signs: str) -> str:
        token = self.peek()
        if token.kind != "sign" or token.text not in signs:
            return ""
        self.index += 1
        return token.text

    def unexpected(self) -> QuantityError:
        token = self.peek()
        if token is _END:
            return QuantityError(f"{quoted(self.text)} ends too soon; finish it, and close any bracket")
        remedy = "write a quantity such as 12ms, 120/s or $load * 1.5"
        if token.kind in ("number", "duration"):
            remedy = "write one number without spaces, or join the parts with + or *"
        elif token.text == "^":
            remedy = "write ** for a power"
        return QuantityError(f"unexpected {quoted(token.text)} in {quoted(self.text)}; {remedy}")

    def sum(self, depth: int) -> Term:
        operands, signs = [self.product(depth)], ""
        while sign := self.take("+", "-"):
            signs += sign
            operands.append(self.product(depth))
        return Term("sum", signs, tuple(operands)) if signs else operands[0]

    def product(self, depth: int) -> Term:
        operands, signs = [self.signed(depth)], ""
        while sign := self.take("*", "/"):
            signs += sign
            is_unit = sign == "/" and self.peek().kind == "word" and self.peek(1).text != "("
            operands.append(self.unit() if is_unit else self.signed(depth))
        return Term("product", signs, tuple(operands)) if signs else operands[0]

    def signed(self, depth: int) -> Term:
        if depth > limits.EXPRESSION_DEPTH:
            raise QuantityError(f"nested beyond the limit of {limits.EXPRESSION_DEPTH}; use params")
        if sign := self.take("+", "-"):
            operand = self.signed(depth + 1)
            return Term("negative", "", (operand,)) if sign == "-" else operand
        base = self.with_unit(depth)
        return Term("power", "", (base, self.signed(depth + 1))) if self.take("**") else base

    def with_unit(self, depth: int) -> Term:
        # In 3/19/s the 19 is a denominator; elsewhere 19/s is one rate, as in 1 / 19/s.
        in_fraction = self.peek(-1).text == "/" and self.peek(-2).kind == "number" and not self.peek().spaced
        if parts := self.peek().parts:
            self.index += 1
            return Term("sum", "+" * (len(parts) - 1), parts)
        value = self.atom(depth)
        is_number = value.kind == "number"
        if self.take("%"):
            return Term("percent", "", (value,))
        if self.peek().text[:1] in PREFIXES and (factor := self.prefix()):
            value = Term("product", "*", (value, Term("number", factor)))
        word = self.peek().text.lower() if self.peek().kind == "word" else ""
        if word in TIME_WORDS:
            return Term("product", "*", (value, self.unit()))
        if word in RATE_WORDS:
            self.index += 1
            return Term("product", "/", (value, Term("unit", RATE_WORDS[word])))
        if word:
            self.skip_job_words()
        is_rate = self.peek().text == "/" and self.peek(1).kind == "word" and self.peek(2).text != "("
        if is_rate and is_number and not in_fraction:
            self.index += 1
            return Term("product", "/", (value, self.unit()))
        return value

    def prefix(self) -> str | None:
        """Take the k or M of ``10k``, ``10 krps`` or ``10 kreq/s``, and give its factor."""
        token, following = self.peek(), self.peek(1)
        rest = token.text[1:]
        if token.kind != "word" or rest.lower() not in ("", "req", "ops", *RATE_WORDS):
            return None
        if rest:
            self.tokens[self.index] = token._replace(text=rest)
        elif token.text == "M" and following.kind != "word" and following.text != "/":
            return None  # With no rate to come, 5M may be five minutes.
        else:
            self.index += 1
        return PREFIXES[token.text[0]]

    def skip_job_words(self) -> None:
        first = self.peek().text
        while self.peek().kind == "word":
            if fault := job_word_fault(self.peek().text):
                raise QuantityError(fault if self.peek(1).kind != "end" else unknown_unit(self.peek().text))
            self.index += 1
        if self.peek().text != "/":
            raise QuantityError(unknown_unit(first))

    def unit(self) -> Term:
        word = self.peek().text
        if word.lower() not in TIME_WORDS:
            raise QuantityError(unknown_unit(word))
        self.index += 1
        return Term("unit", TIME_WORDS[word.lower()])

    def atom(self, depth: int) -> Term:
        token = self.peek()
        if token.kind in ("number", "param"):
            self.index += 1
            return Term(token.kind, token.text)
        if token.kind == "word":
            return self.call(token.text, depth)
        if not self.take("("):
            raise self.unexpected()
        inner = self.sum(depth + 1)
        if not self.take(")"):
            raise self.unexpected()
        return inner

    def call(self, name: str, depth: int) -> Term:
        self.index += 1
        if not self.take("("):
            raise QuantityError(f"{quoted(name)} is not a number; write one, or ${name[:40]} for a param")
        if name not in FUNCTIONS:
            raise QuantityError(f"unknown function {quoted(name)}; {suggestion(name, FUNCTIONS)}")
        operands = [self.sum(depth + 1)]
        while self.take(","):
            operands.append(self.sum(depth + 1))
        if not self.take(")"):
            raise self.unexpected()
        if (len(operands) > 1) != (name in ("min", "max")):
            wanted = "two or more values" if len(operands) == 1 else "one value"
            raise QuantityError(f"{name}() takes {wanted}; write it so")
        return Term("call", name, tuple(operands))
