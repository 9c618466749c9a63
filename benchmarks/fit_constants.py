"""Fit the constants of the approximations to simulations of random networks, and compare with those shipped.

python -m benchmarks.fit_constants [GROUP...] [--cache FILE] [--open 280] [--closed 100] [--held-out 60]
    [--precision 0.005] [--budget 60000000] [--seed 0] [--workers N]

The groups are open (formulas/dispersion.py) and closed (analysis/closed/arrival_variability.py). Each is fitted
from its shipped values, with the other's left as shipped. Closed networks use the open constants too, so fit
them again after changing those. An error is log(approximate / simulated) of the mean response time of a node or
of the system. The full fit is slow; with --cache, a file outside the repository, it simulates only once.
Delete that file when the simulator changes. No source is rewritten.
"""

import argparse
import json
import random
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import qnet
from benchmarks.accuracy import KINDS
from qnet.analysis.closed import arrival_variability
from qnet.formulas import dispersion

SCALES = ["_GAP_SCALE", "_SERVICE_SCALE", "_BLUR_SCALE", "_RELAXATION_SCALE"]
POWERS = ["_FADING", "_QUEUEING", "_SLACK", "_RETURNS", "_SERVERS"]
# Each group's module, and the upper bound of each constant. None is negative, and a share is at most 1.
GROUPS = {
    "open": (dispersion, dict.fromkeys(SCALES + POWERS, np.inf)),
    "closed": (arrival_variability, {"_FELT": 1, "_FEW_USERS": np.inf, "_CARRIED": 1}),
}


def times(result):
    """The system's mean response time, then each node's."""
    return [block.response_time for block in (result.system, *result.nodes.values())]


def simulated(group, purpose, count, options):
    """Models with their simulated times. No --seed of accuracy.py gives this generator's seed."""
    rng, cases, widths = random.Random(f"fit {purpose} {group} {options.seed}"), [], []
    lines = options.cache.read_text().splitlines() if options.cache else []
    cache = dict(map(json.loads, lines))
    for _ in range(count):
        text = json.dumps(KINDS[group](rng))
        plan = {"seed": rng.randrange(2**31), "precision": options.precision, "budget": options.budget}
        model, key = qnet.loads(text), f"{text} {plan}"
        if key not in cache:
            result = qnet.simulate(model, workers=options.workers, **plan)
            cache[key] = times(result), result.system.ci["response_time"]
            if options.cache:
                with options.cache.open("a") as file:
                    print(json.dumps([key, cache[key]]), file=file)
        true, width = cache[key]
        cases.append((model, np.array(true)))
        widths.append(width / true[0])
    print(
        f"{count} {group} {purpose} networks, 95% half-width of the system's time: "
        f"median {np.median(widths):.1%}, worst {max(widths):.1%}",
        flush=True,
    )
    return cases


def errors(values, group, cases):
    """Each network's log errors, with the group's constants set to ``values`` meanwhile."""
    module, names = GROUPS[group]
    shipped = {name: getattr(module, name) for name in names}
    vars(module).update(zip(names, map(float, values), strict=True))
    try:
        return [np.log(times(qnet.solve(model, method="approximate")) / true) for model, true in cases]
    finally:
        vars(module).update(shipped)


def summary(logs):
    sizes = np.abs(logs)
    return f"{np.sqrt(np.mean(sizes**2)):.2%}, {np.median(sizes):.2%}, {sizes.max():.2%}"


def report(group, options):
    module, upper = GROUPS[group]
    counts = {"training": getattr(options, group), "held-out": options.held_out}
    sets = {purpose: simulated(group, purpose, count, options) for purpose, count in counts.items()}
    shipped = [getattr(module, name) for name in upper]
    fit = least_squares(
        lambda values: np.concatenate(errors(values, group, sets["training"])),
        shipped,
        bounds=(0, list(upper.values())),
        diff_step=1e-3,  # The solvers iterate to a tolerance, which a tiny step would measure instead.
        ftol=1e-3,
    )
    print(f"After {fit.nfev} evaluations: {fit.message}")
    print(f"\n| {group} constant | shipped | fitted |\n| --- | --- | --- |")
    for name, old, new in zip(upper, shipped, fit.x, strict=True):
        print(f"| {name} | {old:.2f} | {new:.2f} |")
    print("\n| networks | constants | nodes: rms, median, worst | system: rms, median, worst |")
    print("| --- | --- | --- | --- |")
    for purpose, cases in sets.items():
        for label, values in (("shipped", shipped), ("fitted", fit.x)):
            logs = errors(values, group, cases)
            nodes, system = np.concatenate([row[1:] for row in logs]), [row[0] for row in logs]
            print(f"| {len(cases)} {purpose} | {label} | {summary(nodes)} | {summary(system)} |")
    print(flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    parser.add_argument("--cache", type=Path, help="file that keeps the simulated figures")
    parser.add_argument("--open", type=int, default=280, help="open training networks")
    parser.add_argument("--closed", type=int, default=100, help="closed training networks")
    parser.add_argument("--held-out", type=int, default=60, help="held-out networks of each group")
    parser.add_argument("--precision", type=float, default=0.005)
    parser.add_argument("--budget", type=int, default=60_000_000, help="most visits of one simulation")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if set(options.groups) - set(GROUPS):
        parser.error(f"the groups are {' and '.join(GROUPS)}")
    if min(options.open, options.closed, options.held_out) < 1:
        parser.error("each count must be at least 1")
    if options.cache:
        options.cache.touch()
    for group in options.groups:
        report(group, options)


if __name__ == "__main__":
    main()
