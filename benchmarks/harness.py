"""Timing whole processes, and the networks that qnet and its peers are given."""

import json
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

QNET = str(Path(sys.executable).with_name("qnet"))


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    cpu_seconds: float

    @property
    def json(self):
        return json.loads(self.output)

    @property
    def number(self):
        return float(self.output.split()[-1])


def timed(*command, repeats=1):
    """The median time and the peak memory of a command."""
    times, cpu_times, peak = [], [], 0.0
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as output:
            began = time.perf_counter()
            environment = {**os.environ, "LINE_SOLVER_LANG": "python"}
            process = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL, env=environment
            )
            _, status, usage = os.wait4(process.pid, 0)
            times.append(time.perf_counter() - began)
            cpu_times.append(usage.ru_utime + usage.ru_stime)
            process.returncode, peak = os.waitstatus_to_exitcode(status), max(peak, usage.ru_maxrss / 1024)
            if process.returncode:
                raise SystemExit(f"{command} ended with status {process.returncode}")
            output.seek(0)
            text = output.read()
    return Run(statistics.median(times), peak, text, statistics.median(cpu_times))


class Jackson(NamedTuple):
    """One job a unit of time arrives at the first node. A row pairs targets, -1 for the exit, with shares."""

    rates: list
    rows: list
    servers: int = 1

    def yaml(self, path):
        nodes = [
            f"  n{index}: {{kendall: M/M/{self.servers}, service_rate: {rate}}}"
            for index, rate in enumerate(self.rates)
        ]
        rows = [
            f"  n{index}: {{{', '.join(f'n{to}: {share}' for to, share in row if to >= 0)}}}"
            for index, row in enumerate(self.rows)
        ]
        head = ["params: {load: 1}", "arrivals: {n0: $load}"]
        Path(path).write_text("\n".join([*head, "nodes:", *nodes, "routing:", *rows, ""]))
        return path

    def json(self, path):
        Path(path).write_text(json.dumps({"rates": self.rates, "rows": self.rows}))
        return path

    def octave(self, path):
        links = [
            f"{index + 1} {to + 1} {share}"
            for index, row in enumerate(self.rows)
            for to, share in row
            if to >= 0
        ]
        size = len(self.rates)
        Path(path).write_text(
            f"pkg load queueing; links = [{'; '.join(links)}];\n"
            f"P = full(sparse(links(:,1), links(:,2), links(:,3), {size}, {size}));\n"
            f"V = qnosvisits(P, [1 zeros(1, {size - 1})]); [U R Q] = qnos(1, 1 ./ {self.rates}, V);\n"
            'printf("%.12g\\n", sum(Q));\n'
        )
        return path


THREE = Jackson([4, 3, 2.5], [[(1, 1)], [(2, 1)], [(0, 0.4), (-1, 0.6)]])


def line_of(size, servers=1):
    """Each node sends a tenth back to the one before it."""
    rows = [[(index - 1, 0.1), (index + 1 if index + 1 < size else -1, 0.9)] for index in range(1, size)]
    return Jackson([2 / servers] * size, [[(1, 1)], *rows], servers)


def loop_of(size):
    """Nodes in a row, all two-thirds busy. The last sends 40% back to the first, as in THREE."""
    return Jackson([2.5] * size, [*([(index, 1)] for index in range(1, size)), [(0, 0.4), (-1, 0.6)]])


def _exponential(mean):
    return {"distribution": "exponential", "mean": mean}


# A web service in seconds, in the long form that peers/with_simpy.py reads. The api's p50 is 2 ms and its p99 15 ms.
SERVICE = {
    "nodes": {
        "client": {
            "type": "delay",
            "calls": [{"node": "api", "timeout": 0.8, "retries": 2, "backoff": 0.05, "backoff_factor": 2}],
        },
        "api": {
            "replicas": 6,
            "balance": "least-jobs",
            "servers": 16,
            "service_time": {"distribution": "lognormal", "mean": 0.00291, "scv": 1.117},
            "calls": [
                {"node": "cache"},
                {"node": "db.read", "times": 3},
                {"parallel": [{"node": "shard", "times": "all"}], "need": 7},
                {"node": "db.write", "times": 0.1, "async": True},
            ],
        },
        "cache": {"servers": 4, "service_time": _exponential(0.0003)},
        "shard": {"replicas": 8, "servers": 4, "service_time": _exponential(0.006)},
        "db": {
            "servers": 8,
            "operations": {
                "read": {"service_time": _exponential(0.004)},
                "write": {"service_time": _exponential(0.012)},
            },
        },
    },
    "arrivals": {"client": 400},
    "routing": {"cache": {"db.read": 0.05}},
}


def day_of_calls(model, table):
    """48 half hours with a morning and an afternoon peak, at the first of which some 200 agents are needed."""
    rows = ["time,calls,agents.servers"]
    for index in range(48):
        hour = (index + 0.5) / 2
        calls = (
            40
            + 1440 * math.exp(-(((hour - 10.5) / 2.2) ** 2))
            + 1150 * math.exp(-(((hour - 15.5) / 2.6) ** 2))
        )
        rows.append(
            f"{index // 2:02}:{index % 2 * 30:02},{calls:.0f},{min(math.ceil(calls * 4 / 30) + 2, 200)}"
        )
    Path(table).write_text("\n".join([*rows, ""]))
    Path(model).write_text(
        "params: {calls: 100}\n"
        "nodes: {agents: {servers: 20, service_time: 4 min, patience: 3 min}}\n"
        "arrivals: $calls / 30 min\n"
        "expect: [agents.service_level(20s) >= 80%, agents.loss_probability <= 5%]\n"
    )
    return model, "--timeline", table


def tangle_of(size):
    """M/M/2 nodes that each route to three others at random, one of them the next, so that all are reached."""
    rng = random.Random(1)
    others = (
        [(index + step) % size for step in (1, *rng.sample(range(2, size), 2))] for index in range(size)
    )
    return Jackson([1] * size, [[(to, 0.3) for to in targets] for targets in others], 2)
