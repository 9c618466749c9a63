"""Why no value meets the targets of a line or a centre, and what further change would."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from qnet.model.distribution import exponential
from qnet.model.errors import ModelError
from qnet.model.network import Network
from qnet.model.result import Result
from qnet.model.sections import Deadlock
from qnet.model.traffic import Queue
from qnet.model.units import SECONDS, Units
from qnet.planning.line_tweaks import own_load
from qnet.planning.parameters import read_parameter
from qnet.planning.search import Search
from qnet.planning.trials import Trial, Trials
from qnet.solving.verdicts import Verdict

_MOST_LEVERS = 3
# A lever that must move by more than this factor is no remedy.
_FURTHEST = 16


def line_limit(trials: Trials, trial: Trial, scenario: str | None, verdict: Verdict, units: Units) -> str:
    """A clause on what caps a throughput, whatever the buffers. It may be empty."""
    network, result = trials.model_at(trial.point, scenario)._system, trial.results[scenario]
    metric, wanted = verdict.expectation.metric, verdict.expectation.wanted
    is_flow = metric.subject == "system" and metric.ask.figure in ("throughput", "max_throughput")
    if not (is_flow and isinstance(network, Network)) or metric.workload or isinstance(wanted, str):
        return ""
    unit = verdict.expectation.unit if verdict.expectation.unit in SECONDS else ""
    offered = math.fsum(one.rate for work in network.workloads for one in work.streams)
    is_open = not any(work.is_closed for work in network.workloads)
    has_sources = any(one.population < math.inf for one in network.stations.values())
    if metric.ask.figure == "throughput" and is_open and not has_sources and offered < wanted:
        arriving = units.show(offered, "rate", 3, unit)
        return f"only {arriving} arrive, and system.max_throughput is what more arrivals would get"
    caps = _caps(network, result)
    name = min(caps, key=caps.__getitem__, default=None)
    if name is None or caps[name] > wanted:
        return ""
    most = units.show(caps[name], "rate", 3, unit)
    return f"{name} allows a throughput of {most} even if it never waits for work or for room"


def batch_limit(trials: Trials, trial: Trial, units: Units) -> str:
    """A clause on the overloaded node that no size of batch relieves. It may be empty."""
    for scenario, result in trial.results.items() if trials.is_of_lines else ():
        network = trials.model_at(trial.point, scenario)._system
        for name, station in network.stations.items() if isinstance(network, Network) else ():
            node = result.nodes.get(name)
            if node and node.overloaded and station.batch and (each := station.batch.per_job):
                top = Queue(station._replace(batch=None), 1.0, exponential(1.0), exponential(each)).top_rate
                if top <= (node.arrival_rate or 0.0):
                    return f"its per_job alone allows {units.show(top, 'rate')}"
    return ""


def _caps(network: Network, result: Result) -> dict[str, float]:
    """The system's throughput with each node flat out, if every job that finishes has made its visits there."""
    caps: dict[str, float] = {}
    if any(work.overflow for work in network.workloads) or not result.system.throughput:
        return caps
    for name, node in result.nodes.items():
        times = {
            time
            for work in network.workloads
            for at, time in work.service.items()
            if work.node_of(at) == name
        }
        if node.type == "wait" and node.throughput and len(times) == 1:
            top = Queue(network.stations[name], 1.0, exponential(1.0), times.pop()).top_rate
            caps[name] = top / max(round(node.throughput / result.system.throughput, 2), 0.01)
    return caps


def further_change(trials: Trials, nearest: Trial, units: Units) -> str:
    """A clause with one more value that would meet the targets, as short runs show. It may be empty."""
    scenario = next((one for one in nearest.results if not nearest.results[one].stable), None)
    result, model = nearest.results[scenario], trials.model_at(nearest.point, None)
    # Failing that, an overload or a deadlock has its own remedy.
    told = next(
        (text[0].lower() + text[1:] if text.startswith("The ") else text for text in result._remedies), ""
    )
    if result._section(Deadlock) or not (
        trials.solver.method == "auto" and isinstance(model._system, Network)
    ):
        return told.rstrip(".")
    sized = {parameter.path for parameter in trials.parameters}
    for name, sign in list(_levers(model._system, result))[:_MOST_LEVERS]:
        with contextlib.suppress(ModelError):
            lever = read_parameter(model, name, "--min")
            if lever.path in sized:
                continue
            value = lever.value
            span = (value, max(value, 1) * _FURTHEST) if sign < 0 else (value / _FURTHEST, value)
            others = trials.of(nearest.point, lever)
            if (found := Search(others, lever, sign, span, value).run()) and found.point[0] != value:
                shown = lever.show(found.point[0] if lever.is_whole else _two_digits(found.point[0]), units)
                return f"{name} = {shown} as well would do{', by a short run' if others.is_simulated else ''}"
    return told.rstrip(".")


def _two_digits(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return step * math.floor(value / step)


def _levers(network: Network, result: Result) -> Iterator[tuple[str, int]]:
    """The values to try at the busiest node, with −1 for one that is to rise as little as it can."""
    nodes = {name: node for name, node in result.nodes.items() if node.type == "wait"}
    overloaded = [name for name, node in nodes.items() if node.overloaded]
    name = max(overloaded or nodes, key=lambda one: own_load(nodes[one]), default=None)
    if name is None or network.stations[name].service_rates:
        return
    station = network.stations[name]
    # A team with every skill is the surest help.
    teams = sorted(station.teams, key=lambda team: (bool(team.serves), -team.speed))
    yield from ((f"{name}.{team.name}.servers", -1) for team in teams)
    if not teams:
        yield f"{name}.servers", -1
    if not station.operations:
        yield f"{name}.service_time", 1
