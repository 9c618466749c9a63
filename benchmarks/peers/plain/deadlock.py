"""Whether some jobs can never move again, found by striking out all those that can."""

import math


def _can_move(job, stuck):
    """Whether it gets on, if all jobs but the ``stuck`` do."""
    if job.is_doomed:
        return True
    if job.phase == "blocked":
        return bool(job.target.coming) or any(one not in stuck for one in job.target.jobs)
    if job.phase == "calling":
        free = [call for call in job.caller.awaited if "timeout" in call.keys or call.job not in stuck]
        return len(free) >= job.caller.missing
    if job.phase == "waiting":
        if job in job.replica.queue and job.patience < math.inf:
            return True
        return any(one.serves(job) and stuck.isdisjoint(one.jobs) for one in job.replica.servers)
    return True


def is_deadlocked(network):
    """A batch that lacks its ``min`` is taken to start in the end."""
    replicas = [one for replicas in network.replicas.values() for one in replicas]
    if not any(one.blocked for one in replicas):
        return False
    stuck = {job for one in replicas for job in (*one.jobs, *one.blocked)}
    while moving := {job for job in stuck if _can_move(job, stuck)}:
        stuck -= moving
    return bool(stuck)


def time_to_deadlock(network, limit):
    """Infinite if there is none by then."""
    clock = network.clock
    while clock.events and clock.now < limit:
        clock.step()
        if is_deadlocked(network):
            return clock.now
    return math.inf
