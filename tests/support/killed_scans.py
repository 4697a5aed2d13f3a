"""Kills scans that prepare themselves, at random moments, and prints in which phase each one died.

It is a program of its own that forks for each scan, so that the imports and compiling are paid for once.
Usage: python killed_scans.py ARCHIVE FOLDER START END KILLS
"""

import logging
import os
import random
import signal
import sys
import time
from collections import Counter
from pathlib import Path

from obspy_scusum.compiled import jit
from obspy_scusum.scan import scan

archive, folder, start, end, kills = sys.argv[1:]
rng = random.Random(0)


def run(store):
    with jit.threads(1):
        scan(archive, Path(folder, store), None, start, end, chunk=60, refresh_days=1)


def killed(store):
    """The phase in which the scan died, or None if it came to its end."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        logging.basicConfig(stream=os.fdopen(writing, "w"), level=logging.INFO)
        run(store)
        os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as log:
        lines = [log.readline() for _ in range(rng.randint(1, 3))]
        time.sleep(rng.uniform(0, 0.1))
        os.kill(child, signal.SIGKILL)
        last = "".join([*lines, *log]).splitlines()[-1:]
    if not os.WIFSIGNALED(os.waitpid(child, 0)[1]) or not last:
        return None
    if "learning and calibrating" not in last[0]:
        return "chunks"
    return "refresh" if "refresh" in last[0] else "preparation"


run("undisturbed")
phases, number = Counter(), 0
while phases.total() < int(kills) or min(phases[name] for name in ("preparation", "refresh")) < 3:
    number += 1
    while phase := killed(f"killed-{number}"):
        phases[phase] += 1
        print(phase, flush=True)
    run(f"killed-{number}")
