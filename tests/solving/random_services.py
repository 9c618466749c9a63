"""Random service networks that reduce to plain ones, or nearly do, and their exact figures held to the simulator."""

import json
import random

import qnet
from qnet.loading.document import read_metrics
from qnet.model.figures import Ask
from qnet.model.sections import Calls
from qnet.simulation.plan import Plan
from qnet.solving.solve import Solver

ASKED = ("probability(1)", "at_least(2)", "arrivals(1, 1)", "interarrival_within(1)", "service_level(0.3)")


def _time(rng, mean, is_general):
    return {"mean": mean, "scv": rng.choice([0, 0.5, 2])} if is_general else mean


def _station(rng, oddness):
    """A node, and whether it can have any service times and stay separable."""
    kind = rng.choice(["FCFS", "FCFS", "FCFS", "PS", "PS", "LCFS-PR", "SIRO", "LCFS", "PRIO", "delay"])
    node = {"type": "delay"} if kind == "delay" else {"discipline": kind, "servers": rng.choice([1, 1, 2])}
    if rng.random() < 0.4:
        node["replicas"] = rng.choice([2, 3])
        if rng.random() < 0.15 + oddness:
            node["balance"] = rng.choice(["round-robin", "round-robin", "least-jobs"])
    if kind != "delay" and rng.random() < oddness:
        node |= rng.choice(
            [{"capacity": 3}, {"patience": 1}, {"discipline": "PRIO-PR"}, {"discipline": "SPT"}]
        )
    return node, kind in ("PS", "delay") or rng.random() < 0.1 + oddness


def _step(rng, targets, oddness):
    def call():
        odd = [{"timeout": 1}, {"timeout": 1, "retries": 1}, {"timeout": 1, "cancel": True}, {"async": True}]
        odd += [{"timeout": 1, "optional": True}, {"retries": 1}]
        keys = rng.choice(odd) if rng.random() < oddness else {}
        return {"node": rng.choice(targets), "times": rng.choice([1, 1, 1, 0.5, 1.5, 2]), **keys}

    if rng.random() < oddness / 2:
        return {"parallel": [call(), call() | {"async": False}], **rng.choice([{}, {"need": 1}])}
    return call()


def random_service(seed):
    """Work flows down the list of nodes, but for a few routes back among those that are no callers."""
    rng = random.Random(seed)
    oddness, count = rng.choice([0, 0, 0.1, 0.35]), rng.randint(1, 4)
    callers = rng.randint(0, min(count - 1, 2))
    nodes, routing, below, plain = {}, {}, [], []
    for index in reversed(range(count)):
        name, (node, is_general) = f"n{index}", _station(rng, oddness)
        if index < callers:
            node = {"servers": 6} if rng.random() < oddness else {"type": "delay"}
        mean = rng.choice([0.2, 0.4, 0.6])
        if index >= callers or rng.random() < 0.5:
            node["service_time"] = _time(rng, mean, is_general)
        specs = {name: node}
        if rng.random() < 0.4:
            node["operations"] = {"a": {}, "b": {"service_time": _time(rng, 0.5, True)} if is_general else {}}
            if node.get("discipline", "").startswith("PRIO") and rng.random() < 0.5:
                node["operations"]["a"]["priority"] = 1
            specs = {f"{name}.{short}": one for short, one in node["operations"].items()}
        plain += specs if index >= callers else []
        for full, spec in specs.items():
            if index < callers:
                spec["calls"] = [_step(rng, below, oddness) for _ in range(rng.randint(1, 2))]
            routing[full] = (
                {rng.choice(below): rng.choice([0.4, 0.8])} if below and rng.random() < 0.6 else {}
            )
            if index >= callers and rng.random() < 0.2:
                routing[full][rng.choice(plain)] = 0.2
        nodes, below = {name: node} | nodes, [*specs, *below]
    if not callers and not any("operations" in node for node in nodes.values()):
        nodes["n0"].setdefault("replicas", 2)

    def work():
        rows = (
            {"routing": {name: row for name, row in routing.items() if row}} if any(routing.values()) else {}
        )
        if rng.random() < 0.3:
            return {"population": rng.randint(1, 4), "think_time": 5, "start": below[0], **rows}
        rate = {"rate": 0.3, "scv": rng.choice([0, 0.5])} if rng.random() < oddness else 0.3
        others = {rng.choice(below): 0.15} if rng.random() < 0.5 else {}
        return (
            {"arrivals": others | {below[0]: rate}, **rows}
            if rows or len(below) > count or callers
            else {"arrivals": rate}
        )

    load = {"classes": {"x": work(), "y": work()}} if rng.random() < 0.3 else work()
    return json.dumps({"nodes": nodes, **load})


def _blocks(result):
    for work, scope in result._scopes().items():
        for name, block in [("system", scope.system), *scope._nodes_and_operations().items()]:
            yield (work, name), block


def disagreements(text, solve, visits):
    """The number of exact figures that ``solve`` gives of a model, and those that lie far outside a run's interval."""
    model = qnet.loads(text)
    result = solve(model)
    metrics = [f"{name}.{figure}" for name in result.nodes for figure in ASKED]
    run = Solver().run(model, read_metrics(model, metrics), Plan(visits=visits, seed=7))
    if not (result.stable and run.stable):
        return 0, [] if result.stable == run.stable else ["stable"]
    theirs, count, wrong = dict(_blocks(run)), 0, []
    further = [Ask("probability", (1.0,)), Ask("at_least", (2.0,)), Ask("arrivals", (1.0, 1.0))]
    further += [Ask("interarrival_within", (1.0,)), Ask("service_level", (0.3,))]
    for key, block in _blocks(result):
        for ask in [*block._keys.values(), *(further if key[0] is None and key[1] in result.nodes else [])]:
            ours, found = block._read(ask), theirs[key]._read(ask)
            if ours.accuracy == "exact" and ours.number is not None and found.number is not None:
                count += 1
                if abs(ours.number - found.number) > 3 * (found.half_width or 0) + 0.003 * ours.number + 1e-9:
                    wrong.append(f"{key} {ask.key}: {ours.number} against {found}")
    if result.system.accuracy == "exact" and (calls := result._section(Calls)):
        seen = run._section(Calls)
        pairs = [(time, seen.direct_times.get(key, 0.0)) for key, time in calls.direct_times.items()]
        for ours, found in zip(calls.calls, seen.calls, strict=True):
            pairs += [(ours.time, found.time), (ours.attempt_rate, found.attempt_rate)]
        wrong += [f"calls: {ours} against {found}" for ours, found in pairs if abs(ours - found) > 0.2 * ours]
    return count, wrong
