"""On SIGUSR1 it computes for five seconds, in which nothing else in the process runs."""

import signal
import time

from local_agent import ryu_compat


class Busy(ryu_compat.App):
    def __init__(self, *args, **named):
        super().__init__(*args, **named)
        signal.signal(signal.SIGUSR1, self.compute)

    def compute(self, *_):
        until = time.monotonic() + 5
        while time.monotonic() < until:
            pass
        print("computed", flush=True)
