"""The shape of a model file, as classes made from the table of fields.

Every scalar is still the text that the user typed: the builders beside this file give it its meaning.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from pydantic_core import CoreSchema, core_schema

from qnet.loading.percentile_keys import percent_of
from qnet.loading.specs import Key, Spec, by_name, either, list_of, text
from qnet.model import fields
from qnet.model.units import SECONDS

_TEXT = text("string", "number", "boolean")
_NUMBER = text("string", "number")
_TIME = text("string", "number", examples=["12ms", "1.5s", "3 min"])
_RATE = text("string", "number", examples=["120/s", "30 calls/hour"])
_PROBABILITY = text("string", "number", examples=[0.05, "5%", "1/3"])
_SHARES = by_name(_PROBABILITY)

_KINDS: dict[fields.Kind, CoreSchema] = {
    "count": _NUMBER,
    "number": _NUMBER,
    "probability": _PROBABILITY,
    "time": _TIME,
    "variance": text("string", "number", examples=["4 ms^2", "(2ms)**2"]),
    "rate": _RATE,
    "flag": text("boolean", "string", enum=[True, False, *fields.FLAGS]),
    "text": _TEXT,
    "texts": either(text=_TEXT, list=list_of(_TEXT)),
    "conditions": either(text=_TEXT, list=list_of(_TEXT), map=by_name(_TEXT)),
    "settings": by_name(core_schema.any_schema()),
    "rates": list_of(_RATE),
    "values": either(list=list_of(_TIME), map=_SHARES),
    "sizes": either(text=_NUMBER, map=_SHARES),
    "row": either(text=_TEXT, list=list_of(_TEXT), map=_SHARES),
}


class _WithPercentiles(Spec):
    """Takes any percentile as a key, besides its fields."""

    @classmethod
    def schema(cls) -> CoreSchema:
        return core_schema.no_info_wrap_validator_function(_with_percentiles, super().schema())


def _with_percentiles(stated: Any, validate: Callable[[Any], Spec]) -> Spec:
    if not isinstance(stated, dict):
        return validate(stated)
    percentiles = {
        key: str(value)
        for key, value in stated.items()
        if isinstance(value, str) and percent_of(key) is not None
    }
    spec = validate({key: value for key, value in stated.items() if key not in percentiles})
    return spec.replaced(percentiles) if percentiles else spec


def _schema_of(field: fields.Field) -> CoreSchema:
    if field.kind in ("word", "chances"):
        words = {"enum": list(field.choices)} if field.choices else {"examples": list(field.examples)}
        word = text("string", **words)
        return word if field.kind == "word" else either(text=word, list=list_of(_PROBABILITY))
    return by_name(_KINDS[field.kind]) if field.by_node else _KINDS[field.kind]


def _spec(name: str, meaning: str | None, table: Mapping[str, fields.Field], base: type[Spec] = Spec) -> Any:
    """A class with a key for each row of the table."""
    keys = {key: Key(_schema_of(field), field.meaning) for key, field in table.items()}
    return type(name, (base,), {"__doc__": meaning, "__module__": __name__, **keys})


def _key(schema: CoreSchema, description: str) -> Any:
    """A key, as the default of an attribute whose annotation is that of its value."""
    return Key(schema, description)


def _calls(kind: type[Spec]) -> CoreSchema:
    """A list of calls. One alone needs no list and a bare name no mapping, but all are read as both."""

    def in_full(stated: Any) -> list[Spec]:
        items = stated if isinstance(stated, list) else [stated]
        return [kind({"node": one}) if isinstance(one, str) else one for one in items]

    call = kind.schema()
    calls = either(text=_TEXT, map=call, list=list_of(either(text=_TEXT, map=call)))
    return core_schema.no_info_after_validator_function(in_full, calls)


def _arrivals(stream: CoreSchema) -> CoreSchema:
    several = list_of(either(text=_RATE, map=stream))
    return either(
        text=_RATE, map=by_name(either(text=_RATE, map=stream, list=several)), list=several, stream=stream
    )


if TYPE_CHECKING:

    class _FromTable(Spec):
        def __getattr__(self, name: str) -> Any: ...

    class BranchSpec(_FromTable): ...

    class DistributionSpec(_FromTable): ...

    class StreamSpec(_FromTable): ...

    class BatchSpec(_FromTable): ...

    class BreakdownSpec(_FromTable): ...

    class TeamSpec(_FromTable): ...

    class CallSpec(_FromTable): ...

    class StepSpec(CallSpec): ...

    class OperationSpec(_FromTable): ...

    class NodeSpec(_FromTable): ...

    class WorkSpec(_FromTable): ...

    class ClassSpec(WorkSpec): ...

    class PeriodSpec(_FromTable): ...

    class TimelineSpec(_FromTable): ...

else:
    BranchSpec = _spec("BranchSpec", "One exponential branch of a hyperexponential.", fields.BRANCH_FIELDS)
    _KINDS["branches"] = list_of(BranchSpec.schema())
    DistributionSpec = _spec(
        "DistributionSpec",
        "A time with a stated spread or shape.",
        fields.DISTRIBUTION_FIELDS,
        _WithPercentiles,
    )
    _KINDS["duration"] = either(text=_TIME, map=DistributionSpec.schema())
    StreamSpec = _spec("StreamSpec", "A stream of arrivals with a stated spread.", fields.STREAM_FIELDS)
    _KINDS.update(arrivals=_arrivals(StreamSpec.schema()), routing=by_name(_KINDS["row"]))
    BatchSpec = _spec("BatchSpec", "How a server takes jobs in batches.", fields.BATCH_FIELDS)
    BreakdownSpec = _spec("BreakdownSpec", "How servers fail and are repaired.", fields.BREAKDOWN_FIELDS)
    TeamSpec = _spec("TeamSpec", "Those of a node's servers that are alike.", fields.TEAM_FIELDS)
    _KINDS.update(
        batching=BatchSpec.schema(), breakdowns=BreakdownSpec.schema(), teams=by_name(TeamSpec.schema())
    )
    CallSpec = _spec("CallSpec", "A request to another node, whose exit is the reply.", fields.CALL_FIELDS)
    _KINDS["calls"] = _calls(CallSpec)
    StepSpec = _spec("StepSpec", "One call, or calls that go at once.", fields.PARALLEL_FIELDS, CallSpec)
    _KINDS["steps"] = _calls(StepSpec)
    OperationSpec = _spec("OperationSpec", "One kind of visit to a node.", fields.OPERATION_FIELDS)
    _KINDS["operations"] = by_name(OperationSpec.schema())
    NodeSpec = _spec("NodeSpec", "A station: a queue with its servers, or a pure delay.", fields.NODE_FIELDS)
    WorkSpec = _spec("WorkSpec", None, fields.WORK_FIELDS)
    ClassSpec = _spec(
        "ClassSpec", "A kind of work, with its own arrivals or population.", fields.CLASS_FIELDS, WorkSpec
    )
    PeriodSpec = _spec("PeriodSpec", "A stretch of time with its own values.", fields.PERIOD_FIELDS)
    _KINDS["periods"] = list_of(PeriodSpec.schema())
    TimelineSpec = _spec("TimelineSpec", "Periods, one after another.", fields.TIMELINE_FIELDS)

Duration = str | DistributionSpec
OneStream = str | StreamSpec
Streams = OneStream | list[OneStream]
Arrivals = Streams | dict[str, Streams]
Row = str | list[str] | dict[str, str]


class ScenarioSpec(Spec):
    """The model with some values changed."""

    set: dict[str, Any] | None = _key(
        _KINDS["settings"], "Values to override, named as for --set: load, db.servers, arrivals.web."
    )
    expect: list[str] | None = _key(list_of(_TEXT), "This scenario's expectations. Default: the model's.")
    description: str | None = _key(_TEXT, "Free text.")


class ChainSpec(Spec):
    """A Markov chain, in place of a network."""

    time: str | None = _key(
        text("string", enum=["continuous", "discrete"]),
        "continuous: transitions are rates. discrete: probabilities; what a row leaves over stays.",
    )
    transitions: dict[str, Row] | None = _key(
        by_name(_KINDS["row"]), "From each state, the rate or probability to each other."
    )
    initial: str | dict[str, str] | None = _key(
        either(text=_TEXT, map=_SHARES), "The starting state, or a distribution over states."
    )


class ModelSpec(WorkSpec):
    """A queueing network or Markov chain for qnet."""

    version: str | None = _key(text("integer", const=1), "The version of the model format.")
    name: str | None = _key(_TEXT, "The title of the report.")
    description: str | None = _key(_TEXT, "Free text.")
    time_unit: str | None = _key(
        text("string", examples=list(SECONDS)), "The unit of bare times and rates, and of the JSON."
    )
    params: dict[str, str] | None = _key(
        by_name(_NUMBER), "Named quantities, used as $name and overridden with --set."
    )
    nodes: dict[str, NodeSpec] | None = _key(by_name(NodeSpec.schema()), "The stations, by name.")
    classes: dict[str, ClassSpec] | None = _key(
        by_name(ClassSpec.schema()), "Several kinds of work, by name."
    )
    scenarios: dict[str, ScenarioSpec] | None = _key(
        by_name(ScenarioSpec.schema()), "Variants of the model, by name."
    )
    expect: list[str] | None = _key(
        list_of(text("string", examples=["system.response_time < 100ms"])),
        "Limits for qnet check, each METRIC OP QUANTITY.",
    )
    timeline: TimelineSpec | None = _key(
        TimelineSpec.schema(), "Values that change with time, in place of a steady state."
    )
    chain: ChainSpec | None = _key(ChainSpec.schema(), "A Markov chain, in place of nodes.")
