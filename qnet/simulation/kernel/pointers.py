"""The State as bare pointers, which is how the loop's functions pass it among themselves.

A numba array is seven words, and every index is checked for its sign. A pointer is one word. That makes a call
with the whole State cheap, and halves the time to compile. Nothing checks an index, and a table has no length.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core import types
from numba.core.types.containers import NamedTuple
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from qnet.simulation.records import State

_BYTES = ir.IntType(8).as_pointer()


class Rows(types.Type):
    """The address of the first of some records."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Rows({record})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Rows", (self.record,)


def _as_pointer(manager: Any, kind: Rows) -> Any:
    return models.OpaqueModel(manager, kind)


def _type_of_row(_: Any, arguments: tuple[Any, ...], __: Any) -> Any:
    rows, index = arguments
    is_ours = isinstance(rows, Rows) and isinstance(index, types.Integer)
    return signature(rows.record, rows, types.intp) if is_ours else None


def _row(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    first = builder.bitcast(arguments[0], context.get_value_type(called.return_type))
    return builder.gep(first, [arguments[1]], inbounds=True)


def _pointers(_: Any, state: Any) -> Any:
    kind = NamedTuple([Rows(array.dtype) for array in state], state.instance_class)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        arrays = (
            context.make_array(one)(context, builder, builder.extract_value(arguments[0], at))
            for at, one in enumerate(state)
        )
        return context.make_tuple(builder, kind, [builder.bitcast(array.data, _BYTES) for array in arrays])

    return kind(state), build


register_model(Rows)(_as_pointer)
infer_global(operator.getitem)(type("RowOfRows", (AbstractTemplate,), {"generic": _type_of_row}))
lower_builtin(operator.getitem, Rows, types.Integer)(_row)


class _CheckedRow:
    """A record whose fields are its attributes, even those such as ``size`` that numpy has its own meaning for."""

    def __init__(self, row: Any) -> None:
        object.__setattr__(self, "_row", row)

    def __getattr__(self, name: str) -> Any:
        value = self._row[name]
        return int(value) if value.dtype.kind == "i" else value

    def __setattr__(self, name: str, value: Any) -> None:
        self._row[name] = value


class _CheckedRows:
    def __init__(self, array: Any) -> None:
        self._array = array

    def __getitem__(self, index: int) -> _CheckedRow:
        if index < 0:
            raise IndexError(index)
        return _CheckedRow(self._array[int(index)])


def _checked(state: State) -> State:
    """With NUMBA_DISABLE_JIT=1 the loop runs as Python, on views of the arrays that check every index."""
    return type(state)(*cast(Any, map(_CheckedRows, state)))


bare = _checked if numba.config.DISABLE_JIT else cast(Callable[[State], State], intrinsic(_pointers))
