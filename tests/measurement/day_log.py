"""Logs of a queue whose load and servers change, from a plain simulation that shares nothing with qnet's."""

import heapq
import math
import random
from collections import deque
from datetime import datetime, timedelta


def visits_of(periods, length, seed):
    """Each period is a rate, servers and a mean service time. Gives each visit's arrival, start and departure."""
    draw, events = random.Random(seed), []
    for index, (rate, _, _) in enumerate(periods):
        time = index * length
        events.append((time, "shift"))
        while rate and (time := time + draw.expovariate(rate)) < (index + 1) * length:
            events.append((time, "arrival"))
    heapq.heapify(events)
    visits, queue, busy = [], deque(), 0
    while events:
        time, kind = heapq.heappop(events)
        _, servers, mean = periods[min(math.floor(time / length), len(periods) - 1)]
        if kind == "arrival":
            queue.append(time)
        busy -= kind == "departure"
        while queue and busy < servers:
            visits.append((queue.popleft(), time, time + draw.expovariate(1 / mean)))
            heapq.heappush(events, (visits[-1][2], "departure"))
            busy += 1
    return visits


def stamp(seconds):
    """So long after 08:00."""
    return (datetime(2026, 3, 2, 8) + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")


def log_text(visits, written=stamp):
    return "arrival,start,departure\n" + "".join(",".join(map(written, visit)) + "\n" for visit in visits)
