"""Small random models of the kinds on which approximations do badly."""

import random
from itertools import pairwise


def spread(rng, mean, scvs=(0, 0, 0.05, 0.25, 1, 4, 10)):
    scv = rng.choice(scvs)
    family = {"distribution": rng.choice(["lognormal", "hyperexponential"])} if scv > 1 else {}
    return {"mean": mean, "scv": scv, **family}


def line(names):
    return dict(pairwise(names))


def nodes_at(rng, count, loads, servers=(1, 1, 1, 2, 4, 16), **spreads):
    """Each with a load drawn from ``loads`` at one arrival a unit of time."""
    sizes = {f"n{index}": rng.choice(servers) for index in range(count)}
    return {
        name: {"servers": size, "service_time": spread(rng, size * rng.uniform(*loads), **spreads)}
        for name, size in sizes.items()
    }


def uneven_line(rng):
    nodes = nodes_at(rng, rng.randint(2, 6), (0.3, 0.93))
    return {
        "nodes": nodes,
        "arrivals": {"n0": {"interarrival_time": spread(rng, 1)}},
        "routing": line(list(nodes)),
    }


def merged_streams(rng):
    count = rng.choice([2, 5, 20])
    gap = spread(rng, count, (0.05, 0.25, 8))
    return {
        "nodes": nodes_at(rng, 1, (0.8, 0.97), scvs=(0, 0.1, 1)),
        "arrivals": {"n0": [{"interarrival_time": gap}] * count},
    }


def tight_loop(rng):
    back, nodes = rng.uniform(0.4, 0.85), nodes_at(rng, rng.randint(1, 3), (0.6, 0.92), (1, 1, 2))
    routing = line(list(nodes)) | {list(nodes)[-1]: {"n0": back}}
    return {
        "nodes": nodes,
        "arrivals": {"n0": {"interarrival_time": spread(rng, 1 / (1 - back))}},
        "routing": routing,
    }


def parting_classes(rng):
    """A clock-like and a bursty class, or short and long jobs, share a node and then go their own ways."""
    nodes = nodes_at(rng, 3, (0.6, 0.9), (1,), scvs=(0, 0.25, 1))
    nodes["n0"]["discipline"], rate = rng.choice(["FCFS", "FCFS", "PRIO", "PRIO-PR"]), rng.choice([1, 0.05])
    nodes["n2"]["service_time"]["mean"] /= rate
    classes = {
        name: {
            "arrivals": {"n0": {"interarrival_time": spread(rng, 1 / own)}},
            "service_time": {"n0": spread(rng, rng.uniform(0.2, 0.44) / own, (0, 1))},
            "routing": {"n0": onward},
            "priority": rng.randint(1, 2),
        }
        for name, own, onward in (("a", 1, "n1"), ("b", rate, "n2"))
    }
    return {"nodes": nodes, "classes": classes}


def buffer_behind(rng):
    model = uneven_line(rng)
    last = list(model["nodes"].values())[-1]
    last["capacity"] = last["servers"] + rng.choice([2, 8, 25])
    return model


def steady_users(rng):
    nodes = nodes_at(rng, rng.randint(1, 5), (0.7, 1.0), (1, 1, 2), scvs=(0, 0, 0.02, 0.1, 10))
    users = rng.choice([len(nodes) + 1, 12, 60])
    think = rng.choice([0, spread(rng, users * rng.uniform(0.7, 1.2), (0, 0, 1))])
    return {"nodes": nodes, "population": users, "think_time": think, "routing": line(list(nodes))}


def short_beside_long(rng):
    servers, long = rng.choice([1, 2, 4, 8]), rng.choice([10, 100, 400])
    load = rng.uniform(0.2, 0.7)
    short = rng.choice([{"arrivals": load}, {"population": 30, "think_time": 30 / load}])
    slow = {"population": rng.randint(1, servers + 1), "think_time": long * rng.uniform(0.2, 4)}
    slow["service_time"] = {"n0": spread(rng, long, (0, 1))}
    return {
        "nodes": {"n0": {"servers": servers, "service_time": 1}},
        "classes": {"short": short, "long": slow},
    }


def wide_station(rng):
    nodes = nodes_at(rng, 1, (0.6, 0.95), (4, 16, 100), scvs=(4, 10, 20))
    return {"nodes": nodes, "arrivals": {"n0": {"interarrival_time": spread(rng, 1, (0, 1, 4))}}}


KINDS = (
    uneven_line,
    merged_streams,
    tight_loop,
    parting_classes,
    buffer_behind,
    steady_users,
    short_beside_long,
    wide_station,
)


def hard_model(seed):
    """A model as a mapping. Successive seeds go through the kinds."""
    return KINDS[seed % len(KINDS)](random.Random(f"hard {seed}"))
