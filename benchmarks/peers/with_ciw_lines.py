"""Ciw on a line of FCFS nodes, read from JSON; prints each metric's value and standard error, as JSON.

python with_ciw_lines.py MODEL.json DURATION
python with_ciw_lines.py MODEL.json --deadlock RUNS

It reads the long form of a model, as tests/random_lines.py writes it. In Ciw every node with a capacity blocks.
"""

import json
import math
import sys
from collections import Counter, defaultdict

import ciw
import numpy as np

BATCHES = 20


def distribution(time):
    if time is None:
        return None
    if time["distribution"] == "exponential":
        return ciw.dists.Exponential(1 / time["mean"])
    if time["distribution"] == "constant":
        return ciw.dists.Deterministic(time["mean"])
    variance = math.log(1 + time["scv"])
    return ciw.dists.Lognormal(math.log(time["mean"]) - variance / 2, math.sqrt(variance))


def network(model):
    nodes, rows = model["nodes"], model.get("routing", {})
    streams = [model["arrivals"].get(name, {}) for name in nodes]
    sizes = [stream.get("batch", {1: 1.0}) for stream in streams]
    return ciw.create_network(
        arrival_distributions=[distribution(stream.get("interarrival_time")) for stream in streams],
        batching_distributions=[ciw.dists.Pmf([*map(int, one)], [*one.values()]) for one in sizes],
        service_distributions=[distribution(keys["service_time"]) for keys in nodes.values()],
        reneging_time_distributions=[distribution(keys.get("patience")) for keys in nodes.values()],
        number_of_servers=[keys["servers"] for keys in nodes.values()],
        queue_capacities=[keys.get("capacity", math.inf) - keys["servers"] for keys in nodes.values()],
        routing=[[float(rows.get(name, {}).get(target, 0)) for target in nodes] for name in nodes],
    )


def sums_of(model, duration):
    """Each subject's sums in each batch of time, after one more batch as a warm-up."""
    simulation, names, span = ciw.Simulation(network(model)), list(model["nodes"]), duration / BATCHES
    simulation.simulate_until_max_time(duration + span)
    sums, entered = defaultdict(lambda: [Counter(span=span) for _ in range(BATCHES + 2)]), {}
    for visit in sorted(simulation.get_all_records(), key=lambda one: one.exit_date):
        batch, is_served = int(visit.exit_date / span), visit.record_type == "service"
        node, is_in = sums[names[visit.node - 1]][batch], visit.record_type != "rejection"
        node.update(offered=1, lost=not is_served)
        if is_in:
            node.update(visits=1, time=visit.exit_date - visit.arrival_date, wait=visit.waiting_time)
            entered.setdefault(visit.id_number, visit.arrival_date)
        if is_served:
            node.update(
                done=1, busy=visit.service_time, blocked=visit.time_blocked, done_wait=visit.waiting_time
            )
        if not is_served or visit.destination == -1:
            time = visit.exit_date - entered.get(visit.id_number, visit.exit_date)
            sums["system"][batch].update(
                offered=1, lost=not is_served, done=is_served, visits=is_in, time=time
            )
    return {subject: batches[1:-1] for subject, batches in sums.items()}


def steady_figures(model, duration):
    for subject, batches in sums_of(model, duration).items():
        ratios = {
            "throughput": ("done", "span"),
            "response_time": ("time", "visits"),
            "loss_probability": ("lost", "offered"),
        }
        if subject != "system":
            for batch in batches:
                batch["server_time"] = batch["span"] * model["nodes"][subject]["servers"]
            ratios |= {
                "waiting_time": ("wait", "visits"),
                "asa": ("done_wait", "done"),
                "utilization": ("busy", "server_time"),
                "blocked": ("blocked", "server_time"),
            }
        for figure, keys in ratios.items():
            above, below = (np.array([batch[key] for batch in batches], float) for key in keys)
            value = above.sum() / below.sum()
            if value > 1e-9:
                error = (above - value * below).std(ddof=1) / below.mean() / math.sqrt(BATCHES)
                yield f"{subject}.{figure}", (value, max(error, 1e-9))


def deadlock_figures(model, runs):
    times = []
    for _ in range(runs):
        simulation = ciw.Simulation(network(model), deadlock_detector=ciw.deadlock.StateDigraph())
        simulation.simulate_until_deadlock()
        times.append(max(simulation.times_to_deadlock.values()))
    yield "deadlock.mean_time", (np.mean(times), np.std(times, ddof=1) / math.sqrt(runs))


if __name__ == "__main__":
    # A longer run must not begin as the shorter one did.
    ciw.seed(int(sys.argv[-1]))
    with open(sys.argv[1]) as file:
        stated = json.load(file)
    if sys.argv[2] == "--deadlock":
        print(json.dumps(dict(deadlock_figures(stated, int(sys.argv[3])))))
    else:
        print(json.dumps(dict(steady_figures(stated, int(sys.argv[2])))))
