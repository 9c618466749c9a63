"""What a name that ``--set`` takes stands for, and the dimension of its values."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from qnet.loading.quantities import Quantity
from qnet.loading.settings import field_at, resolve, split_at_holder
from qnet.loading.tree import Path
from qnet.model.chain import Chain
from qnet.model.errors import Place
from qnet.model.fields import Field
from qnet.model.units import Dimension

if TYPE_CHECKING:
    from qnet.loading.document import Document
    from qnet.model.network import Network

_BY_POWER: dict[float, Dimension] = {0.0: "number", 1.0: "time", -1.0: "rate"}


class Settable(NamedTuple):
    """A param or a field. One whose values are text has the dimension ``name``."""

    name: str
    path: Path
    dimension: Dimension
    unit: str = ""
    """The one that a param is written in."""


def settable(document: Document, system: Network | Chain, name: str, option: str) -> Settable:
    overridden = document.overridden()
    path = resolve(overridden.spec, name, Place(f"{option} {name}"))
    if path[0] != "params":
        return Settable(name.strip(), path, field_dimension(system, path, field_at(overridden.spec, path)))
    quantity = document.reader(overridden).params[str(path[1])]
    assert quantity is not None
    return Settable(str(path[1]), path, param_dimension(quantity), quantity.unit)


def param_dimension(quantity: Quantity) -> Dimension:
    is_share = not quantity.power and quantity.unit == "%"
    return "probability" if is_share else _BY_POWER.get(quantity.power, "name")


def field_dimension(system: Network | Chain, path: Path, field: Field | None) -> Dimension:
    if isinstance(system, Chain):
        return "name" if len(path) != 4 else "rate" if system.continuous else "probability"
    assert field is not None
    is_row = field.kind == "routing" and len(path) - path.index(field.name) < 3
    is_row |= field.kind == "row" and len(split_at_holder(path)[1]) == 1
    return "name" if is_row or field.kind in ("rates", "chances") else field.dimension
