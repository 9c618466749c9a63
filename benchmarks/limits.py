"""Try each limit of docs/limits.md just inside and just outside, under a cap of 4 GiB and 6 CPU-minutes.

    python -m benchmarks.limits [WORD...]

Those in USUAL are also timed at a usual size and at ten times that. --usual keeps to those.
"""

import contextlib
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import QNET, line_of

CAP = 4 * 2**30
SMALL = "nodes: {q: {service_time: 0.5}}\narrivals: 1\n"


def saved(text, name="model.yaml"):
    Path(name).write_text(text)
    return name


def solve(text):
    return ["solve", saved(text)]


def padded(text, size):
    return text + ("#" + " " * 998 + "\n") * ((size - len(text)) // 1000) + "\n" * ((size - len(text)) % 1000)


def listing(count):
    return "[" + "1," * (count - 1) + "1]"


def log(rows, nodes=1, more=0):
    lines = (f"{row},{row}.5,n{row % nodes}{',1' * more}\n" for row in range(rows))
    return ["observe", saved("arrival,departure,node" + ",x" * more + "\n" + "".join(lines), "log.csv")]


def traced(spans, depth=4, services=4, size=0):
    """Zipkin spans in chains of this depth. A recursion has an operation for each service and depth."""
    with open("traces.json", "w") as file:
        for id in range(spans):
            trace, level = divmod(id, depth)
            parent = f'"parentId":"{level:x}",' if level else ""
            file.write(
                f'{{"traceId":"{trace + 1:x}",{parent}"id":"{level + 1:x}","timestamp":{trace * 9000 + level},'
                f'"duration":{2 * (depth - level)},"localEndpoint":{{"serviceName":"s{id % services}"}}}}\n'
            )
        file.write(" " * (size - file.tell()))
    return ["observe", "traces.json"]


def calling(calls, callee="type: delay, service_time: 1", more=""):
    nodes = f"  api: {{type: delay, calls: {calls}}}\n  db: {{{callee}}}\n{more}"
    return ["simulate", saved(f"nodes:\n{nodes}arrivals: {{api: 0.5}}\n"), "--visits", "2e7"]


def fanning(visits):
    """One request visits the api, up to 999 nodes that each call the db 1,000 times, and the db for the rest."""
    mids = min((visits - 1) // 1001, 999)
    calls = [{"parallel": [{"node": "mid", "times": mids}]}] * bool(mids)
    calls += [{"node": "db", "times": visits - 1 - 1001 * mids}]
    return calling(json.dumps(calls), more="  mid: {type: delay, calls: {node: db, times: 1000}}\n")


def replicated(total):
    sizes = (min(total - first, 10_000) for first in range(0, total, 10_000))
    nodes = "".join(
        f"  n{at}: {{replicas: {size}, service_time: 1, visits: 1}}\n" for at, size in enumerate(sizes)
    )
    return ["simulate", saved(f"nodes:\n{nodes}arrivals: {min(total, 10_000) / 2}\n"), "--visits", "2e7"]


def skilled(count):
    """Each team serves two neighbouring operations."""
    operations = {f"o{at}": {} for at in range(count)}
    teams = {f"t{at}": {"serves": [f"o{at}", f"o{(at + 1) % count}"]} for at in range(count)}
    node = {"service_time": 1, "operations": operations, "teams": teams}
    return solve(json.dumps({"nodes": {"q": node}, "arrivals": {f"q.{name}": 0.6 for name in operations}}))


def periodic(periods, nodes=1, rate=8, servers=10):
    """Each period is a minute, with a load of its own."""
    model = {
        "params": {"load": rate},
        "nodes": {f"n{at}": {"servers": servers, "service_time": 1} for at in range(nodes)},
        "routing": {f"n{at - 1}": f"n{at}" for at in range(1, nodes)},
        "arrivals": {"n0": "$load"},
        "timeline": {
            "periods": [{"for": 60, "set": {"load": rate * (1 - at / 5000)}} for at in range(periods)]
        },
    }
    return solve(json.dumps(model))


def crowded(arrivals):
    """One long period at a node that no formula covers."""
    node = "{servers: 2, service_time: {mean: 1, scv: 0.5}}"
    return solve(f"nodes: {{q: {node}}}\narrivals: 1\ntimeline: {{periods: [{{for: {arrivals}}}]}}\n")


def with_percentiles(count):
    shares = [99.9 * (at + 1) / count for at in range(count)]
    stated = ", ".join(f"p{share:.4f}: {-math.log(1 - share / 100) / 2:.6f}" for share in shares)
    return solve(SMALL.replace("0.5", f"{{{stated}}}"))


def calibrating(values, runs):
    """Nodes in a row, each with a utilization of half the load."""
    names = [f"n{at}" for at in range(values)]
    nodes = ", ".join(f"{name}: {{service_time: 0.1, visits: 1}}" for name in names)
    rows = [["arrivals", *(f"{name}.utilization" for name in names)]]
    rows += [[load := (run + 1) / runs, *[load / 2] * values] for run in range(runs)]
    table = saved("".join(",".join(map(str, row)) + "\n" for row in rows), "runs.csv")
    fitted = ",".join(f"{name}.service_time" for name in names)
    return ["calibrate", saved(f"nodes: {{{nodes}}}\narrivals: 1\n"), "--table", table, "--fit", fitted]


# Each limit, and a command line that uses so much of it.
LIMITS = {
    "model bytes": (64 * 2**20, lambda n: solve(padded(SMALL, n))),
    "nesting": (32, lambda n: solve(SMALL + "x-a: " + "[" * (n - 1) + "]" * (n - 1))),
    "values": (
        10_000_000,
        lambda n: solve(SMALL + "x-a: " + listing(n - 100 if n <= 1e7 else n).replace(",", ", ")),
    ),
    "aliased values": (
        3_000_000,
        lambda n: solve(
            f"{SMALL}x-a: &a {listing(999).replace(',', ', ')}\nx-b: [{'*a, ' * ((n + 999) // 1000)}]"
        ),
    ),
    "expression length": (2000, lambda n: solve(SMALL.replace("0.5", "0.5" + "0" * (n - 3)))),
    "expression depth": (40, lambda n: solve(SMALL.replace("0.5", "(" * n + "0.5" + ")" * n))),
    "nodes": (200_000, lambda n: ["solve", line_of(n).yaml("model.yaml")]),
    "scenarios": (
        1000,
        lambda n: [
            "check",
            saved(SMALL + "scenarios:\n" + "".join(f"  s{i}: {{set: {{q.servers: 2}}}}\n" for i in range(n))),
        ],
    ),
    "servers": (
        10**9,
        lambda n: solve(f"nodes: {{q: {{servers: {n}, service_time: 1}}}}\narrivals: 999900000"),
    ),
    "population": (
        10**9,
        lambda n: solve(f"nodes: {{q: {{service_time: 1}}}}\npopulation: {n}\nthink_time: 9e8"),
    ),
    "replicas": (
        10_000,
        lambda n: calling("db", f"replicas: {n}, balance: two-choices, service_time: {n}"),
    ),
    "replicas behind least-jobs": (
        10_000,
        lambda n: calling("db", f"replicas: {n}, balance: least-jobs, service_time: {n}"),
    ),
    "times": (1000, lambda n: calling(f"{{node: db, times: {n}}}")),
    "parallel calls": (1000, lambda n: calling(f"{{parallel: [{', '.join(['db'] * n)}]}}")),
    "a call to all replicas": (
        1000,
        lambda n: calling("{parallel: [{node: db, times: all}]}", f"replicas: {n}, service_time: 1"),
    ),
    "retries": (
        100,
        lambda n: calling(f"{{node: db, timeout: 0.5, retries: {n}, backoff: 0.1, cancel: true}}"),
    ),
    "visits of a request": (1_000_000, fanning),
    "teams": (60, skilled),
    "a batch that arrives": (
        100_000,
        lambda n: solve(
            f"nodes: {{q: {{servers: 2, service_time: 1}}}}\narrivals: {{rate: {1 / n}, batch: {n}}}"
        ),
    ),
    "a batch that is served": (
        100_000,
        lambda n: solve(f"nodes: {{q: {{service_time: 1, batch: {{max: {n}}}}}}}\narrivals: {n // 4}"),
    ),
    "simulated servers": (
        100_000,
        lambda n: solve(
            f"nodes: {{q: {{servers: {n}, service_time: 1, breakdowns: {{uptime: 9, repair: 1}}}}}}\narrivals: {n // 2}"
        ),
    ),
    "periods": (2000, periodic),
    "nodes of a timeline": (2000, lambda n: periodic(2, nodes=n, rate=0.5, servers=1)),
    "nodes and periods of a timeline": (
        20_000,
        lambda n: periodic(-(-n // 100), nodes=100, rate=0.5, servers=1),
    ),
    "arrivals of a timeline": (200_000_000, crowded),
    "percentiles": (200, with_percentiles),
    "values to calibrate": (30, lambda n: calibrating(n, 5)),
    "runs to calibrate": (5000, lambda n: calibrating(2, n)),
    "magnitude": (30, lambda n: solve(f"nodes: {{q: {{service_time: 0.5e{n}}}}}\narrivals: 1e-{n}")),
    "scv": (10**6, lambda n: solve(SMALL.replace("0.5", f"{{mean: 0.5, scv: {n}}}"))),
    "cases": (
        100_000,
        lambda n: ["sweep", saved(SMALL), "--vary", "arrivals=0.1..1", "--steps", n, "-o", "out.csv"],
    ),
    "table bytes": (256 * 2**20, lambda n: ["fit", saved(padded("1\n2\n4\n", n), "t.csv")]),
    "table lines": (5_000_000, lambda n: log(n - 1)),
    "table cells": (30_000_000, lambda n: log((n + 29) // 30 - 1, more=27)),
    "table columns": (1000, lambda n: log(100, more=n - 3)),
    "log nodes": (10_000, lambda n: log(100_000, nodes=n)),
    "trace bytes": (2**30, lambda n: traced(1000, size=n)),
    "trace spans": (5_000_000, traced),
    "trace depth": (1000, lambda n: traced(n, depth=n)),
    "trace services": (1000, lambda n: traced(100_000, services=n)),
    "trace operations": (20_000, lambda n: traced(n, depth=1000, services=21)),
    "simulated jobs": (
        1_000_000,
        lambda n: [
            "simulate",
            saved(f"nodes: {{q: {{service_time: 1}}}}\npopulation: {n}\nthink_time: 2e6"),
            "--visits",
            "2e7",
        ],
    ),
    "simulated nodes": (20_000, lambda n: ["simulate", line_of(n).yaml("model.yaml"), "--visits", "2e7"]),
    "simulated replicas": (50_000, replicated),
    "diagram": (None, lambda n: ["solve", line_of(5000).yaml("model.yaml"), "--diagram", "out.svg"]),
}


USUAL = {
    "replicas": 10,
    "replicas behind least-jobs": 10,
    "times": 10,
    "parallel calls": 10,
    "a call to all replicas": 10,
    "retries": 3,
    "visits of a request": 100,
    "teams": 4,
    "a batch that arrives": 10,
    "a batch that is served": 32,
    "simulated servers": 100,
    "simulated replicas": 100,
    "periods": 48,
    "nodes of a timeline": 5,
    "nodes and periods of a timeline": 200,
    "arrivals of a timeline": 100_000,
    "percentiles": 4,
    "values to calibrate": 3,
    "runs to calibrate": 10,
    "trace bytes": 10 * 2**20,
    "trace spans": 100_000,
    "trace depth": 10,
    "trace services": 20,
    "trace operations": 200,
}


def attempt(arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
        resource.setrlimit(resource.RLIMIT_CPU, (360, 360))

    began = time.perf_counter()
    process = subprocess.Popen(
        [QNET, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=cap,
    )
    message, (_, status, usage) = process.stderr.read(), os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return (
        process.returncode,
        message,
        f"{time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 1024:,.0f} MiB",
    )


def main():
    failures, words = 0, [word for word in sys.argv[1:] if word != "--usual"]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, (limit, command) in LIMITS.items():
            if not all(word in name for word in words) or ("--usual" in sys.argv and name not in USUAL):
                continue
            sizes = [USUAL[name], 10 * USUAL[name], limit] if name in USUAL else [limit]
            inside = [attempt(command(size)) for size in sizes]
            beyond, refusal, _ = attempt(command(limit + 1)) if limit else (2, "", "")
            faults = [f"{status} {message[:150]}" for status, message, _ in inside if status]
            faults += [] if beyond == 2 and "memory" not in refusal else [f"beyond: {beyond} {refusal[:150]}"]
            failures += bool(faults)
            costs = " | ".join(
                f"{size or 0:,}: {cost}" for size, (*_, cost) in zip(sizes, inside, strict=True)
            )
            print(f"| {name} | {costs} |", *(f"FAILED {fault}" for fault in faults), flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
