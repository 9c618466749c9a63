"""A model to a checked Result, by simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from qnet.model.blocks import ClassResult, SystemResult
from qnet.model.errors import ModelError, refusal
from qnet.model.figures import Ask, Metric
from qnet.model.model import Model
from qnet.model.network import Network, Work
from qnet.model.result import Result
from qnet.model.sections import Deadlock, SimulationRun
from qnet.model.topology import Topology
from qnet.model.traffic import SATURATED, Traffic, TrafficEquations, merged
from qnet.parallel.executors import Executor
from qnet.parallel.progress import ProgressListener
from qnet.results.builder import Findings, build_result
from qnet.results.deadlocks import deadlock_warnings
from qnet.results.holding import least_loads
from qnet.results.last_check import check_ranges
from qnet.results.sure_traffic import counted_nodes, sure_traffic
from qnet.simulation import records
from qnet.simulation.call_figures import call_figures
from qnet.simulation.caveats import Caveat, caveats, too_close, working
from qnet.simulation.deadlocks import Deadlocked, look_for_deadlock, timed
from qnet.simulation.experiment import MOST_JOBS, Experiment, Halted
from qnet.simulation.figures import Figures
from qnet.simulation.flow_ranges import FlowErrors, errors_of_flows, with_flow_ranges
from qnet.simulation.layout import PROBED, Watch
from qnet.simulation.line_layout import has_servers
from qnet.simulation.overloads import Overloaded
from qnet.simulation.plan import Plan
from qnet.simulation.replication import Replication, pooled
from qnet.simulation.sample import Sample

MOST_OPERATIONS = 20_000
MOST_REPLICAS = 50_000
MOST_SERVERS = 100_000


def network_of(model: Model) -> Network:
    if not isinstance(model._system, Network):
        raise refusal(
            model._source.place("chain"),
            "a Markov chain is always solved exactly; use qnet solve without --method simulate",
        )
    return model._system


def simulate(
    model: Model,
    metrics: Sequence[Metric] = (),
    plan: Plan | None = None,
    executor: Executor | None = None,
    listener: ProgressListener | None = None,
    equations: TrafficEquations | None = None,
) -> Result:
    """Run a network until the plan is met. After Ctrl-C the result holds what was known, and says so.

    The run finds overloaded nodes by itself. ``equations``, where the network has them, spare it that for the
    nodes whose load they give exactly, even one of just 100%, which no run could tell from 99.9%.
    """
    network, plan, listener = network_of(model), plan or Plan(), listener or ProgressListener()
    topology = Topology(network)
    traffic = equations({}, {}) if equations else sure_traffic(topology)
    uncertain = topology.after_loss if equations else network.stations.keys()
    is_by_demands = network.has_services or (network.has_lines and not equations)
    overloaded = [
        name
        for name, mix in traffic.mixes.items()
        if (name not in uncertain or (is_by_demands and topology.has_known_capacity(name)))
        and topology.is_overloaded(merged(mix))
    ]
    pools = {name: load for name, load in least_loads(topology).items() if load >= SATURATED}
    found = Overloaded([*overloaded, *(name for name in pools if name not in overloaded)], pools)
    jobs = _jobs_at_once(model, network, traffic)
    executor = executor or Executor()
    if not executor.is_remote:
        prepare(listener, network)
    watches = list(watches_for(network, [*metrics, *(one.metric for one in model._expectations)]))
    is_first = True
    flow_errors: FlowErrors = {}
    while True:
        sinks = topology.unsettled(list(found.names))
        is_empty = all(name in sinks for work in network.workloads for name in work.nodes)
        experiment = Experiment(topology, sinks, uncertain, watches, plan, jobs, executor, listener)
        try:
            if is_first:
                is_first = False
                look_for_deadlock(topology, plan.seed)
            if not is_empty:
                experiment.run()
        except Deadlocked as deadlocked:
            prepare(listener, network)
            return _deadlock_result(model, topology, timed(topology, plan.seed, deadlocked.outcomes))
        except Overloaded as more:
            found = found.joined(more)
            if equations:
                traffic = equations(*_losses(experiment))
                errors = [*flow_errors.values(), *errors_of_flows(experiment, more.names).values()]
                scopes = [None, *(work.name for work in network.workloads)]
                flow_errors = dict.fromkeys(product(scopes, uncertain), max(errors, default=0.0))
            elif more.has_tipped:
                traffic, flow_errors = sure_traffic(topology, None, True), {}
            else:
                traffic = sure_traffic(topology, _seen_rates(experiment))
                flow_errors = errors_of_flows(experiment, counted_nodes(topology))
            continue
        except Halted as halted:
            raise halt_error(model, halted.replication) from None
        result = _result(model, experiment, found, traffic)
        return with_flow_ranges(result, flow_errors, set(sinks))


def prepare(listener: ProgressListener, network: Network) -> None:
    """Load the compiled loop, or compile it, before any thread needs it."""
    from qnet.simulation.kernel.preloading import preload

    preload(listener.compiling, network.has_lines)


def _jobs_at_once(model: Model, network: Network, traffic: Traffic) -> float:
    """About how many jobs and users the simulator has to hold; too many are refused."""
    jobs = sum(work.population or 0 for work in network.workloads)
    for name, mix in traffic.mixes.items():
        station, queue = network.stations[name], merged(mix)
        if station.population < math.inf:
            jobs += int(station.population)
        else:
            queued = (
                (station.patience or station.capacity * station.replicas / queue.rate)
                * queue.rate
                * (1 - 1 / queue.load)
                if queue.load > 1
                else 0
            )
            queued += station.batch.most * min(queue.traffic, station.all_servers) if station.batch else 0
            queued = 0 if queued == math.inf or station.balking or station.discouraged else queued
            jobs += int(
                min(min(queue.traffic, station.all_servers) + queued, station.capacity * station.replicas)
            )
    operations = sum(len(work.service) for work in network.workloads)
    if (replicas := sum(station.replicas for station in network.stations.values())) > MOST_REPLICAS:
        message = (
            f"this model has {replicas:,} replicas in all, and the simulator's limit is {MOST_REPLICAS:,}"
        )
        raise refusal(model._source.place("nodes"), f"{message}; scale it down")
    if (
        servers := sum(one.all_servers for one in network.stations.values() if has_servers(one))
    ) > MOST_SERVERS:
        size = f"{servers:,} servers with teams, batches, breakdowns or a shaped patience"
        message = f"this model has {size}, and the simulator's limit is {MOST_SERVERS:,}; scale it down"
        raise refusal(model._source.place("nodes"), message)
    if jobs > MOST_JOBS or operations > MOST_OPERATIONS:
        size = f"about {jobs:,} jobs or users at once, and the simulator's limit is {MOST_JOBS:,}"
        if operations > MOST_OPERATIONS:
            size = f"{operations:,} nodes, counted for each class, and the simulator's limit is {MOST_OPERATIONS:,}"
        raise refusal(model._source.place("nodes"), f"this model has {size}; scale it down")
    return jobs


def halt_error(model: Model, replication: Replication) -> ModelError:
    names, state = list(network_of(model).stations), replication.state
    if replication.halt == records.RUNAWAY:
        name = names[int(np.argmax(replication.waiting()))]
        message = (
            f"the queue at {name} ran away, past {replication.most_waiting:,} jobs, "
            "which is more than can be simulated"
        )
        return refusal(
            model._source.place("nodes", name), f"{message}; lower its load, or give it a smaller capacity"
        )
    operations = state.operations[: state.clock["timed"][0]]
    operation = operations[np.argmax(operations["offered"])]
    name = names[operation["node"]]
    if operation["refused"] > operation["offered"] / 2:
        cause = f"users whom {name} refuses try again at once, for ever; add a think_time"
    elif operation["size"] == 0:
        cause = f"requests end at {name} in no time, and their users ask again at once; add a think_time"
    else:
        cause = (
            f"jobs go round through {name} in times too short for the clock; lengthen "
            "its service time, or raise its visits"
        )
    return refusal(
        model._source.place("nodes", name), f"the simulation is caught in a zero-time loop: {cause}"
    )


def watches_for(network: Network, metrics: Sequence[Metric]) -> Iterator[Watch]:
    for metric in metrics:
        if metric.ask.figure in PROBED:
            for name in network.stations if metric.subject == "all" else [metric.subject]:
                yield metric.workload, name, metric.ask


def _deadlock_result(model: Model, topology: Topology, deadlock: Deadlock) -> Result:
    names = dict.fromkeys([None, *(work.name for work in topology.network.workloads)])
    scopes = {name: ClassResult(SystemResult(accuracy="simulated"), {}) for name in names}
    rates = {work.name: math.fsum(work.entry_rates().values()) for work in topology.network.workloads}
    return build_result(model, topology, Findings(scopes, rates, (), {}, "simulated", deadlock=deadlock))


def _seen_rates(experiment: Experiment) -> dict[tuple[Work, str], float]:
    tallies = pooled(experiment.replications)
    offered = (tallies.operations["offered"].sum(axis=0) / max(tallies.elapsed.sum(), 1e-300)).tolist()
    return {key: offered[index] for key, index in experiment.layout.operation_index.items()}


def _losses(experiment: Experiment) -> tuple[dict[tuple[Work, str], float], dict[str, float]]:
    """What the traffic equations need of a run: the share that each lossy node passes, and finite sources' rates."""
    topology = experiment.topology
    tallies, passing, sources = pooled(experiment.replications), {}, {}
    operations = {field: tallies.operations[field].sum(axis=0) for field in ("offered", "refused", "gave_up")}
    for (work, name), index in experiment.layout.operation_index.items():
        if (
            name in topology.lossy
            and name not in experiment.sinks
            and (offered := float(operations["offered"][index]))
        ):
            passing[work, name] = max(
                1 - float(operations["refused"][index] + operations["gave_up"][index]) / offered, 0.0
            )
            if topology.network.stations[name].population < math.inf:
                sources[name] = offered / float(tallies.elapsed.sum())
    return passing, sources


def _result(model: Model, experiment: Experiment, found: Overloaded, traffic: Traffic) -> Result:
    topology, network, sinks = (
        experiment.topology,
        experiment.topology.network,
        set(experiment.sinks),
    )
    figures = Figures(
        topology,
        experiment.layout,
        Sample(experiment.replications, experiment.fineness, topology, experiment.layout),
    )
    scopes: dict[Work, ClassResult] = {None: figures.scope(network.workloads, None, sinks)}
    for work in network.workloads if network.has_classes else ():
        scopes[work.name] = figures.scope([work], work.name, sinks)
    rates: dict[Work, float] = dict(traffic.outside)
    rate_errors: dict[Work, float] = {}
    for index, work in enumerate(network.workloads):
        if work.is_closed:
            seen = figures.sample.rate(figures.tallies.works["offered"][:, index])
            rates[work.name] = seen.value or 0.0
            rate_errors[work.name] = seen.half_width / seen.value if seen.value else 0.0
    result = build_result(
        model,
        topology,
        Findings(
            scopes,
            rates,
            list(found.names),
            traffic.mixes,
            "simulated",
            found.names if found.has_tipped else (),
            found.loads,
            found.widths,
            found.teams,
            rate_errors=rate_errors,
        ),
    )
    plan, response = experiment.plan, result.system._read(Ask("response_time"))
    reached = (
        (response.half_width or 0.0) / (response.number or 1.0)
        if response.number is not None
        else experiment.reached()
    )
    works = figures.tallies.works
    run = SimulationRun(
        visits=experiment.visits,
        warm_up_visits=experiment.warm_up,
        replications=len(experiment.replications),
        seed=plan.seed,
        precision=None if plan.visits else plan.precision,
        precision_reached=reached if reached < math.inf and result.stable else None,
        precision_met=None if plan.visits or not result.stable else reached <= plan.precision,
        interrupted=experiment.is_interrupted,
        settled=experiment.is_settled,
        responses=tuple(
            (works["stays"].sum(axis=1) / np.maximum((works["done"] + works["lost"]).sum(axis=1), 1)).tolist()
        ),
    )
    told = list(caveats(experiment, figures, reached)) if experiment.visits or result.stable else []
    told += [Caveat(too_close(found.close), True)] if found.close else []
    seen_for = sum(float(one.state.clock["now"][0]) for one in experiment.replications) * result.stable
    told += [Caveat(text, True) for text in deadlock_warnings(topology, seen_for, model._units)]
    result = replace(
        result,
        warnings=(*result.warnings, *(caveat.text for caveat in told)),
        _sections=(run._replace(caveats=tuple(caveat.text for caveat in told if caveat.is_of_the_model)),),
        _working=(working(experiment),),
    )
    if network.has_calls and result.stable:
        result = result._with(call_figures(figures.sample, experiment.layout))
    check_ranges(result)
    return result
