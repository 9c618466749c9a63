"""The errors of approximate percentiles in models whose means are exact, from which their ranges come.

python -m benchmarks.percentile_errors [--count 400] [--first 0]

For each kind of figure it prints the error that 97 in 100 stay within, which is the entry that
qnet/analysis/measured_errors.py should have, and the share of figures that the present entry covers.
"""

import argparse
import multiprocessing
import random
from collections import defaultdict

import numpy as np

import qnet
from benchmarks.hard_models import line, spread
from qnet.analysis import measured_errors, on_request
from qnet.loading.document import read_metrics
from qnet.parallel.executors import Executor
from qnet.simulation.plan import Plan
from qnet.solving.solve import Solver

FIGURES = [f"response_time_p{percentile}" for percentile in (50, 90, 95, 99, 99.9)]
NODE_FIGURES = [*FIGURES, "waiting_time_p90", "waiting_time_p99", "service_level(1)"]
OF_ARRIVALS = ["arrivals(1, 1)", "interarrival_within(0.5)"]


def separable_node(rng, is_ordinary):
    if rng.random() < 0.2:
        return {"type": "delay", "service_time": spread(rng, rng.uniform(0.2, 5), (0, 1, 4))}
    servers = rng.choice([1, 1, 1, 2, 4, 16])
    mean = servers * rng.uniform(0.2, 0.92)
    discipline = "FCFS" if is_ordinary else rng.choice(["FCFS", "PS", "PS", "LCFS", "SIRO"])
    time = spread(rng, mean, (0, 1, 4, 10)) if discipline == "PS" else mean
    return {"servers": servers, "discipline": discipline, "service_time": time}


def separable_network(rng):
    """Each node is visited about once in a unit of time, often in a loop that a job goes round many times."""
    is_ordinary = rng.random() < 0.65
    nodes = {f"n{index}": separable_node(rng, is_ordinary) for index in range(rng.randint(1, 5))}
    names, back = list(nodes), rng.choice([0, 0.1, 0.5, 0.9])
    routing = line(names) | {names[-1]: {"n0": back} if back else "exit"}
    if len(names) > 2 and rng.random() < 0.5:
        routing["n0"] = {"n1": 0.5, "n2": 0.5}
    if rng.random() < 0.5:
        return {"nodes": nodes, "routing": routing, "arrivals": {"n0": 1 - back}}
    users = rng.choice([2, 5, 20, 100])
    think = rng.choice([0, users / (1 - back) * rng.uniform(0.3, 1.2)])
    return {"nodes": nodes, "routing": routing, "population": users, "think_time": think}


def priority_station(rng):
    servers, count = rng.choice([1, 1, 1, 4]), rng.randint(2, 3)
    node = {"servers": servers, "service_time": 1, "discipline": rng.choice(["PRIO", "PRIO-PR"])}
    load, weights, classes = rng.uniform(0.3, 0.92), [rng.uniform(0.1, 1) for _ in range(count)], {}
    for index, weight in enumerate(weights):
        mean = rng.choice([0.2, 1, 5]) if servers == 1 else 1
        classes[f"c{index}"] = {
            "arrivals": servers * load * weight / sum(weights) / mean,
            "priority": index + 1,
        }
        if servers == 1:
            classes[f"c{index}"]["service_time"] = {"n0": spread(rng, mean, (0, 1, 4))}
    return {"nodes": {"n0": node}, "classes": classes}


def errors(seed):
    """For each approximate figure: its row and column in the table, and its error over its half-width."""
    rng = random.Random(f"percentiles {seed}")
    stated = priority_station(rng) if seed % 5 == 0 else separable_network(rng)
    model = qnet.loads(stated)
    prefixes = ["", *(f"{name}." for name in stated.get("classes", ()))]
    texts = [f"{prefix}system.{figure}" for prefix in prefixes for figure in FIGURES]
    texts += [f"{prefix}n0.{figure}" for prefix in prefixes for figure in NODE_FIGURES + OF_ARRIVALS]
    metrics = read_metrics(model, texts)
    solver = Solver(executor=Executor(1))
    solved, run = solver.solve_for(model, ()), solver.run(model, metrics, Plan(visits=4_000_000))
    found = []
    for metric in metrics if solved.system.accuracy == "exact" else ():
        (_, ours), (_, theirs) = next(solved._blocks(metric)), next(run._blocks(metric))
        formula, truth = ours._read(metric.ask), theirs._read(metric.ask)
        if formula.half_width and truth.value is not None:
            # What the simulation's own noise explains is no error of the formula's.
            error = max(abs(formula.value - truth.value) - truth.half_width / 2, 0.0)
            source = ours._on_request
            kind = source.kind if isinstance(source, on_request.SystemOnRequest) else "node"
            found.append((measured_errors.entry(kind, metric.ask), error / formula.half_width))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=400)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    ratios = defaultdict(list)
    with multiprocessing.Pool() as pool:
        for found in pool.imap(errors, range(options.first, options.first + options.count)):
            for entry, ratio in found:
                ratios[entry].append(ratio)
    for entry, seen in sorted(ratios.items()):
        present = measured_errors.ERRORS[entry]
        print(
            f"{entry!s:32} {len(seen):4} figures: median {present * np.median(seen):.3f}, 97 in 100 within "
            f"{present * np.quantile(seen, 0.97):.3f}; {present} covers {np.mean(np.array(seen) <= 1):.1%}"
        )
    print(f"in all: {np.mean(np.concatenate(list(ratios.values())) <= 1):.1%}")


if __name__ == "__main__":
    main()
