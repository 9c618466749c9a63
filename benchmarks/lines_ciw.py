"""Hold blocking, fixed patience, batch arrivals and the time to deadlock to Ciw, on the same models.

python -m benchmarks.lines_ciw --peers PYTHON [--duration 40000]

PYTHON has Ciw. Two figures agree if their 95% intervals meet. Among so many, one may miss by chance, so a miss counts
only if runs four times as long miss too.
"""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import timed
from benchmarks.lines_oracle import qnet_figures

CIW = Path(__file__).parent / "peers" / "with_ciw_lines.py"
# Student's t for the 20 batches of a run of Ciw.
T_95 = 2.093


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def constant(mean):
    return {"distribution": "constant", "mean": mean}


def lognormal(mean, scv):
    return {"distribution": "lognormal", "mean": mean, "scv": scv}


def node(time, servers=1, capacity=None, **keys):
    room = {"capacity": capacity, "when_full": "block"} if capacity else {}
    return {"service_time": time, "servers": servers, **room, **keys}


def stream(rate, **keys):
    return {"interarrival_time": exponential(1 / rate), **keys}


STEADY = {
    "blocking, a line": {
        "nodes": {
            "a": node(exponential(0.6)),
            "b": node(lognormal(0.7, 0.5), 1, 2),
            "c": node(constant(0.8), 1, 1),
        },
        "arrivals": {"a": stream(0.7)},
        "routing": {"a": {"b": 1}, "b": {"c": 1}},
    },
    "blocking, a merge and a split": {
        "nodes": {
            "a": node(exponential(1.5), 2, 4),
            "b": node(lognormal(0.8, 2), 1, 3),
            "c": node(exponential(1.6), 3, 3),
            "d": node(constant(1.1), 1, 2),
        },
        "arrivals": {"a": stream(0.8), "b": stream(0.6), "c": stream(0.3)},
        "routing": {"a": {"c": 0.7, "d": 0.3}, "b": {"c": 1}, "c": {"d": 0.4}},
    },
    "blocking, with rework": {
        "nodes": {"a": node(exponential(1), 2), "b": node(lognormal(0.5, 1), 1, 2)},
        "arrivals": {"a": stream(0.8)},
        "routing": {"a": {"b": 1}, "b": {"a": 0.25}},
    },
    "fixed patience": {
        "nodes": {"a": node(lognormal(5, 1.5), 5, patience=constant(2))},
        "arrivals": {"a": stream(1.1)},
    },
    "batch arrivals": {
        "nodes": {"a": node(lognormal(1.8, 0.5), 3)},
        "arrivals": {"a": stream(0.25, batch={"1": 0.5, "7": 0.5})},
    },
    "batch arrivals, partly refused": {
        "nodes": {"a": node(constant(1.5), 2, 6)},
        "arrivals": {"a": stream(0.3, batch={"4": 1.0})},
    },
    "all three": {
        "nodes": {
            "a": node(exponential(1.2), 2, 8, patience=constant(3)),
            "b": node(lognormal(0.9, 1), 1, 3, patience=constant(1.5)),
        },
        "arrivals": {"a": stream(0.4, batch={"1": 0.25, "3": 0.75})},
        "routing": {"a": {"b": 0.9}},
    },
}
DEADLOCKING = {
    "deadlock of two": {
        "nodes": {"a": node(exponential(0.5), 1, 2), "b": node(exponential(0.6), 1, 2)},
        "arrivals": {"a": stream(1), "b": stream(0.5)},
        "routing": {"a": {"b": 0.6}, "b": {"a": 0.4}},
    },
    "deadlock of three": {
        "nodes": {
            "a": node(lognormal(1, 1), 2, 3),
            "b": node(constant(0.7), 1, 1),
            "c": node(exponential(1.5), 2, 2),
        },
        "arrivals": {"a": stream(0.5, batch={"2": 1.0})},
        "routing": {"a": {"b": 0.5, "c": 0.4}, "b": {"c": 0.8}, "c": {"a": 0.5}},
    },
}


def misses(model, peers, duration, is_deadlocking):
    """How many figures were compared, and those whose intervals do not meet."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.json")
        path.write_text(json.dumps(model))
        theirs = timed(
            peers, CIW, path, *(["--deadlock", duration // 50] if is_deadlocking else [duration])
        ).json
    ours, found = qnet_figures(model, theirs, 50 * duration), {}
    for name, (value, error) in theirs.items():
        own, width = ours.get(name, (math.inf, 0))
        if abs(own - value) > width + T_95 * error:
            found[name] = f"{name} {own:.5g} ± {width:.2g}, Ciw {value:.5g} ± {T_95 * error:.2g}"
    return len(theirs), found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True)
    parser.add_argument("--duration", type=int, default=40_000)
    options, failures = parser.parse_args(), 0
    for name, model in (STEADY | DEADLOCKING).items():
        count, found = misses(model, options.peers, options.duration, name in DEADLOCKING)
        print(f"{name}: {count - len(found)} of {count} figures agree", flush=True)
        if found:
            _, again = misses(model, options.peers, 4 * options.duration, name in DEADLOCKING)
            wrong = [text for figure, text in again.items() if figure in found]
            print(
                f"   in longer runs, {len(wrong)} of those {len(found)} miss again",
                *wrong,
                sep="\n   ",
                flush=True,
            )
            failures += len(wrong)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
