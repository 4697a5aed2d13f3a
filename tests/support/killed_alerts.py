"""Kills scans that send alerts, at random moments, until each store is complete. Prints the kills of each.

It forks for each scan, so that the imports and compiling are paid for once.
Usage: python killed_alerts.py FOLDER KILLS
"""

import os
import random
import signal
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.planted import scan_with, sized

from obspy_scusum.compiled import jit

EVENTS = [sized(20 + 30 * k, magnitude=1 + 3 * (k % 2), amplitude=100) for k in range(18)]


def run(stem):
    command = ["sh", "-c", 'cat >> "$0"; sleep 0.01', f"{stem}.jsonl"]
    with jit.threads(1):
        scan_with(EVENTS, f"{stem}.sqlite", alert_magnitude=3, on_event=command)


def was_killed(stem, after_s):
    if not (child := os.fork()):
        run(stem)
        os._exit(0)
    time.sleep(after_s)
    os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    assert os.WIFSIGNALED(status) or not status
    return os.WIFSIGNALED(status)


def main(folder, wanted):
    rng = random.Random(0)
    run(Path(folder, "compiling"))
    began = time.monotonic()
    run(Path(folder, "undisturbed"))
    length_s = time.monotonic() - began
    total = number = 0
    while total < wanted:
        number += 1
        kills = 0
        while was_killed(Path(folder, f"killed-{number}"), rng.uniform(0, length_s * (0.5 + kills / 20))):
            kills += 1
        total += kills
        print(f"killed-{number}", kills, flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
