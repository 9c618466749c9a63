"""The calls that a job makes while it keeps its server."""

import math
import random

from benchmarks.peers.plain.events import ARRIVE, GIVE_UP, NEVER, draw


class Call:
    """Makes attempts until one is answered or none is left, and then tells ``on_end`` which."""

    def __init__(self, network, parent, keys, on_end):
        self.network, self.parent, self.keys, self.on_end = network, parent, keys, on_end
        self.retries = 0
        self.attempt()

    def attempt(self):
        self.job = self.network.start_job(
            self.parent.work, self.keys["node"], self.answered, "async" not in self.keys
        )
        self.job.is_doomed = {"timeout", "cancel"} <= self.keys.keys() or (
            self.parent.is_doomed and "async" not in self.keys
        )
        self.timer = self.network.clock.after(self.keys.get("timeout", math.inf), GIVE_UP, self.time_out)

    def answered(self, is_done):
        self.timer.cancel()
        self.job, self.timer = None, NEVER
        if is_done or self.retries == self.keys.get("retries", 0):
            self.on_end(self, is_done)
        else:
            self.retries += 1
            self.timer = self.network.clock.after(draw(self.keys.get("backoff", 0)), ARRIVE, self.attempt)

    def time_out(self):
        self.abandon(False)
        self.answered(False)

    def abandon(self, must_cancel):
        self.timer.cancel()
        if self.job:
            self.network.abandon(self.job, must_cancel or "cancel" in self.keys)


def _copies(call):
    times = call.get("times", 1)
    return [call] * (int(times) + (random.random() < times % 1))


class Caller:
    """Takes the steps in turn, and then tells ``on_end`` whether all went well."""

    def __init__(self, network, parent, steps, on_end):
        self.network, self.parent, self.on_end = network, parent, on_end
        self.steps, self.awaited, self.missing = [], [], 0
        for step in steps:
            if "parallel" in step:
                calls = [copy for call in step["parallel"] for copy in _copies(call)]
                self.steps.append((calls, step.get("need", math.inf)))
            else:
                self.steps += [([copy], 1) for copy in _copies(step)]

    def go_on(self):
        while self.steps and not self.awaited:
            calls, need = self.steps.pop(0)
            for keys in calls:
                if "async" in keys:
                    Call(self.network, self.parent, keys, lambda *_: None)
                else:
                    self.awaited.append(Call(self.network, self.parent, keys, self.ended))
            self.missing = min(need, len(self.awaited))
        if not self.awaited:
            self.on_end(True)

    def ended(self, call, is_done):
        """Only a call that stands alone may be optional."""
        self.awaited.remove(call)
        self.missing -= is_done or "optional" in call.keys
        if self.missing == 0:
            self.abandon(False)
            self.go_on()
        elif self.missing > len(self.awaited):
            self.abandon(False)
            self.on_end(False)

    def abandon(self, must_cancel):
        calls, self.awaited = self.awaited, []
        for call in calls:
            call.abandon(must_cancel)
