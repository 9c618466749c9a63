"""Jobs on their way between nodes: arriving, being turned away, being blocked and leaving."""

import itertools
import math
import random
from collections import Counter, defaultdict

from benchmarks.peers.plain.calls import Caller
from benchmarks.peers.plain.events import ARRIVE, CALL, NEVER, Clock, choose, draw
from benchmarks.peers.plain.replicas import Delay, Replica, Shared

# The time within which a service has to start, to count in the service level.
PROMPT = 0.3137


class Job:
    """``replica`` is where it is, and ``target`` where it waits for a place or has been promised one.

    A request has the time when it ``began``, and an attempt at a call has ``on_end`` while its caller waits. It
    ``is_doomed`` if a timeout is going to cancel it.
    """

    def __init__(self, work, on_end):
        self.work, self.on_end, self.phase, self.timer = work, on_end, "moving", NEVER
        self.replica = self.target = self.began = None
        self.got_in = self.starts_again = self.is_doomed = False


class Network:
    def __init__(self, model):
        self.clock, self.nodes = Clock(self.passing), model["nodes"]
        self.seen, self.times, self.requests = defaultdict(Counter), [], 0
        self.replicas, self.turns = {}, defaultdict(itertools.count)
        for name, keys in self.nodes.items():
            kind = Delay if "type" in keys else Shared if keys.get("discipline") == "PS" else Replica
            self.replicas[name] = [kind(self, name, keys) for _ in range(keys.get("replicas", 1))]
        for name, keys in model.get("classes", {None: model}).items():
            work = keys | {"name": name}
            for start, stream in work.get("arrivals", {}).items():
                self.clock.after(draw(stream["interarrival_time"]), ARRIVE, self.stream, work, start, stream)
            for _ in range(work.get("population", 0)):
                self.think(work)

    def keys(self, operation):
        node, _, short = operation.partition(".")
        return self.nodes[node] | (self.nodes[node]["operations"][short] if short else {})

    def pick(self, operation):
        node = operation.partition(".")[0]
        replicas = self.replicas[node]
        match self.nodes[node].get("balance", "random"):
            case "random":
                return random.choice(replicas)
            case "round-robin":
                return replicas[next(self.turns[node]) % len(replicas)]
            case balance:
                drawn = random.sample(replicas, 2 if balance == "two-choices" else len(replicas))
                return min(drawn, key=lambda one: one.count)

    def stream(self, work, start, stream):
        for _ in range(int(choose(stream.get("batch", {})) or 1)):
            self.send(self.request(work), start, False)
        self.clock.after(draw(stream["interarrival_time"]), ARRIVE, self.stream, work, start, stream)

    def think(self, work):
        def ask():
            self.send(self.request(work), work["start"], "think_time" not in work)

        self.clock.after(draw(work.get("think_time", 0)), ARRIVE, ask)

    def request(self, work):
        job = Job(work, None)
        job.began = self.clock.now
        self.requests += 1
        return job

    def count_request(self, job, is_done):
        time, name = self.clock.now - job.began, job.work["name"]
        for subject in ["system", f"{name}.system"] if name else ["system"]:
            self.seen[subject].update(ended=1, done=is_done, admitted=job.got_in, time=time * job.got_in)
        self.times += [time] * job.got_in

    def start_job(self, work, operation, on_end, may_wait):
        job = Job(work, on_end)
        job.timer = self.clock.after(0, CALL, self.deliver, job, operation, may_wait)
        return job

    def deliver(self, job, operation, may_wait):
        """Calls that go at once arrive in their order, so a later one is promised no place before its turn."""
        self.send(job, operation, may_wait)
        if job.phase == "moving":
            job.timer.cancel()
            self.arrive(job)

    def send(self, job, operation, may_wait):
        """Moves a job on from wherever it is, once there is room if it may wait for that."""
        job.next = operation
        if not (may_wait and self.keys(operation).get("when_full") == "block"):
            self.move(job)
            return
        job.target = self.pick(operation)
        if job.target is job.replica or not job.target.is_full:
            self.move(job)
        else:
            job.phase = "blocked"
            job.target.blocked.append(job)

    def move(self, job):
        if job.target:
            job.target.coming.append(job)
        job.timer = self.clock.after(0, ARRIVE, self.arrive, job)
        if job.replica:
            self.leave(job, "done")
        job.phase = "moving"

    def hand_on_room(self, replica):
        while replica.blocked and not replica.is_full:
            self.move(replica.blocked.pop(0))

    def tally(self, job, **sums):
        node, name = job.operation.partition(".")[0], job.work["name"]
        for subject in {node, job.operation, f"{name}.{node}" if name else node}:
            seen = self.seen[subject]
            for key, value in sums.items():
                seen[key] += value

    def arrive(self, job):
        if job.starts_again:
            self.count_request(job, True)
            job.began, job.got_in, job.starts_again = self.clock.now, False, False
        job.operation, keys = job.next, self.keys(job.next)
        replica = job.target or self.pick(job.operation)
        if job.target:
            replica.coming.remove(job)
            job.target = None
        self.tally(job, offered=1)
        chances = keys.get("balking", [1])
        if replica.is_full or random.random() >= chances[min(replica.count, len(chances) - 1)]:
            self.tally(job, lost=1)
            self.hand_on_room(replica)
            self.overflow(job)
            return
        job.replica, job.server, job.got_in, job.ticket = replica, None, True, next(self.clock.tickets)
        job.arrived, job.started, job.wait = self.clock.now, math.inf, 0.0
        job.left, job.patience = draw(keys["service_time"]), draw(keys.get("patience", math.inf))
        job.priority = keys.get("priority", job.work.get("priority", math.inf))
        replica.admit(job)

    def overflow(self, job):
        if operation := choose(self.keys(job.operation).get("overflow", {})):
            self.send(job, operation, False)
        else:
            # The calls that went with this one arrive before their caller hears of it.
            job.timer = self.clock.after(0, CALL, self.end, job, False)

    def give_up(self, job):
        self.leave(job, "lost")
        self.overflow(job)

    def served(self, job):
        job.phase = "calling"
        steps = self.keys(job.operation).get("calls", [])
        job.caller = Caller(self, job, steps, lambda is_done: self.route(job, is_done))
        job.caller.go_on()

    def route(self, job, is_done):
        rows, work = job.work.get("routing", {}), job.work
        operation = choose(rows.get(job.operation, rows.get(job.replica.name, {})))
        if is_done and operation:
            self.send(job, operation, True)
        elif is_done and job.began is not None and "population" in work and "think_time" not in work:
            job.starts_again = True
            self.send(job, work["start"], True)
        else:
            self.leave(job, "done" if is_done else "failed")
            self.end(job, is_done)

    def leave(self, job, fate):
        replica, server = job.replica, job.server
        # A job that is cancelled in the instant that it gets a server has held none.
        is_served = job.phase != "waiting" and job.started < self.clock.now
        replica.remove(job)
        job.replica, job.phase = None, "moving"
        self.tally(
            job,
            **{fate: 1},
            visits=1,
            time=self.clock.now - job.arrived,
            wait=job.wait,
            waited=job.wait > 1e-9,
            served=is_served,
            served_wait=job.wait * is_served,
            prompt=job.started - job.arrived <= PROMPT,
        )
        if server and server.team and fate == "done":
            self.seen[f"{replica.name}.{server.team}"].update(done=1, served=1, served_wait=job.wait)
        self.hand_on_room(replica)

    def end(self, job, is_done):
        job.phase = "ended"
        if job.on_end:
            job.on_end(is_done)
        elif job.began is not None:
            self.requests -= 1
            self.count_request(job, is_done)
            if "population" in job.work:
                self.think(job.work)

    def abandon(self, job, cancels):
        """Nobody waits for this job any more. It goes on unless it is cancelled, or has yet to be let in."""
        job.on_end = None
        if not (cancels or (job.phase == "blocked" and not job.replica)):
            return
        job.timer.cancel()
        if job.phase == "blocked":
            job.target.blocked.remove(job)
        elif job.target:
            job.target.coming.remove(job)
            self.hand_on_room(job.target)
        if job.phase == "calling":
            job.caller.abandon(True)
        if job.replica:
            self.leave(job, "failed")

    def passing(self, time):
        self.seen["system"]["jobs"] += time * self.requests
        for name, replicas in self.replicas.items():
            seen = self.seen[name]
            seen["empty"] += time * (not any(one.jobs for one in replicas))
            for replica in replicas:
                seen["jobs"] += time * len(replica.jobs)
                seen["queue"] += time * replica.queue_length()
                replica.passing(time)

    def run(self, duration):
        """Runs on for so long. Returns the sums of that time by subject, and the requests' response times."""
        self.seen, self.times = defaultdict(Counter), []
        self.clock.run(duration)
        return self.seen, self.times
