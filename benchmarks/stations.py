"""The CPU time of single stations over a wide grid: the means and every percentile, by formula.

    python -m benchmarks.stations --count 500

The grid has millions of points, so a seeded sample of it is solved. The exit status is 1 if a station takes
longer than is allowed for its label.
"""

import argparse
import json
import random
import time

import qnet

ALLOWED = {"exact": 1.2, "approximate": 0.4, "no formula": 0.4}
SERVERS = (1, 1, 2, 3, 5, 8, 16, 32, 64, 100, 200, 500, 1000, 2000, 10_000)
LOADS = (0.5, 0.8, 0.95, 0.99, 1.0, 1.2)
SHAPES = (
    *[{"scv": 1}] * 4,
    {"scv": 0},
    *({"scv": 1 / stages} for stages in (2, 4, 20)),
    *({"distribution": "hyperexponential", "scv": scv} for scv in (4, 25)),
    *({"distribution": "lognormal", "scv": scv} for scv in (0.3, 2, 20)),
    {"distribution": "pareto", "scv": 3},
)
DISCIPLINES = (*["FCFS"] * 8, "LCFS", "SIRO", "PS", "LCFS-PR", "SPT", "PRIO", "PRIO-PR")


def station(seed):
    """One point of the grid, as the text of a model."""
    rng = random.Random(seed)
    servers, discipline = rng.choice(SERVERS), rng.choice(DISCIPLINES)
    node = {"servers": servers, "service_time": {"mean": 1, **rng.choice(SHAPES)}, "discipline": discipline}
    limits = rng.sample(["capacity", "patience", "balking", "service_rates"], rng.choice([0, 0, 1, 1, 1, 2]))
    if "capacity" in limits:
        node["capacity"] = servers + rng.choice([0, 5, 50, 200, 500, 5000])
    if "patience" in limits:
        node["patience"] = rng.choice([0.1, 2, 50])
    if "balking" in limits:
        node["balking"] = rng.choice(["discouraged", [1] * servers + [0.9, 0.8, 0.7]])
    if "service_rates" in limits:
        node["service_rates"] = [servers * (busy / servers) ** 0.9 for busy in range(1, servers + 1)]
        del node["servers"], node["service_time"]
    loads = LOADS if {"capacity", "patience", "balking"} & set(limits) else LOADS[:4]
    gap = {"mean": 1 / (rng.choice(loads) * servers), **rng.choice(SHAPES[:1] * 4 + SHAPES)}
    if not discipline.startswith("PRIO"):
        return json.dumps({"nodes": {"q": node}, "arrivals": {"q": {"interarrival_time": gap}}})
    arrivals = {"q": {"interarrival_time": gap | {"mean": 3 * gap["mean"]}}}
    classes = {f"c{rank}": {"arrivals": arrivals, "priority": rank} for rank in (1, 2, 3)}
    return json.dumps({"nodes": {"q": node}, "classes": classes})


def measured(text):
    """The seconds of CPU, the label, the method, and whether there are response-time percentiles."""
    model = qnet.loads(text)
    began = time.process_time()
    try:
        result = qnet.solve(model, method="approximate")
    except qnet.ModelError:
        return time.process_time() - began, "no formula", "", False
    figures = result.to_dict()["nodes"]["q"]
    seconds, node = time.process_time() - began, result.nodes["q"]
    return seconds, node.accuracy, node.method, figures.get("response_time_p99") is not None


def described(text):
    """The model on one line, with long lists cut short."""

    def short(pairs):
        return {key: f"{len(value)} values" if isinstance(value, list) else value for key, value in pairs}

    model = json.loads(text, object_pairs_hook=short)
    arrivals = model.get("arrivals") or model["classes"]["c1"]["arrivals"]
    return f"{model['nodes']['q']} gaps {arrivals['q']['interarrival_time']}".replace("'", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first station")
    parser.add_argument("--show", type=int, default=15)
    options = parser.parse_args()
    import scipy.special  # noqa: F401  Its import is no station's cost.

    seeds = range(options.first, options.first + options.count)
    rows = [(*measured(station(seed)), seed) for seed in seeds]
    rows.sort(key=lambda row: row[0] / ALLOWED[row[1]], reverse=True)
    for seconds, label, method, has_percentiles, seed in rows[: options.show]:
        lacks = "" if has_percentiles else ", no percentiles"
        print(f"{seconds:5.2f} s  seed {seed}: {label}, {method}{lacks}: {described(station(seed))}")
    for label, allowed in ALLOWED.items():
        if times := [row[0] for row in rows if row[1] == label]:
            over = sum(seconds > allowed for seconds in times)
            print(f"{label}: {len(times)} stations, slowest {max(times):.2f} s, {over} over {allowed} s")
    raise SystemExit(any(row[0] > ALLOWED[row[1]] for row in rows))


if __name__ == "__main__":
    main()
