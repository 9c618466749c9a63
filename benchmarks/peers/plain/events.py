"""The clock, and random times and choices."""

import heapq
import itertools
import math
import random

# The order of things within one instant.
FINISH, CALL, ARRIVE, GIVE_UP, START_BATCH = range(5)


class Event:
    def __init__(self, time, action, arguments):
        self.time, self.action, self.arguments = time, action, arguments

    def cancel(self):
        self.action = None


NEVER = Event(math.inf, None, ())


class Clock:
    """``on_passing`` is told of each stretch of time in which nothing changes."""

    def __init__(self, on_passing):
        self.now, self.events, self.tickets, self.on_passing = 0.0, [], itertools.count(), on_passing

    def after(self, delay, rank, action, *arguments):
        if delay == math.inf:
            return NEVER
        event = Event(self.now + delay, action, arguments)
        heapq.heappush(self.events, (event.time, rank, next(self.tickets), event))
        return event

    def move_to(self, time):
        if time > self.now:
            self.on_passing(time - self.now)
            self.now = time

    def step(self):
        event = heapq.heappop(self.events)[-1]
        if event.action:
            self.move_to(event.time)
            event.action(*event.arguments)

    def run(self, duration):
        end = self.now + duration
        while self.events and self.events[0][0] <= end:
            self.step()
        self.move_to(end)


def draw(time):
    """A bare number is constant."""
    if not isinstance(time, dict):
        return time
    if time["distribution"] == "exponential":
        return random.expovariate(1 / time["mean"])
    if time["distribution"] == "constant":
        return time["mean"]
    variance = math.log(1 + time["scv"])
    return random.lognormvariate(math.log(time["mean"]) - variance / 2, math.sqrt(variance))


def choose(row):
    """A key by its chance, or None with the chance that is left over."""
    point = random.random()
    for key, chance in row.items():
        point -= chance
        if point < 0:
            return key
    return None
