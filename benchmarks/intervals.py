"""How often the simulator's 95% intervals cover the truth.

python -m benchmarks.intervals [--seeds 300] [--precision 0.01 | --visits N]
"""

import argparse
import math

import qnet

# Each model, with its mean response time and the p95 at node a, from M/M/1's closed forms.
MODELS = {
    "M/M/1 at load 0.9": ("nodes: {a: {service_time: 1}}\narrivals: 0.9", 10, 10 * math.log(20)),
    "two nodes with feedback": (
        "nodes: {a: {service_time: 0.4}, b: {service_time: 0.3}}\narrivals: {a: 1}\nrouting: {a: b, b: {a: 0.5}}",
        0.8 / 0.2 + 0.6 / 0.4,
        2 * math.log(20),
    ),
}
# Under a heavy tail the p95 is the exact formula's, and the mean is Pollaczek and Khinchine's.
for name, time, scv in (
    (
        "M/G/1 at load 0.7, Pareto of shape 2.2",
        "{distribution: pareto, mean: 1, shape: 2.2}",
        1 / (2.2 * 0.2),
    ),
    ("M/G/1 at load 0.7, Pareto of shape 3", "{distribution: pareto, mean: 1, shape: 3}", 1 / 3),
    ("M/G/1 at load 0.7, lognormal of scv 20", "{distribution: lognormal, mean: 1, scv: 20}", 20),
):
    text = f"nodes: {{a: {{service_time: {time}}}}}\narrivals: 0.7"
    MODELS[name] = (text, 1 + 0.7 * (1 + scv) / 0.6, qnet.solve(text).nodes["a"].response_time_p95)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--precision", type=float, default=0.01)
    parser.add_argument("--visits", type=int)
    options = parser.parse_args()
    for name, (text, mean, tail) in MODELS.items():
        means = tails = 0
        for seed in range(options.seeds):
            result = qnet.simulate(
                qnet.loads(text), seed=seed, precision=options.precision, visits=options.visits
            )
            system, node = result.system, result.nodes["a"]
            means += abs(system.response_time - mean) <= system.ci["response_time"]
            tails += abs(node.response_time_p95 - tail) <= node.ci["response_time_p95"]
        print(f"{name}: mean {means / options.seeds:.1%}, p95 {tails / options.seeds:.1%}", flush=True)


if __name__ == "__main__":
    main()
