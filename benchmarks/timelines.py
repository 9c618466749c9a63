"""Whether the figures of timelines lie within the ranges of their references, and how far off the mean is.

python -m benchmarks.timelines FOLDER [--method auto] [--verbose]

A folder holds models whose x-reference is a list, which gives METRIC: [value, half-width] for each period. The exit
status is 1 if under 90% of the figures are within the two ranges, or a mean response time is over 4% off.
"""

import argparse
import sys
from pathlib import Path

import yaml

import qnet
from benchmarks.ranges import MEAN, is_covered


def compared(path, method):
    """For each figure: its period and name, the value and half-width found, and those of the reference."""
    references = yaml.safe_load(path.read_text())["x-reference"]
    metrics = list(dict.fromkeys(name for period in references for name in period))
    periods = qnet.solve(path, metrics=metrics, method=method).to_dict()["periods"]
    for period, stated in zip(periods, references, strict=True):
        for name, reference in stated.items():
            yield period["name"], name, (period["metrics"][name], period["metric_ci"][name]), reference


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--verbose", action="store_true", help="list the figures that are outside")
    options = parser.parse_args()
    paths, covered, errors = sorted(options.folder.glob("*.yaml")), [], []
    for path in paths:
        for period, name, found, reference in compared(path, options.method):
            covered.append(is_covered(*found, reference))
            if name == MEAN:
                errors.append(abs((found[0] or 0.0) / reference[0] - 1))
            if options.verbose and not covered[-1]:
                print(f"{path.stem}, period {period}: {name} is {found[0]} ± {found[1]}, not {reference}")
    if not covered:
        raise SystemExit(f"{options.folder} has no model with references")
    share, worst = sum(covered) / len(covered), max(errors, default=0.0)
    print(
        f"{len(paths)} timelines, {options.method}: {share:.1%} of {len(covered)} figures within the two ranges; "
        f"the worst mean response time is off by {worst:.2%}"
    )
    return int(share < 0.9 or worst > 0.04)


if __name__ == "__main__":
    sys.exit(main())
