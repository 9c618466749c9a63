"""Solve and simulate random models, and hold every figure, range and verdict on stability to the simulation.

python -m benchmarks.random_models [--count 2000] [--first 0] [--services | --lines]

With --services the models have calls, operations and replicas, and are held to the laws in tests/random_services.py.
With --lines they are lines and centres at any load, held to tests/random_lines.py and to a long run.
"""

import argparse
import json
import multiprocessing
import sys
import time
import traceback
import warnings
from collections import Counter

import qnet
from tests import random_lines, random_services
from tests.random_models import Tally, held_to_the_simulator, random_model


def tried(seed):
    """A figure that lies outside a short run's interval gets a long run before it counts."""
    warnings.simplefilter("error", RuntimeWarning)
    began, text = time.perf_counter(), random_model(seed)
    try:
        tally = held_to_the_simulator(text)
        if tally.wrong:
            tally = held_to_the_simulator(text, visits=4_000_000)
    except Exception:
        tally = Tally(wrong=[traceback.format_exc(limit=-2)])
    return seed, tally, time.perf_counter() - began


def tried_service(seed):
    warnings.simplefilter("error", RuntimeWarning)
    began, model = time.perf_counter(), random_services.random_service(seed)
    try:
        random_services.check_any_stops(model, seed, events=10_000)
        random_services.check_memory(model, events=5000)
        result = qnet.simulate(qnet.loads(model), visits=100_000, workers=1)
        random_services.check_result(model, result)
        outcome = "stable" if result.stable else "unstable"
    except Exception:
        print(f"seed {seed}: {json.dumps(model)}\n{traceback.format_exc(limit=-2)}", flush=True)
        outcome = "failures"
    return time.perf_counter() - began, seed, outcome


def services(seeds, workers):
    with multiprocessing.Pool(workers) as pool:
        found = list(pool.imap(tried_service, seeds))
    outcomes, (seconds, seed, _) = Counter(outcome for *_, outcome in found), max(found)
    counts = ", ".join(f"{outcomes[key]} {key}" for key in ("stable", "unstable", "failures"))
    print(f"{len(found)} models, {counts}; the slowest took {seconds:.1f} s (seed {seed})")
    return int(outcomes["failures"] > 0)


def tried_line(seed):
    warnings.simplefilter("error", RuntimeWarning)
    began, model = time.perf_counter(), random_lines.random_line(seed)
    try:
        result, tally = random_lines.held_to_a_long_run(model, 2_000_000)
        outcome = (
            "stable" if result.stable else "deadlocked" if "deadlock" in result.to_dict() else "overloaded"
        )
    except Exception:
        tally = Tally(wrong=[traceback.format_exc(limit=-2)])
    if tally.wrong:
        print(f"seed {seed}: {json.dumps(model)}\n   {'; '.join(tally.wrong[:4])}", flush=True)
    return time.perf_counter() - began, seed, "failures" if tally.wrong else outcome, tally


def lines(seeds, workers):
    with multiprocessing.Pool(workers) as pool:
        found = list(pool.imap(tried_line, seeds))
    outcomes, (seconds, seed, *_) = Counter(one[2] for one in found), max(found)
    counts = ", ".join(f"{outcomes[key]} {key}" for key in ("stable", "overloaded", "deadlocked", "failures"))
    print(f"{len(found)} models, {counts}; the slowest took {seconds:.1f} s (seed {seed})")
    total = sum((one[3] for one in found), Tally())
    share = 1 - total.outside / max(total.ranged, 1)
    print(
        f"{total.exact:,} exact figures; {total.ranged:,} others, {share:.1%} of them within the two ranges"
    )
    return int(outcomes["failures"] > 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--services", action="store_true")
    parser.add_argument("--lines", action="store_true")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.lines:
        return lines(range(options.first, options.first + options.count), options.workers)
    if options.services:
        return services(range(options.first, options.first + options.count), options.workers)
    total, failures, slowest = Tally(), 0, (0.0, 0)
    with multiprocessing.Pool(options.workers) as pool:
        for seed, tally, seconds in pool.imap(tried, range(options.first, options.first + options.count)):
            total, failures, slowest = (
                total + tally,
                failures + bool(tally.wrong),
                max(slowest, (seconds, seed)),
            )
            if tally.wrong:
                print(f"seed {seed}: {random_model(seed)}\n   {'; '.join(tally.wrong[:4])}", flush=True)
    print(
        f"{options.count} models, {failures} failures; the slowest took {slowest[0]:.1f} s (seed {slowest[1]})"
    )
    print(f"{total.exact:,} exact figures, and {total.limits:,} greatest throughputs")
    print(
        f"{total.ranged:,} other figures, {1 - total.outside / total.ranged:.1%} of them within the two ranges"
    )
    for reason, count in total.passed_over.most_common():
        print(f"passed over, {reason}: {count}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
