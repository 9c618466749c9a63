"""Solve and simulate random models, and hold every figure, range and verdict on stability to the simulation.

python -m benchmarks.random_models [--count 2000] [--first 0]
"""

import argparse
import multiprocessing
import sys
import time
import traceback
import warnings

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    total, failures, slowest = Tally(), 0, (0.0, 0)
    with multiprocessing.Pool() as pool:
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
