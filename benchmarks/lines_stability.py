"""Hold the verdict of a default solve, and its greatest throughput, to the plain simulator, on busy random lines.

python -m benchmarks.lines_stability [--count 100] [--first 0]

Where a model loses no job, it is also run a little below and above its greatest throughput.
"""

import argparse
import json
import random
import sys
from collections import Counter

import qnet
from benchmarks.peers.plain.deadlock import is_deadlocked
from benchmarks.peers.plain.network import Network
from tests.random_lines import random_line
from tests.random_models import SOLVER

# A run of so many visits is overloaded if it ever holds CROWD jobs, and stable if it never holds FEW.
VISITS, CROWD, FEW = 20_000, 400, 100


def plain_verdict(model):
    """None where the run is too short to tell."""
    network, visits, most = Network(model), 0, 0
    while visits < VISITS and network.clock.now < VISITS:
        seen, _ = network.run(20)
        visits += sum(seen[name]["offered"] for name in model["nodes"])
        most = max(
            most, sum(len(one.jobs) + len(one.blocked) for own in network.replicas.values() for one in own)
        )
        if is_deadlocked(network):
            return "deadlocked"
        if most >= CROWD:
            return "overloaded"
    return "stable" if most < FEW else None


def verdict_of(result):
    return "stable" if result.stable else "deadlocked" if "deadlock" in result.to_dict() else "overloaded"


def at_throughput(model, throughput):
    """The open model with all its arrivals scaled to that many jobs a unit of time."""
    model = json.loads(json.dumps(model))
    streams = [
        one for work in model.get("classes", {"": model}).values() for one in work["arrivals"].values()
    ]
    rate = sum(one.rate for work in qnet.loads(model)._system.workloads for one in work.streams)
    for stream in streams:
        stream["interarrival_time"]["mean"] *= rate / throughput
    return model


def trials(seed):
    """What was tried, what qnet says, and what the plain simulator says."""
    model = random_line(seed, is_wild=False, load=random.choice([2, 4, 8]))
    result, text = SOLVER.solve(qnet.loads(model), ()), json.dumps(model)
    yield model, verdict_of(result), plain_verdict(model)
    loses = any(f'"{key}"' in text for key in ("patience", "balking", "population", "calls")) or any(
        "capacity" in keys and (name == "n0" or "when_full" not in keys)
        for name, keys in model["nodes"].items()
    )
    if not loses and verdict_of(result) != "deadlocked" and result.system.max_throughput:
        for factor, expected in ((0.88, "stable"), (1.12, "overloaded")):
            scaled = at_throughput(model, factor * result.system.max_throughput)
            yield scaled, expected, plain_verdict(scaled)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    options, outcomes = parser.parse_args(), Counter()
    for seed in range(options.first, options.first + options.count):
        random.seed(seed)
        for model, ours, theirs in trials(seed):
            # A deadlock may be too rare for the plain run, or come after a queue has grown.
            is_open = theirs is None or (ours == "deadlocked" != theirs)
            outcomes["undecided" if is_open else ours if ours == theirs else "failures"] += 1
            if theirs not in (None, ours):
                print(f"seed {seed}: {json.dumps(model)}\n   qnet {ours}, peer {theirs}", flush=True)
    print(
        ", ".join(
            f"{outcomes[key]} {key}"
            for key in ("stable", "overloaded", "deadlocked", "undecided", "failures")
        )
    )
    return int(outcomes["failures"] > 0)


if __name__ == "__main__":
    sys.exit(main())
