"""The value of an expression, with its dimension."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from qnet.loading.expressions import QuantityError, Term
from qnet.model.units import SECONDS

# Whole nanoseconds, so that 12ms comes out as the float nearest to 0.012.
_NANOSECONDS = {unit: round(seconds * 1e9) for unit, seconds in SECONDS.items()}


class Quantity(NamedTuple):
    """A number with its dimension.

    ``power`` is that of time: 1 for a time, -1 for a rate. ``unit`` is the first one written, or %.
    """

    value: float
    power: float = 0
    unit: str = ""

    @property
    def kind(self) -> str:
        return {0.0: "a plain number", 1.0: "a time", -1.0: "a rate"}.get(self.power, f"time^{self.power:g}")


class Evaluator(NamedTuple):
    """Evaluates parsed expressions to quantities.

    ``time_unit`` is the one that the model states; without it, units are turned into seconds.
    """

    time_unit: str | None
    param: Callable[[str], Quantity]

    def __call__(self, term: Term) -> Quantity:
        try:
            quantity = self.evaluate(term)
        except ZeroDivisionError:
            raise QuantityError("this divides by zero; change the divisor") from None
        except OverflowError:
            quantity = Quantity(math.inf)
        if not math.isfinite(quantity.value):
            raise QuantityError("this is too large to be a number; write a smaller one")
        return quantity

    def evaluate(self, term: Term) -> Quantity:
        if term.kind == "number":
            return Quantity(float(term.text))
        if term.kind == "unit":
            return Quantity(_NANOSECONDS[term.text] / _NANOSECONDS[self.time_unit or "s"], 1, term.text)
        if term.kind == "param":
            return self.param(term.text)
        operands = [self(operand) for operand in term.operands]
        first = operands[0]
        if term.kind == "product":
            return self.product(term, operands)
        if term.kind == "sum":
            signs = [1 if sign == "+" else -1 for sign in "+" + term.text]
            total = math.fsum(sign * operand.value for sign, operand in zip(signs, operands, strict=True))
            return self.alike(total, operands)
        if term.kind == "negative":
            return first._replace(value=-first.value)
        if term.kind == "percent":
            return Quantity(first.value / 100, first.power, "%")
        if term.kind == "power":
            return _power(first, operands[1])
        if term.text in ("min", "max"):
            pick = min if term.text == "min" else max
            return self.alike(pick(operand.value for operand in operands), operands)
        return _function(term.text, first)

    def product(self, term: Term, operands: list[Quantity]) -> Quantity:
        value, power, _ = operands[0]
        for sign, written, operand in zip(term.text, term.operands[1:], operands[1:], strict=True):
            above, below = operand.value, 1.0
            if written.kind == "unit":
                above, below = _NANOSECONDS[written.text], _NANOSECONDS[self.time_unit or "s"]
            value = value * above / below if sign == "*" else value * below / above
            power += operand.power if sign == "*" else -operand.power
        return Quantity(value, power, next((operand.unit for operand in operands if operand.power), ""))

    def alike(self, value: float, operands: list[Quantity]) -> Quantity:
        """Operands that are added or compared share a dimension, which a bare one takes in ``time_unit``."""
        lead = next((operand for operand in operands if operand.power), operands[0])
        for operand in operands:
            is_bare = operand.power == 0 and operand.unit != "%" and (self.time_unit or operand.value == 0)
            if operand.power != lead.power and not is_bare:
                raise QuantityError(
                    f"this mixes {lead.kind} with {operand.kind}; give both the same kind of unit"
                )
        return lead._replace(value=value)


def _power(base: Quantity, exponent: Quantity) -> Quantity:
    if exponent.power:
        raise QuantityError(f"an exponent cannot be {exponent.kind}; remove its unit")
    if base.value < 0 and not exponent.value.is_integer():
        raise QuantityError("a negative number has no such root; make it positive")
    return Quantity(base.value**exponent.value, base.power * exponent.value, base.unit if base.power else "")


def _function(name: str, operand: Quantity) -> Quantity:
    if name == "sqrt":
        return _power(operand, Quantity(0.5))
    if operand.power:
        raise QuantityError(f"{name}() takes a plain number, not {operand.kind}; divide out the unit")
    if name == "log2":
        if operand.value <= 0:
            raise QuantityError("log2() takes a number above 0; change its argument")
        return Quantity(math.log2(operand.value))
    # 100/s * 70ms is 7.000000000000001, whose ceiling must still be 7.
    value = float(f"{operand.value:.14g}")
    return Quantity(float(math.ceil(value) if name == "ceil" else math.floor(value)))
