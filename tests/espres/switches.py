"""A switch at the far end of a queue, with just enough of a clock."""

import heapq
from itertools import count
from math import inf

from ezsegway_core.espres.commands import Command
from ezsegway_core.model.entries import COOKIE, Bucket, Entry
from ezsegway_core.protocol import events


def entry(number, port=1):
    """Port 0 makes it a removal."""
    return Entry(COOKIE, 100, (("ipv4_dst", number, 2**32 - 1),), (Bucket(port),) if port else ())


def command(number, port=1, **hints):
    return Command(entry(number, port), (number, port), **hints)


def drain(queue, round_trip_ms=1.0, rule_ms=lambda: 0.0, now=0.0):
    """Runs until the queue is idle. Returns the time, and each write with the time it was sent."""
    replies, written, busy_until, serial = [], [], now, count()
    while True:
        for action in queue.poll(now):
            busy_until = max(busy_until, now + round_trip_ms / 2)
            if isinstance(action, events.Write):
                busy_until += rule_ms()
                written.append((now, action.cause))
            else:
                heapq.heappush(replies, (busy_until + round_trip_ms / 2, next(serial), action.id))
        if queue.idle:
            return now, written
        now = max(now, min(queue.deadline, replies[0][0] if replies else inf))
        while replies and replies[0][0] <= now:
            queue.handle(events.BarrierReplied("s", heapq.heappop(replies)[-1]), now)
