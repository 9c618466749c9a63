"""The params and fields that ``sweep`` and ``size`` turn."""

from __future__ import annotations

import contextlib
import math
from itertools import chain
from typing import NamedTuple

from qnet.loading.document import document_of, read_options
from qnet.loading.quantities import Quantity
from qnet.loading.reader import Reader
from qnet.loading.settable import field_dimension, param_dimension
from qnet.loading.settings import field_at, resolve, split_at_holder
from qnet.loading.tree import Path
from qnet.model import limits
from qnet.model.chain import Chain
from qnet.model.errors import ModelError, Place, ZeroProblem, refusal
from qnet.model.fields import NODE_FIELDS, STREAM_FIELDS, WORK_FIELDS, Field
from qnet.model.model import Model
from qnet.model.network import Network
from qnet.model.text import quoted, suggestion
from qnet.model.units import SECONDS, Dimension, Units, as_setting
from qnet.planning.line_values import is_team_size, line_value

_ARRIVAL_RATES = (WORK_FIELDS["arrivals"], STREAM_FIELDS["rate"])
MOST_COUNT = 1_000_000
_MOST = {"replicas": limits.REPLICAS, "retries": limits.RETRIES, "max": limits.BATCH, "min": limits.BATCH}
_VANISHING = 1e-15

Value = float | str


class Parameter(NamedTuple):
    """A value of the model that a sweep or a search varies.

    ``unit`` is the model's time unit, and ``shown`` the one that reads best; text values have dimension
    ``name``.
    """

    name: str
    path: Path
    dimension: Dimension
    is_whole: bool
    value: float
    unit: str | None
    shown: str = ""
    vanishes: bool = False
    """Whether 0 makes no model, and so stands for a vanishing amount."""
    counts_retries: bool = False
    """Whether it is a param that stands for a number of retries."""
    counts_a_team: bool = False
    """Whether it is the number of a team's servers, or a param that stands for one."""
    counts_places: bool = False
    """Whether it is a param that adds places to a line's buffer, and can be 0."""
    period: str = ""
    """The period of a timeline in which alone it is set, if there is one."""

    @property
    def least(self) -> int:
        """The least value of a whole number."""
        if self.period and self.path[-1] in ("servers", "population"):
            return 0
        return 0 if self.path[0] == "params" or self.path[-1] == "retries" or self.counts_a_team else 1

    @property
    def counts(self) -> tuple[int, int]:
        """The whole numbers between which a search looks."""
        key = "retries" if self.counts_retries else "" if self.path[0] == "params" else str(self.path[-1])
        may_be_none = key == "retries" or self.counts_a_team or self.counts_places
        return int(not may_be_none), _MOST.get(key, MOST_COUNT)

    def show(self, value: Value, units: Units) -> str:
        if self.is_whole and not isinstance(value, str):
            return f"{value:,.0f}"
        return units.show(value, self.dimension, 4, self.shown if self.dimension == "rate" else "")

    def text(self, value: Value) -> str:
        """The value as a setting."""
        if isinstance(value, str):
            return value
        if value == 0 and self.vanishes:
            value = self.value * _VANISHING
        return as_setting(value, self.dimension, self.unit)


def read_parameter(model: Model, name: str, option: str, example: str = "") -> Parameter:
    """The Parameter that a name refers to.

    ``example`` is a value that the user gives it, which may add a unit to a bare param.
    """
    document = document_of(model)
    overridden = document.overridden()
    path, unit = resolve(overridden.spec, name, Place(f"{option} {name}")), model.time_unit
    if path[0] == "timeline":
        return _timeline_parameter(model, name.strip(), path, option, example)
    if path[0] != "params":
        return _field_parameter(model, name.strip(), path, field_at(overridden.spec, path))
    quantity = document.reader(overridden).params[str(path[1])]
    assert quantity is not None
    power, shown = quantity.power, quantity.unit
    if not power and example and document.spec.time_unit:
        _, power, shown = read_options(model, option, [example], Reader.quantity)[0]
    parameter = Parameter(
        name.strip().removeprefix("$"),
        path,
        param_dimension(Quantity(quantity.value, power, shown)),
        False,
        quantity.value,
        unit,
        shown if shown in SECONDS else "",
    )
    is_whole = parameter.dimension == "number" and path[1] in model._whole_params
    if is_whole:
        return parameter._replace(
            is_whole=True,
            counts_retries=_counts_retries(model, parameter),
            counts_a_team=_counts_a_team(model, parameter),
            counts_places=_counts_places(model, parameter),
        )
    return parameter._replace(vanishes=_refuses_zero(model, parameter))


def _timeline_parameter(model: Model, name: str, path: Path, option: str, example: str) -> Parameter:
    assert model._timeline is not None
    periods = {period.name: period for period in model._timeline.periods}
    if path[1] != "periods":
        length = model._timeline.periods[0].length
        return Parameter(name, path, "time" if path[1] == "every" else "name", False, length, model.time_unit)
    if (period := periods.get(str(path[2]))) is None:
        remedy = suggestion(str(path[2]), periods)
        raise refusal(f"{option} {name}", f"the timeline has no period {quoted(str(path[2]))}; {remedy}")
    if path[3] == "for":
        return Parameter(name, path, "time", False, period.length, model.time_unit)
    own = read_parameter(model, str(path[4]), option, example)
    return own._replace(name=name, period=period.name, vanishes=own.vanishes and own.dimension != "rate")


def _counts_retries(model: Model, parameter: Parameter) -> bool:
    """Whether the param can be 0, and the model's retries change with it."""
    if not (isinstance(model._system, Network) and model._system.has_calls):
        return False
    none, one = (
        [call.retries for work in network.workloads for _, _, call in work.every_call()]
        for network in _at_0_and_1(model, parameter)
    )
    return none != one


def _at_0_and_1(model: Model, parameter: Parameter) -> list[Network]:
    """The network at these two values of a param, or the model's own twice if it cannot have both."""
    try:
        systems = [model._source.rebuilt({parameter.name: text})._system for text in ("0", "1")]
    except ModelError:
        systems = [model._system] * 2
    return [system for system in systems if isinstance(system, Network)]


def _counts_a_team(model: Model, parameter: Parameter) -> bool:
    """Whether a team's servers change with the param."""

    def sizes(system: Network | Chain) -> list[int]:
        stations = system.stations.values() if isinstance(system, Network) else ()
        return [team.servers for station in stations for team in station.teams]

    for other in (parameter.value + 1, parameter.value - 1) if (own := sizes(model._system)) else ():
        with contextlib.suppress(ModelError):
            return sizes(model._source.rebuilt({parameter.name: parameter.text(other)})._system) != own
    return False


def _counts_places(model: Model, parameter: Parameter) -> bool:
    if not (isinstance(model._system, Network) and model._system.has_lines):
        return False
    none, one = ([node.capacity for node in net.stations.values()] for net in _at_0_and_1(model, parameter))
    return none != one


def _refuses_zero(model: Model, parameter: Parameter) -> bool:
    try:
        model._source.rebuilt({parameter.name: parameter.text(0.0)})
    except ModelError as error:
        return any(isinstance(problem, ZeroProblem) for problem in error.problems)
    return False


def _field_parameter(model: Model, name: str, path: Path, field: Field | None) -> Parameter:
    system = model._system
    dimension = field_dimension(system, path, field)
    if isinstance(system, Chain):
        value = 1.0
        if len(path) == 4:
            value = system.transitions[str(path[2])].get(str(path[3]), 0.0) or 0.5
    else:
        assert field is not None
        holder, keys = split_at_holder(path)
        stated = _call_value(model, holder, keys) if holder and keys[0] == "calls" and keys[1:] else None
        stated = line_value(system, path) if stated is None and field.dimension != "name" else stated
        value = _present_value(system, path, field) if stated is None else stated
    return Parameter(
        name,
        path,
        dimension,
        field is not None and field.kind in ("count", "sizes"),
        value,
        model.time_unit,
        model._units.rate or "" if dimension == "rate" else "",
        vanishes=field in _ARRIVAL_RATES,
        counts_a_team=is_team_size(path),
    )


def _call_value(model: Model, holder: Path, keys: Path) -> float | None:
    """The value of a call's field, or of a step's ``need``. None if it has none to start a search from."""
    operations = document_of(model).operations()
    name, key = ".".join(map(str, holder[1::2])), keys[-1]
    # An operation may have its node's calls, and a node's are made by its operations.
    lists = (holder,) if name in operations.targets.operations else (holder, holder[:2])
    for caller in operations.targets.operations.get(name, (name,)):
        for one in operations.placed(caller):
            at, below = split_at_holder(one.path)
            call = one.call
            if at not in lists:
                continue
            if key == "need" and below[:2] == keys[:2]:
                return one.need
            if below == keys[: len(below)]:
                pause = call.backoff.mean if call.backoff else None
                return {
                    "times": one.most if call.is_to_all else call.times,
                    "timeout": call.timeout if call.timeout < math.inf else None,
                    "retries": call.retries,
                    "backoff": pause,
                    "mean": pause,
                    "backoff_factor": call.backoff_factor,
                }.get(str(key))
    return None


def _operations(network: Network, node: str | None) -> tuple[str, ...]:
    return network.stations[node].operations if node and node in network.stations else ()


def _subject(network: Network, path: Path, work: str | None) -> str | None:
    """The node or operation that a path speaks of."""
    if holder := split_at_holder(path)[0]:
        return ".".join(map(str, holder[1::2]))
    names = {*network.stations, *(name for one in network.stations.values() for name in one.operations)}
    return next((str(step) for step in path[1:] if step in names and step != work), None)


def _present_value(network: Network, path: Path, field: Field) -> float:
    """The field's value in the model, or else one of the right size to start a search from."""
    works = [work for work in network.workloads if path[0] != "classes" or work.name == path[1]]
    node = _subject(network, path, works[0].name)
    own = (one.mean for work in works for at, one in work.service.items() if node in (at, work.node_of(at)))
    others = (one.mean for work in works for one in work.service.values())
    time = next(filter(None, chain(own, others)), 1.0)
    if field is NODE_FIELDS["priority"]:
        ranks = ((at, rank) for work in works for at, rank in (work.operation_priorities or {}).items())
        return next((rank for at, rank in ranks if at == node or at in _operations(network, node)), 1)
    if field is NODE_FIELDS["replicas"]:
        return network.stations[str(path[1])].replicas
    if field.kind == "count" and path[0] == "nodes" and len(path) == 3:
        stated = network.stations[str(path[1])].values()
        count = stated.get(field.name, stated.get("servers", 1))
        assert isinstance(count, int | float)
        return count
    if field in _ARRIVAL_RATES:
        streams = (one for work in works for one in work.streams if node in (None, one.node))
        return sum(one.rate / one.mean_batch for one in streams) or 1 / time
    if field is WORK_FIELDS["think_time"] and works[0].think_time:
        return works[0].think_time.mean
    if field is WORK_FIELDS["population"]:
        return works[0].population or 1
    return {"time": time, "rate": 1 / time, "probability": 0.25}.get(field.dimension, 1.0)
