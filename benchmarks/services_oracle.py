"""Hold the simulator to an independent one, written in SimPy, on random models with calls, operations and replicas.

python -m benchmarks.services_oracle [--count 60] [--first 0] [--visits 100000]

It needs simpy. A figure that lies outside the two intervals gets a run four times as long before it counts.
"""

import argparse
import json
import math
import random
import sys

import numpy as np

from benchmarks.peers.with_simpy import Service
from tests.random_services import random_service, simulated

BATCHES = 20
# How many standard errors of their difference two figures may be apart. A batch with few events has little to say.
ERRORS, FEW = 4, 5


def calm_model(seed):
    """A random model, at a load that it bears well enough for a short run to settle."""
    for load in (0.6**step for step in range(12)):
        model = random_service(seed, is_wild=False, load=load)
        result = simulated(model, 100_000)
        if not result.stable or result.to_dict().get("metastable"):
            continue
        unbounded = (node for name, node in result.nodes.items() if "capacity" not in model["nodes"][name])
        if all((node.utilization or 0) < 0.75 for node in unbounded):
            return model
    return None


def simpy_figures(model, duration):
    """Each figure by batch means: its subject and name, its value, and its standard error."""
    service, span = Service(model), duration / BATCHES
    service.run(span)
    batches = [service.run(span) for _ in range(BATCHES)]
    for subject in batches[0]:
        sums = {
            key: np.array([batch[subject][key] for batch in batches], float)
            for key in (
                "ended",
                "admitted",
                "done",
                "time",
                "arrivals",
                "visits",
                "failed",
                "started",
                "busy",
            )
        }
        spans, keys = np.full(BATCHES, span), model["nodes"].get(subject, {})
        ratios = {
            "throughput": (sums["done"], spans),
            "loss_probability": (sums["ended"] - sums["done"], sums["ended"]),
            "response_time": (sums["time"], sums["admitted"]),
        }
        if keys:
            ratios = {
                "arrival_rate": (sums["arrivals"], spans),
                "utilization": (sums["busy"], spans * keys.get("servers", 0) * keys.get("replicas", 1)),
                "response_time": (sums["time"], sums["visits"]),
                "holding_time": (sums["busy"], sums["started"]),
                "failure_probability": (sums["failed"], sums["visits"]),
            }
        for figure, (above, below) in ratios.items():
            if below.sum() and max(sums["visits"].sum(), sums["ended"].sum()) > FEW * BATCHES:
                value = above.sum() / below.sum()
                error = (above - value * below).std(ddof=1) / below.mean() / math.sqrt(BATCHES)
                yield subject, figure, value, max(error, 1 / below.sum() if "probability" in figure else 1e-9)


def gaps(model, result, visits):
    """How far each of qnet's figures is from SimPy's, in standard errors, with the two in words."""
    rate = sum(node.arrival_rate for node in result.nodes.values())
    for subject, figure, value, error in simpy_figures(model, visits / rate):
        block = result.system if subject == "system" else result.nodes[subject]
        ours, width = getattr(block, figure) or 0.0, block.ci.get(figure) or 0.0
        text = f"{subject}.{figure} {ours:.5g}±{width:.2g}, SimPy {value:.5g}±{2 * error:.2g}"
        yield abs(ours - value) / math.hypot(error, width / 2), text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--visits", type=int, default=100_000)
    options = parser.parse_args()
    every, models, failures = [], 0, 0
    for seed in range(options.first, options.first + options.count):
        random.seed(seed)
        model = calm_model(seed)
        if model is None:
            continue
        result = simulated(model, 10 * options.visits)
        found = list(gaps(model, result, options.visits))
        every += [gap for gap, _ in found]
        if max(found)[0] > ERRORS:
            found = list(gaps(model, result, 4 * options.visits))
        wrong = [text for gap, text in found if gap > ERRORS]
        models, failures = models + 1, failures + bool(wrong)
        if wrong:
            print(f"seed {seed}: {json.dumps(model)}\n   {'; '.join(wrong)}", flush=True)
    within = np.mean(np.array(every) <= 2)
    print(
        f"{models} models, {failures} failures; {len(every):,} figures, {within:.1%} within two standard errors"
    )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
