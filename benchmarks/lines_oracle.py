"""Hold the simulator to a plain one, written apart, on random lines and centres.

python -m benchmarks.lines_oracle [MODEL.json...] [--count 60] [--first 0] [--visits 40000]

A figure that lies outside the two intervals gets a run four times as long before it counts. Where the plain
simulator soon deadlocks, the mean times until then are compared.
"""

import argparse
import json
import math
import random
import statistics
import sys
from pathlib import Path

import numpy as np

import qnet
from benchmarks.peers.plain.deadlock import is_deadlocked, time_to_deadlock
from benchmarks.peers.plain.network import PROMPT, Network
from qnet.loading.document import read_metrics
from qnet.model.sections import Deadlock
from qnet.simulation.plan import Plan
from tests.random_lines import random_line, servers_of
from tests.random_models import SOLVER

BATCHES = 20
# How many standard errors of their difference two figures may be apart. A batch with few events has little to say.
ERRORS, FEW = 4.5, 10
DEADLOCK = "deadlock.mean_time"

# Each figure as a ratio of two sums.
OF_SYSTEM = {
    "throughput": ("done", "span"),
    "response_time": ("time", "admitted"),
    "loss_probability": ("undone", "ended"),
}
OF_VISITS = {
    "arrival_rate": ("offered", "span"),
    "throughput": ("done", "span"),
    "response_time": ("time", "visits"),
    "waiting_time": ("wait", "visits"),
    "asa": ("served_wait", "served"),
    "loss_probability": ("lost", "offered"),
}
OF_NODE = {
    "jobs": ("jobs", "span"),
    "queue_length": ("queue", "span"),
    "empty_probability": ("empty", "span"),
    "failure_probability": ("failed", "visits"),
    "wait_probability": ("waited", "visits"),
    f"service_level({PROMPT})": ("prompt", "offered"),
    "batch_size": ("batched", "batches"),
}
OF_SERVERS = {name: (name, "server_time") for name in ("utilization", "blocked", "under_repair")}
OF_TEAM = OF_SERVERS | {name: OF_VISITS[name] for name in ("throughput", "asa")}


def subjects(model):
    """Each subject, with its figures and its number of servers."""
    yield "system", OF_SYSTEM | {"jobs": OF_NODE["jobs"]}, 0
    for name in model.get("classes", ()):
        yield f"{name}.system", OF_SYSTEM, 0
    for name, keys in model["nodes"].items():
        replicas = keys.get("replicas", 1)
        if "type" in keys:
            yield name, {figure: OF_VISITS[figure] for figure in ("arrival_rate", "response_time")}, 0
            continue
        yield name, OF_VISITS | OF_NODE | OF_SERVERS, replicas * servers_of(keys)
        for team, own in keys.get("teams", {}).items():
            yield f"{name}.{team}", OF_TEAM, replicas * own["servers"]
        for short in keys.get("operations", ()):
            yield f"{name}.{short}", OF_VISITS, 0
        for work in model.get("classes", ()):
            yield f"{work}.{name}", OF_VISITS, 0


def has_open_ties(model):
    """Whether one job of a batch can call while another moves on. Nothing says which of them arrives first."""
    batching = (keys for keys in model["nodes"].values() if "batch" in keys)
    return any(len({"calls" in own for own in keys.get("operations", {}).values()}) > 1 for keys in batching)


def calm_model(seed):
    """A random model, at a load that the plain simulator bears well enough for a short run to settle."""
    if has_open_ties(random_line(seed, is_wild=False)):
        return None
    for load in (2 * 0.6**step for step in range(6)):
        model = random_line(seed, is_wild=False, load=load)
        network, span = Network(model), 600 / load
        seen, _ = network.run(span)
        unbounded = [name for name, keys in model["nodes"].items() if "capacity" not in keys]
        if is_deadlocked(network) or all(seen[name]["jobs"] < 7 * span for name in unbounded):
            return model
    return None


def deadlock_figures(model, limit):
    times = []
    while len(times) < 400 and sum(times) < limit:
        times.append(time_to_deadlock(Network(model), limit))
    if len(times) < 30 or math.inf in times:
        return {}
    return {DEADLOCK: (statistics.mean(times), statistics.stdev(times) / math.sqrt(len(times)))}


def plain_figures(model, visits):
    """Each metric's value and standard error, by batch means; none where it deadlocks, but too seldom to time."""
    network = Network(model)
    seen, _ = network.run(300)
    span = visits / BATCHES * 300 / max(sum(seen[name]["offered"] for name in model["nodes"]), 100)
    batches = []
    for _ in range(BATCHES):
        batches.append(network.run(span))
        if is_deadlocked(network):
            return deadlock_figures(model, BATCHES * span)
    found = {}
    for subject, figures, servers in subjects(model):
        sums = [seen[subject] for seen, _ in batches]
        for one in sums:
            one.update(span=span, server_time=span * servers, undone=one["ended"] - one["done"])
        if sum(one["done"] for one in sums) < FEW * BATCHES:
            continue
        for figure, keys in figures.items():
            above, below = (np.array([one[key] for one in sums], float) for key in keys)
            # A figure that rests on a few rare events has no error to go by.
            if below.sum() and not 0 < np.count_nonzero(above) < BATCHES / 2:
                value = above.sum() / below.sum()
                error = (above - value * below).std(ddof=1) / below.mean() / math.sqrt(BATCHES)
                least = (value + 1) / sum(one["done"] for one in sums)
                found[f"{subject}.{figure}"] = value, max(error, least)
    if all(len(times) > 200 for _, times in batches):
        tail = np.percentile(np.concatenate([times for _, times in batches]), 90)
        error = np.std([np.percentile(times, 90) for _, times in batches], ddof=1) / math.sqrt(BATCHES)
        found["system.response_time_p90"] = tail, max(error, 0.005 * tail, 1e-9)
    return found


def qnet_figures(model, names, visits):
    """Each metric's value and half-width."""
    loaded = qnet.loads(model)
    metrics = read_metrics(loaded, [name for name in names if name != DEADLOCK])
    result = SOLVER.run(loaded, metrics, Plan(visits=visits))
    if deadlock := result._section(Deadlock):
        return {DEADLOCK: (deadlock.mean_time, deadlock.half_width)}
    readings = {name: block._read(metric.ask) for metric in metrics for name, block in result._blocks(metric)}
    return {name: (one.number, one.ci or 0.0) for name, one in readings.items() if one.number is not None}


def gaps(ours, theirs):
    """How far each of qnet's figures is from the peer's, in standard errors, with the two in words."""
    if DEADLOCK in ours and DEADLOCK not in theirs:
        yield math.inf, f"only qnet deadlocks, after {ours[DEADLOCK][0]:.4g}"
        return
    for name, (value, error) in theirs.items():
        own, width = ours.get(name, (math.inf, 0.0))
        yield (
            abs(own - value) / math.hypot(error, width / 2),
            f"{name} {own:.5g}±{width:.2g}, peer {value:.5g}±{2 * error:.2g}",
        )


def compared(model, visits):
    """The gaps of a first run, and the figures that a longer run still finds apart."""
    theirs = plain_figures(model, visits)
    ours = qnet_figures(model, theirs, 10 * visits) if theirs else {}
    if DEADLOCK in ours and DEADLOCK not in theirs:
        # The plain run may have been too short for it. One of ten times the mean is not.
        limit = 10 * ours[DEADLOCK][0]
        if limit > 2 * visits or time_to_deadlock(Network(model), limit) < math.inf:
            return [], []
    found = again = list(gaps(ours, theirs))
    if found and max(found)[0] > ERRORS:
        theirs = plain_figures(model, 4 * visits)
        again = list(gaps(qnet_figures(model, theirs, 20 * visits), theirs)) if theirs else []
    return [gap for gap, _ in found], [text for gap, text in sorted(again, reverse=True) if gap > ERRORS]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--visits", type=int, default=40_000)
    options = parser.parse_args()
    every, models, failures = [], 0, 0
    for source in options.models or range(options.first, options.first + options.count):
        random.seed(str(source))
        model = json.loads(source.read_text()) if options.models else calm_model(source)
        found, wrong = compared(model, options.visits) if model else ([], [])
        every, models, failures = every + found, models + bool(found), failures + bool(wrong)
        if wrong:
            print(f"{source}: {json.dumps(model)}\n   {'; '.join(wrong[:6])}", flush=True)
    within = np.mean(np.array(every) <= 2)
    print(
        f"{models} models, {failures} failures; {len(every):,} figures, {within:.1%} within two standard errors"
    )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
