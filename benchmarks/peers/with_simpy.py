"""SimPy on a model of services, read from JSON; prints the visits made and the mean response time.

python with_simpy.py MODEL.json DURATION

It follows docs/services.md and shares no code with qnet. It reads the long form of a model, in plain numbers: steps
are lists of mappings, routing rows are mappings, and a time has a mean and a distribution that is exponential,
constant or lognormal. Only a backoff may be a bare number.
"""

import itertools
import json
import math
import random
import sys
from collections import Counter

import simpy


def draw(time):
    if not isinstance(time, dict):
        return time
    if time["distribution"] == "exponential":
        return random.expovariate(1 / time["mean"])
    if time["distribution"] == "constant":
        return time["mean"]
    variance = math.log(1 + time["scv"])
    return random.lognormvariate(math.log(time["mean"]) - variance / 2, math.sqrt(variance))


class Replica:
    def __init__(self, env, keys):
        kind = simpy.Resource if keys.get("discipline", "FCFS") == "FCFS" else simpy.PriorityResource
        self.pool = kind(env, keys["servers"]) if "servers" in keys else None
        self.present = 0


class Node:
    def __init__(self, env, keys):
        self.keys, self.seen = keys, Counter()
        self.replicas = [Replica(env, keys) for _ in range(keys.get("replicas", 1))]
        self.turns, self.tickets = itertools.cycle(self.replicas), itertools.count()

    def pick(self):
        if len(self.replicas) == 1:
            return self.replicas[0]
        match self.keys.get("balance", "random"):
            case "random":
                return random.choice(self.replicas)
            case "round-robin":
                return next(self.turns)
            case "two-choices":
                return min(random.sample(self.replicas, 2), key=lambda one: one.present)
        fewest = min(one.present for one in self.replicas)
        return random.choice([one for one in self.replicas if one.present == fewest])

    def request(self, replica, priority):
        match self.keys.get("discipline", "FCFS"):
            case "FCFS":
                return replica.pool.request()
            case "LCFS":
                return replica.pool.request(-next(self.tickets))
        return replica.pool.request(priority)


class Service:
    def __init__(self, model):
        self.env = env = simpy.Environment()
        self.nodes = {name: Node(env, keys) for name, keys in model["nodes"].items()}
        self.operations, self.seen = {}, Counter()
        for name, node in self.nodes.items():
            own = {f"{name}.{one}": keys for one, keys in node.keys.get("operations", {}).items()}
            for operation, keys in (own or {name: {}}).items():
                self.operations[operation] = name, node, node.keys | keys
        for work in model.get("classes", {"": model}).values():
            for start, rate in work.get("arrivals", {}).items():
                env.process(self.stream(work, start, rate))
            for _ in range(work.get("population", 0)):
                env.process(self.user(work))

    def stream(self, work, start, rate):
        while True:
            yield self.env.timeout(random.expovariate(rate))
            self.env.process(self.request(work, start))

    def user(self, work):
        while True:
            yield self.env.timeout(draw(work["think_time"]))
            yield from self.request(work, work["start"])

    def request(self, work, start):
        began = self.env.now
        is_done = yield from self.job(work, start)
        self.seen["ended"] += 1
        if is_done is not None:
            self.seen["admitted"] += 1
            self.seen["done"] += is_done
            self.seen["time"] += self.env.now - began

    def job(self, work, operation, replica=None):
        """Follows the routing. Returns whether it reached the exit, or None if it got in nowhere."""
        routing, outcome = work.get("routing", {}), None
        while operation:
            name, node, keys = self.operations[operation]
            replica = replica or node.pick()
            node.seen["arrivals"] += 1
            if replica.present >= keys.get("capacity", math.inf):
                return outcome
            is_done = yield from self.visit(work, node, replica, keys)
            if isinstance(replica.pool, simpy.PriorityResource):
                # SimPy hands a server on in an event of its own. What this job causes must not overtake that.
                yield self.env.timeout(0)
            if not is_done:
                return False
            row, operation, replica, outcome = routing.get(operation, routing.get(name)), None, None, False
            if row:
                operation = random.choices([*row, None], [*row.values(), 1 - sum(row.values())])[0]
        return True

    def visit(self, work, node, replica, keys):
        env, arrived, started, is_done, server = self.env, self.env.now, None, False, None
        replica.present += 1
        try:
            if replica.pool:
                server = node.request(replica, keys.get("priority", work.get("priority", math.inf)))
                yield server
            started = env.now
            if "service_time" in keys:
                yield env.timeout(draw(keys["service_time"]))
            is_done = "calls" not in keys or (yield from self.steps(work, keys["calls"]))
            return is_done
        except simpy.Interrupt:
            # A server that is handed to a job in the instant of its cancellation was never held.
            started = None if started == env.now else started
            raise
        finally:
            if server:
                server.cancel()
                replica.pool.release(server)
            replica.present -= 1
            node.seen["visits"] += 1
            node.seen["failed"] += not is_done
            node.seen["time"] += env.now - arrived
            if started is not None:
                node.seen["started"] += 1
                node.seen["busy"] += env.now - started

    def steps(self, work, steps):
        for step in steps:
            if "parallel" in step:
                if not (yield from self.parallel(work, step)):
                    return False
                continue
            for replica in self.copies(step):
                if step.get("async"):
                    self.env.process(self.call(work, step, replica))
                    yield self.env.timeout(0)
                elif not (yield from self.call(work, step, replica)) and not step.get("optional"):
                    return False
        return True

    def copies(self, call):
        """The replica that each copy of a call has to go to, or None for any."""
        times = call.get("times", 1)
        if times == "all":
            return self.operations[call["node"]][1].replicas
        return [None] * (int(times) + (random.random() < times % 1))

    def parallel(self, work, step):
        out, is_over = {}, []
        for call in step["parallel"]:
            for replica in self.copies(call):
                if call.get("async"):
                    self.env.process(self.call(work, call, replica))
                else:
                    out[self.env.process(self.cancellable(self.call(work, call, replica, is_over)))] = call
        missing, excused, is_cancelled = min(step.get("need", len(out)), len(out)), 0, False
        try:
            while out and 0 < missing <= len(out) + excused:
                for branch in (yield self.env.any_of(out)):
                    call = out.pop(branch)
                    missing -= bool(branch.value)
                    excused += not branch.value and call.get("optional", False)
            return missing <= excused
        except simpy.Interrupt:
            is_cancelled = True
            raise
        finally:
            is_over.append(True)
            for branch, call in out.items():
                if branch.is_alive and (is_cancelled or call.get("cancel")):
                    branch.interrupt()

    def call(self, work, call, replica, is_over=None):
        """Makes attempts until one is answered, or a parallel step's ``is_over`` says that nobody waits any more.

        Where calls go at once, each attempt is a process, so that they arrive in the order in which they are listed.
        """
        is_apart = "timeout" in call or "async" in call or is_over is not None
        for attempt in range(1 + call.get("retries", 0)):
            if attempt and "backoff" in call:
                yield self.env.timeout(draw(call["backoff"]) * call.get("backoff_factor", 1) ** (attempt - 1))
            if attempt and is_over:
                break
            job = self.job(work, call["node"], replica)
            if (yield from self.attempt(job, call) if is_apart else job):
                return True
        return False

    def attempt(self, job, call):
        job = self.env.process(self.cancellable(job))
        try:
            yield job | self.env.timeout(call["timeout"]) if "timeout" in call else job
        except simpy.Interrupt:
            if job.is_alive:
                job.interrupt()
            raise
        if not job.is_alive:
            return job.value
        if call.get("cancel"):
            job.interrupt()
            yield job
        return False

    def cancellable(self, process):
        try:
            return (yield from process)
        except simpy.Interrupt:
            return False

    def run(self, duration):
        """Runs on for so long, and returns the tallies of that time: the system's and each node's."""
        self.env.run(self.env.now + duration)
        tallies = {}
        for name, part in {"system": self, **self.nodes}.items():
            tallies[name], part.seen = part.seen, Counter()
        return tallies


if __name__ == "__main__":
    random.seed(1)
    with open(sys.argv[1]) as file:
        seen = Service(json.load(file)).run(float(sys.argv[2]))
    print(sum(one["visits"] for one in seen.values()))
    print(seen["system"]["time"] / seen["system"]["admitted"])
