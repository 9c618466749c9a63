"""qnet beside its peers on the same work, whole process, with a check that their answers agree.

    python -m benchmarks.speed [NAME...] [--peers PYTHON]

PYTHON has line-solver, ciw and simpy installed; Octave's queueing package is used if octave is on the PATH.
"""

import argparse
import contextlib
import json
import math
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import QNET, SERVICE, THREE, day_of_calls, line_of, loop_of, tangle_of, timed
from tests.live.serving import serving

PEERS = Path(__file__).parent.resolve() / "peers"
MISSED = []


def report(what, found, target, holds):
    MISSED.extend([what] * (not holds))
    print(f"| {what} | {found} | {target}{'' if holds else ' MISSED'} |", flush=True)


def solve(path, repeats=1):
    return timed(QNET, "solve", path, "--format", "json", repeats=repeats)


def against(what, ours, answer, peer, theirs, least, tolerance=1e-6):
    if not math.isclose(answer, theirs.number, rel_tol=tolerance):
        raise SystemExit(f"{what}: qnet says {answer}, and {peer} {theirs.number}")
    ratio = theirs.seconds / ours.seconds
    found = f"qnet {ours.seconds:.2f} s, {peer} {theirs.seconds:.2f} s: {ratio:.1f} times as fast"
    report(what, found, f"at least {least}" if least else "-", ratio >= least)


def octave(script, repeats=1):
    return timed("octave", "--no-gui", "--quiet", "--norc", script, repeats=repeats)


def small(peers):
    ours = solve(THREE.yaml("three.yaml"), 11)
    imports = timed(
        sys.executable, "-c", "import yaml, numpy, networkx; from pydantic import BaseModel", repeats=11
    )
    ratio, jobs = ours.seconds / imports.seconds, ours.json["system"]["jobs"]
    report(
        "3 nodes",
        f"{ratio:.2f} times an import of yaml, pydantic, numpy and networkx",
        "at most 1.5",
        ratio <= 1.5,
    )
    if peers:
        against(
            "3 nodes",
            ours,
            jobs,
            "LINE",
            timed(peers, PEERS / "with_line.py", THREE.json("three.json"), repeats=3),
            4,
        )
    if shutil.which("octave"):
        against("3 nodes", ours, jobs, "Octave", octave(THREE.octave("three.m"), 5), 0)


def line(peers):
    """The two take turns, so that a change in the machine's speed meets both."""
    if not shutil.which("octave"):
        return
    network = line_of(3000)
    model, script = network.yaml("line.yaml"), network.octave("line.m")
    rounds = [(solve(model, 3), octave(script)) for _ in range(7)]
    ours, theirs = (sorted(runs)[len(runs) // 2] for runs in zip(*rounds, strict=True))
    against("3,000 nodes in a line", ours, ours.json["system"]["jobs"], "Octave", theirs, 8)


def tangle(peers):
    some, many = solve(tangle_of(10_000).yaml("some.yaml"), 3), solve(tangle_of(100_000).yaml("many.yaml"))
    bare = timed(
        sys.executable, "-c", "import yaml; yaml.compose(open('many.yaml'), Loader=yaml.CSafeLoader)"
    )
    assert math.isclose(sum(node["visits"] for node in many.json["nodes"].values()), 10)
    ratio = many.seconds / some.seconds
    found = f"{many.seconds:.1f} s, {ratio:.1f} times 10,000 nodes, in {many.megabytes:,.0f} MiB"
    report(
        "100,000 nodes routed at random",
        found,
        "at most 12, in 1,536 MiB",
        ratio <= 12 and many.megabytes < 1536,
    )
    ratio = many.seconds / bare.seconds
    found = f"{ratio:.2f} times a bare yaml.compose of the file, which takes {bare.seconds:.1f} s"
    report("100,000 nodes routed at random", found, "at most 1.5", ratio <= 1.5)


def closed(peers):
    demands = [[round(0.1 + (3 * node + 7 * work) % 10 / 10, 1) for node in range(10)] for work in range(3)]
    nodes = ", ".join(f"n{node}: {{discipline: PS}}" for node in range(10))
    rows = (", ".join(f"n{node}: {demand}" for node, demand in enumerate(row)) for row in demands)
    classes = ", ".join(f"c{work}: {{population: 40, demand: {{{row}}}}}" for work, row in enumerate(rows))
    Path("closed.yaml").write_text(f"nodes: {{{nodes}}}\nclasses: {{{classes}}}\n")
    matrix = "; ".join(" ".join(map(str, row)) for row in demands)
    script = (
        f"pkg load queueing; [U R Q X] = qncmmva([40 40 40], [{matrix}], ones(3, "
        '10)); printf("%.12g\\n", sum(X(:,1)));'
    )
    Path("closed.m").write_text(script)
    ours = solve("closed.yaml", 5)
    assert ours.json["system"]["accuracy"] == "exact"
    if shutil.which("octave"):
        against(
            "3 closed classes of 40 on 10 nodes",
            ours,
            ours.json["system"]["throughput"],
            "Octave",
            octave("closed.m"),
            8,
        )


def simulation(peers):
    command, what = (
        (QNET, "simulate", THREE.yaml("three.yaml"), "--format", "json", "--visits"),
        "30 million simulated visits",
    )
    os.environ["NUMBA_CACHE_DIR"] = os.path.abspath("cache")
    first = timed(*command, 1000).seconds
    report("the simulator's first compile", f"{first:.1f} s", "under 25 s", first < 25)
    ward = timed(QNET, "simulate", PEERS.parents[1] / "models/ward.yaml", "--visits", 1000).seconds
    report("its first compile for lines, centres and timelines", f"{ward:.1f} s", "-", True)
    ours = timed(*command, 30_000_000, repeats=3)
    report(what, f"{ours.megabytes:.0f} MiB", "under 400 MB", ours.megabytes < 381)
    if peers:
        jobs = ours.json["system"]["jobs"]
        against(
            what,
            ours,
            jobs,
            "LINE",
            timed(peers, PEERS / "with_line.py", THREE.json("three.json"), 30_000_000),
            4,
            0.01,
        )
        ciw = timed(peers, PEERS / "with_ciw.py", "three.json", 60_000)
        scaled = ciw._replace(seconds=ciw.seconds * 30e6 / float(ciw.output.split()[0]))
        against(what, ours, jobs, "Ciw, scaled up from 300,000,", scaled, 100, 0.1)


def simulate(path, visits, *options):
    return timed(QNET, "simulate", path, "--format", "json", "--visits", visits, *options, repeats=3)


def service(peers):
    """The whole process, with its start-up and its search for the greatest throughput. SimPy's run is scaled up."""
    Path("service.json").write_text(json.dumps(SERVICE))
    ours, what = simulate("service.json", 30_000_000), "30 million visits of a web service"
    report(what, f"{ours.megabytes:.0f} MiB", "under 400 MB", ours.megabytes < 381)
    if peers:
        simpy = timed(peers, PEERS / "with_simpy.py", "service.json", 180)
        scaled = simpy._replace(seconds=simpy.seconds * 30e6 / float(simpy.output.split()[0]))
        time = ours.json["system"]["response_time"]
        against(what, ours, time, "SimPy, scaled up from a million,", scaled, 50, 0.03)


def nodes(peers):
    """A visit's cost is what 40 million more of them add on one core, so start-up, layout and report drop out."""
    costs = {}
    for size in (3, 100, 1000):
        path = loop_of(size).yaml("loop.yaml")
        short, long = (simulate(path, visits, "--workers", 1) for visits in (20_000_000, 60_000_000))
        # The longest row is still filling, but even its last node is at work.
        assert long.json["stable"] and long.json["nodes"][f"n{size - 1}"]["utilization"] > 0.3
        costs[size] = (long.seconds - short.seconds) / 40e6
    for size, most in ((100, 1.5), (1000, 3)):
        ratio = costs[size] / costs[3]
        found = f"{1e9 * costs[size]:.0f} ns, {ratio:.2f} times one on 3 nodes"
        report(f"a visit on {size:,} nodes", found, f"at most {most}", ratio <= most)


def sweep(peers):
    path = line_of(10, servers=4).yaml("ten.yaml")
    points = timed(
        QNET, "sweep", path, "--vary", "load=0.1..1.5", "--steps", 1000, "--format", "json", repeats=5
    )
    assert all(row["stable"] for row in points.json["rows"])
    ratio = points.seconds / solve(path, 5).seconds
    report("a 1,000-point sweep of 10 nodes", f"{ratio:.1f} times one solve", "at most 4", ratio <= 4)


def check(peers):
    os.mkdir("many")
    for index in range(200):
        THREE._replace(rates=[4 + index / 100, 3, 2.5]).yaml(f"many/m{index}.yaml")
    timed(QNET, "check", "--update", "many")
    ratio = (
        timed(QNET, "check", "many", repeats=3).seconds
        / timed(QNET, "check", "many/m0.yaml", repeats=5).seconds
    )
    report("a check of 200 models", f"{ratio:.1f} times that of one", "at most 5", ratio <= 5)


def log(peers):
    runs = []
    for rows in (250_000, 1_000_000):
        timed(QNET, "simulate", THREE.yaml("three.yaml"), "--visits", rows, "--log", "log.csv")
        runs.append(timed(QNET, "observe", "log.csv", "--format", "json", repeats=3))
    bare = timed(
        sys.executable,
        "-c",
        "import csv\nfor row in csv.reader(open('log.csv', newline='')): pass",
        repeats=3,
    )
    ratio, growth = runs[1].seconds / bare.seconds, runs[1].seconds / runs[0].seconds
    found = f"{ratio:.1f} times a bare csv.reader, in {runs[1].megabytes:.0f} MiB; {growth:.1f} times a quarter of it"
    report(
        "a log of a million rows",
        found,
        "at most 5, in 1 GB",
        ratio <= 5 and runs[1].megabytes < 953 and growth < 4.8,
    )


def traces(peers):
    # A child inherits its parent's peak of memory, so the files are made in another process.
    make = "from tests.measurement.traced import FORMATS, Shop\nspans = Shop(40, 144_000).spans\n"
    make += "assert len(spans) > 1e6\nfor name in FORMATS: open(name, 'w').write(FORMATS[name](spans))"
    timed(sys.executable, "-c", f"import sys; sys.path[0] = {str(Path(__file__).parent.parent)!r}\n{make}")
    for name in ("otlp", "otlp lines", "jaeger", "zipkin"):
        run = timed(QNET, "observe", name, "--format", "json", repeats=3)
        assert run.json["traces"]["requests"] == 144_000
        bare = timed(
            sys.executable, "-c", f"import json; [json.loads(line) for line in open({name!r})]", repeats=3
        )
        ratio = run.seconds / bare.seconds
        found = f"{ratio:.1f} times a bare json.loads, in {run.megabytes:,.0f} MiB"
        holds = ratio <= 4 and run.megabytes < 1907
        report(f"a million spans, as {name} ({run.seconds:.1f} s)", found, "at most 4, in 2 GB", holds)


def day(peers):
    small = solve(THREE.yaml("three.yaml"), 7)
    model = day_of_calls("calls.yaml", "day.csv")
    solved = timed(QNET, "solve", *model, "--format", "json", repeats=5)
    assert solved.json["system"]["accuracy"] == "exact" and len(solved.json["periods"]) == 48
    sized = timed(QNET, "size", *model, "--min", "agents.servers", "-o", "plan.csv")
    for what, run, most in (("solved exactly", solved, 5), ("sized", sized, 40)):
        ratio = run.seconds / small.seconds
        found = f"{ratio:.1f} times a small solve, and {run.cpu_seconds / small.cpu_seconds:.1f} in CPU time"
        report(f"a day of 48 half hours and 200 agents, {what}", found, f"at most {most}", ratio <= most)
    verdicts = timed(
        QNET, "simulate", model[0], "--timeline", "plan.csv", "--visits", 30_000_000, "--format", "json"
    ).json["expectations"]
    inside = sum(one["margin"] >= -one["ci"] for one in verdicts)
    found = f"{sum(one['passed'] for one in verdicts)} of {len(verdicts)} targets met, {inside} within one interval"
    holds = len(verdicts) == 96 and all(one["passed"] for one in verdicts)
    report("a simulation of that plan", found, "all, within two", holds)


def live(peers):
    model = line_of(10).yaml("ten.yaml")
    once, firsts, wholes = timed(QNET, "solve", model, repeats=7), [], []
    with serving(model) as served:
        served.ask().read()
        for step in range(40):
            began = time.perf_counter()
            with served.ask({"load": f"{1.01 + step / 100:.2f}"}) as response:
                assert "<svg" in json.loads(response.readline())["head"]
                firsts.append(time.perf_counter() - began)
                # Most answers are given up, as they are while a slider moves.
                if step % 4 == 3:
                    assert b"Latency distribution" in response.read()
                    wholes.append(time.perf_counter() - began)
    ratio, worst = statistics.median(firsts) / once.seconds, max(firsts) / once.seconds
    found = (
        f"{1000 * statistics.median(firsts):.0f} ms, {ratio:.2f} times one solve, and {worst:.2f} at worst"
    )
    report("a slider's answer for 10 nodes, with the diagram", found, "at most 0.5", ratio <= 0.5)
    report(
        "the plots that follow it",
        f"{statistics.median(wholes) / once.seconds:.2f} times one solve",
        "-",
        True,
    )


def main():
    benchmarks = {
        one.__name__: one
        for one in (
            small,
            line,
            tangle,
            closed,
            simulation,
            service,
            nodes,
            sweep,
            check,
            log,
            traces,
            day,
            live,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(benchmarks))
    parser.add_argument("--peers", metavar="PYTHON", type=os.path.abspath)
    options = parser.parse_args()
    print("| work | measured | target |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in options.names:
            benchmarks[name](options.peers)
    return int(bool(MISSED))


if __name__ == "__main__":
    sys.exit(main())
