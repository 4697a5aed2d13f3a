"""Runs `scusum live` on a clock that is set back, and runs fast. The program in it is for the kills.

Usage: python replays.py WARM_UP LOOK_EVERY_S ARGUMENT... It first scans with the options in WARM_UP, and then
forks for each start, so that imports and kernels are paid for once. Its standard input gives the clock, and
then on each line a signal that ends the running command. After SIGKILL it starts again.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from typing import NamedTuple


class ReplayClock(NamedTuple):
    """It shows `first_ns` at the machine's time `begun_ns`, and stops at `last_ns`."""

    first_ns: int
    last_ns: int
    speed: float
    begun_ns: int

    def __call__(self):
        return min(self.first_ns + round(max(time.time_ns() - self.begun_ns, 0) * self.speed), self.last_ns)


class Stepper(threading.Event):
    """A following scan's clock and its `stop`. Each pause moves the time on, and calls `each_step`."""

    def __init__(self, first, last, step_s, each_step=lambda now: None):
        super().__init__()
        self.now, self.last, self.step_s, self.each_step = first, last, step_s, each_step

    def __call__(self):
        return self.now.ns

    def wait(self, timeout=None):
        if threading.current_thread() is not threading.main_thread():  # a recorder's
            return super().wait(timeout)
        self.now += self.step_s
        self.each_step(self.now)
        if self.now > self.last:
            self.set()


def wait_until(condition, seconds=120):
    """The limit only keeps a failure from hanging."""
    limit = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < limit, "it never came about"
        time.sleep(0.02)
    return outcome


class Replay:
    """Drives that program."""

    def __init__(self, arguments, log, look_every_s, warm_up=None):
        command = [sys.executable, __file__, json.dumps(warm_up, default=str), look_every_s, *arguments]
        with log.open("w") as errors:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
            self._process = subprocess.Popen(list(map(str, command)), text=True, **pipes)
        assert self._process.stdout.readline() == "ready\n", log.read_text()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate(timeout=60)

    def start(self, first, last, speed):
        clock = ReplayClock(first.ns, last.ns, speed, time.time_ns())
        print(json.dumps(clock), file=self._process.stdin, flush=True)
        return clock

    def signal(self, name):
        """Returns the command's exit status."""
        print(name, file=self._process.stdin, flush=True)
        return int(next(line for line in self._process.stdout if line.strip("-\n").isdigit()))


def main(warm_up, look_every_s, *arguments):
    from obspy_scusum import cli
    from obspy_scusum.compiled import jit
    from obspy_scusum.live import recorder
    from obspy_scusum.scan import coordinator, follow, scan

    follow.LOOK_EVERY_S, recorder.FIRST_PAUSE_S = float(look_every_s), 0.05
    with jit.threads(1):
        if options := json.loads(warm_up):
            scan(**options)
        print("ready", flush=True)
        clock = ReplayClock(*json.loads(sys.stdin.readline()))
        coordinator.clock = clock
        while True:
            if not (child := os.fork()):
                cli.main(["live", *arguments])
            number = getattr(signal, sys.stdin.readline().strip() or "SIGTERM")
            os.kill(child, number)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            print(status, flush=True)
            if number != signal.SIGKILL:
                return


if __name__ == "__main__":
    main(*sys.argv[1:])
