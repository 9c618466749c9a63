"""One replica of a node: its queue and its servers. Whatever changes, it looks at every job and server again."""

import math
import random

from benchmarks.peers.plain.events import FINISH, GIVE_UP, NEVER, START_BATCH, draw


class Server:
    def __init__(self, team, keys):
        self.team, self.speed, self.kinds = team, keys.get("speed", 1), keys.get("serves")
        self.jobs, self.is_up, self.timer = [], True, NEVER
        """``timer`` is set while it works on its jobs, and not while they make calls or are blocked."""

    def serves(self, job):
        return (
            not self.kinds or job.work["name"] in self.kinds or job.operation.partition(".")[2] in self.kinds
        )

    def state(self):
        if self.jobs and all(job.phase == "blocked" for job in self.jobs):
            return "blocked"
        if not self.is_up:
            return "under_repair"
        return "utilization" if self.jobs else "idle"


class Replica:
    """``jobs`` are all that are here, ``coming`` have been promised a place, and ``blocked`` wait for one."""

    def __init__(self, network, name, keys):
        self.network, self.clock, self.name, self.keys = network, network.clock, name, keys
        self.jobs, self.coming, self.blocked, self.queue, self.interrupted = [], [], [], [], []
        self.discipline, self.batch = keys.get("discipline", "FCFS"), keys.get("batch")
        teams = keys.get("teams", {None: {"servers": keys.get("servers", 0)}})
        self.servers = [Server(team, own) for team, own in teams.items() for _ in range(own["servers"])]
        if breakdowns := keys.get("breakdowns"):
            for group in [self.servers] if breakdowns.get("together") else [[one] for one in self.servers]:
                self.clock.after(draw(breakdowns["uptime"]), FINISH, self.break_down, group)

    @property
    def count(self):
        return len(self.jobs) + len(self.coming)

    @property
    def is_full(self):
        return self.count >= self.keys.get("capacity", math.inf)

    def queue_length(self):
        return sum(job.phase == "waiting" for job in self.jobs)

    def rank(self, job):
        """The least goes first."""
        if self.discipline.startswith("LCFS"):
            return -job.ticket
        if self.discipline.startswith("PRIO"):
            return job.priority, job.ticket
        return job.left if self.discipline == "SPT" else job.ticket

    def admit(self, job):
        self.jobs.append(job)
        self.enqueue(job)
        if self.batch:
            job.due = self.clock.after(self.batch.get("timeout", math.inf), START_BATCH, self.start_all).time
        self.wake()
        if job.phase == "waiting" and self.discipline.endswith("-PR"):
            self.preempt_for(job)

    def enqueue(self, job):
        job.phase, job.since, job.server = "waiting", self.clock.now, None
        job.timer = self.clock.after(job.patience, GIVE_UP, self.network.give_up, job)
        self.queue.append(job)

    def end_wait(self, job):
        job.timer.cancel()
        job.wait += self.clock.now - job.since
        job.patience = max(job.patience - (self.clock.now - job.since), 0)
        if job in self.queue:
            self.queue.remove(job)
        else:
            self.interrupted = [
                rest for lot in self.interrupted if (rest := [one for one in lot if one is not job])
            ]

    def wake(self):
        if self.batch:
            self.clock.after(0, START_BATCH, self.start_all)
        else:
            self.start_all()

    def start_all(self):
        for server in self.servers:
            if server.is_up and not server.jobs and (jobs := self.next_for(server)):
                self.start(server, jobs)

    def next_for(self, server):
        for lot in self.interrupted:
            if all(map(server.serves, lot)):
                return lot
        jobs = sorted(filter(server.serves, self.queue), key=self.rank)
        if self.discipline == "SIRO":
            random.shuffle(jobs)
        if not self.batch or not jobs:
            return jobs[:1]
        if len(jobs) < self.batch.get("min", 1) and all(job.due > self.clock.now for job in jobs):
            return []
        jobs = jobs[: self.batch["max"]]
        left = jobs[0].left + self.batch.get("per_job", 0) * len(jobs)
        for job in jobs:
            job.left = left
        self.network.seen[self.name].update(batches=1, batched=len(jobs))
        return jobs

    def start(self, server, jobs):
        server.jobs = list(jobs)
        for job in jobs:
            self.end_wait(job)
            job.phase, job.server = "serving", server
            job.started = min(job.started, self.clock.now)
        time, quantum = jobs[0].left / server.speed, self.keys.get("quantum", math.inf)
        server.since = self.clock.now
        server.timer = self.clock.after(
            min(time, quantum), FINISH, self.finish if time <= quantum else self.rotate, server
        )

    def stop(self, server):
        """Takes its jobs off a server that is at work, with what is left of their service."""
        server.timer.cancel()
        jobs, server.jobs, server.timer = server.jobs, [], NEVER
        for job in jobs:
            job.left = max(job.left - (self.clock.now - server.since) * server.speed, 0)
        return jobs

    def finish(self, server):
        server.timer = NEVER
        for job in server.jobs:
            job.phase = "served"
            job.timer = self.clock.after(0, FINISH, self.network.served, job)

    def rotate(self, server):
        (job,) = self.stop(server)
        job.ticket = next(self.clock.tickets)
        self.enqueue(job)
        self.start_all()

    def preempt_for(self, job):
        at_work = [one for one in self.servers if one.timer is not NEVER and one.serves(job)]
        server = max(at_work, key=lambda one: self.rank(one.jobs[0]), default=None)
        if server and self.rank(server.jobs[0]) > self.rank(job):
            self.enqueue(*self.stop(server))
            self.start(server, [job])
            self.start_all()

    def break_down(self, group):
        for server in group:
            server.is_up = False
        lots = [self.stop(server) for server in group if server.timer is not NEVER]
        self.interrupted[:0] = sorted(lots, key=lambda lot: lot[0].ticket)
        for lot in lots:
            for job in lot:
                job.phase, job.since, job.server = "waiting", self.clock.now, None
        self.clock.after(draw(self.keys["breakdowns"]["repair"]), FINISH, self.repair, group)
        self.wake()

    def repair(self, group):
        for server in group:
            server.is_up = True
        self.clock.after(draw(self.keys["breakdowns"]["uptime"]), FINISH, self.break_down, group)
        self.wake()

    def remove(self, job):
        if job.phase == "waiting":
            self.end_wait(job)
        elif job.server.jobs == [job]:
            job.server.timer.cancel()
            job.server.jobs, job.server.timer = [], NEVER
        else:
            job.server.jobs.remove(job)
        self.jobs.remove(job)
        self.wake()

    def passing(self, time):
        for server in self.servers:
            state = server.state()
            self.network.seen[self.name][state] += time
            if server.team:
                self.network.seen[f"{self.name}.{server.team}"][state] += time


class Delay(Replica):
    def admit(self, job):
        self.jobs.append(job)
        job.phase, job.started = "serving", self.clock.now
        job.timer = self.clock.after(job.left, FINISH, self.network.served, job)

    def remove(self, job):
        self.jobs.remove(job)


class Shared(Replica):
    """Processor sharing: the jobs have equal parts of the servers that are up, and at most one each."""

    timer = NEVER

    def in_use(self):
        return min(sum(server.is_up for server in self.servers), len(self.jobs))

    def queue_length(self):
        return len(self.jobs) - self.in_use()

    def admit(self, job):
        self.jobs.append(job)
        job.phase, job.started = "serving", self.clock.now
        self.wake()

    def remove(self, job):
        self.jobs.remove(job)
        self.wake()

    def wake(self):
        self.timer.cancel()
        if self.in_use():
            job = min(self.jobs, key=lambda one: one.left)
            time = max(job.left, 0) * len(self.jobs) / self.in_use()
            self.timer = self.clock.after(time, FINISH, self.network.served, job)

    def passing(self, time):
        in_use, seen = self.in_use(), self.network.seen[self.name]
        seen["utilization"] += time * in_use
        seen["under_repair"] += time * sum(not server.is_up for server in self.servers)
        for job in self.jobs:
            job.left -= time * in_use / len(self.jobs)
            job.wait += time * (1 - in_use / len(self.jobs))
