"""Disturbs one core with products and copies, in bursts of 20 to 500 ms, half of the time, until its parent ends."""

import os
import sys
import time

import numpy as np

if __name__ == "__main__":
    parent, random = os.getppid(), np.random.default_rng()
    os.sched_setaffinity(0, {int(sys.argv[1])})
    square, long = np.ones((200, 200)), np.ones((2, 4_000_000))
    while os.getppid() == parent:
        until = time.monotonic() + random.uniform(0.02, 0.5)
        while time.monotonic() < until:
            square @ square
            long[0] = long[1]
        time.sleep(random.uniform(0.02, 0.5))
