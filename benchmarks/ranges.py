"""Whether the ranges hold on hard models, how far off the mean is, and how long a checked solve takes.

python -m benchmarks.ranges [FOLDER...] [--count 80] [--first 0] [--timed] [--verbose]

A folder holds models whose x-reference gives METRIC: [value, half-width]. With no folder, models are drawn from
hard_models.py, and a far longer simulation from another seed is the reference.
"""

import argparse
import contextlib
import statistics
import tempfile
from pathlib import Path

import yaml

import qnet
from benchmarks.hard_models import hard_model
from benchmarks.harness import QNET, THREE, timed
from qnet.model.errors import NoMethodError

MEAN = "system.response_time"


def stated_references(path):
    stated = yaml.safe_load(path.read_text())["x-reference"]
    if "response_time" in stated:
        names = ("response_time", "response_time_p95")
        return {f"system.{name}": (stated[name], stated[f"{name}_ci"]) for name in names}
    return stated


def simulated_references(path):
    run = qnet.simulate(path, seed=77, precision=0.004, budget=50_000_000)
    found = {}
    for prefix, scope in {"": run, **{f"{name}.": one for name, one in run.classes.items()}}.items():
        for name, block in {"system": scope.system, **scope.nodes}.items():
            for figure in (
                "response_time",
                "waiting_time",
                "response_time_p99",
                "throughput",
                "loss_probability",
            ):
                if getattr(block, figure, None) and not (figure == "throughput" and name != "system"):
                    found[f"{prefix}{name}.{figure}"] = (getattr(block, figure), block.ci.get(figure))
    return found


def is_covered(value, half_width, reference):
    """Whether the two ranges meet. References have four digits."""
    stated, its_width = reference
    return value is not None and abs(value - stated) <= (half_width or 0) + (its_width or 0) + 5e-4 * stated


def measured(path, references, method, is_verbose):
    """How many figures are covered, out of how many; the mean's error and its range; and the check's outcome.

    Where no mean response time is stated, the first figure stands for it.
    """
    result = qnet.solve(path, metrics=list(references), method=method).to_dict()
    values, widths = result["metrics"], result.get("metric_ci", {})
    outside = [
        name for name, one in references.items() if not is_covered(values[name], widths.get(name), one)
    ]
    mean = MEAN if MEAN in references else next(iter(references))
    error, width = values[mean] / references[mean][0] - 1, (widths.get(mean) or 0) / values[mean]
    check = result.get("check", {"outcome": "none", "visits": 0})
    if is_verbose:
        missed = [f"{name} {values[name]} ± {widths.get(name)} {references[name]}" for name in outside[:3]]
        print(
            f"{path.stem:32} {error:+7.1%} ±{width:5.1%} {check['outcome']:9} {check['visits']:11,}",
            *missed * (method == "auto"),
        )
    return len(references) - len(outside), len(references), abs(error), width, check["outcome"]


def report(paths, references, options):
    for method in ("auto", "approximate"):
        rows = {}
        for path in paths:
            # Only formulas alone can lack a method, as they do for most lines.
            with contextlib.suppress(NoMethodError):
                rows[path] = measured(path, references[path], method, options.verbose)
        if not rows:
            continue
        covered, count, _, widths, outcomes = zip(*rows.values(), strict=True)
        errors = [row[2] for path, row in rows.items() if "pareto" not in path.read_text()]
        line = f"{len(rows)} models, {method}: mean off by {statistics.median(errors):.1%}, at worst {max(errors):.1%}"
        if method == "auto":
            line += f"; {sum(covered) / sum(count):.1%} of {sum(count)} figures within the ranges"
            line += f"; median range {statistics.median(widths):.1%}; {outcomes.count('replaced')} simulated instead"
        print(line, flush=True)


def report_times(paths, folder):
    small = timed(QNET, "solve", THREE.yaml(folder / "three.yaml"), "--format", "json", repeats=7).seconds
    ratios = {path: timed(QNET, "solve", path, "--format", "json").seconds / small for path in paths}
    single = [ratio for path, ratio in ratios.items() if len(qnet.load(path).graph) == 1]
    print(
        f"times a small exact solve ({small:.2f} s): median {statistics.median(ratios.values()):.1f}, "
        f"most {max(ratios.values()):.1f}, most for one station {max(single, default=0):.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--count", type=int, default=80)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--timed", action="store_true", help="time whole processes instead")
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        sets = [(sorted(folder.glob("*.yaml")), stated_references) for folder in options.folders]
        if not sets:
            seeds = range(options.first, options.first + options.count)
            sets = [([Path(name, f"hard-{seed}.yaml") for seed in seeds], simulated_references)]
            for seed, path in zip(seeds, sets[0][0], strict=True):
                path.write_text(yaml.safe_dump(hard_model(seed), sort_keys=False))
        for paths, references_of in sets:
            if options.timed:
                report_times(paths, Path(name))
            else:
                report(paths, {path: references_of(path) for path in paths}, options)


if __name__ == "__main__":
    main()
