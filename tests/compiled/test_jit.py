"""Sharing work among threads, and the cache of compiled code."""

import contextvars
import os
import subprocess
import sys
import threading

import pytest

from obspy_scusum.compiled.jit import meanwhile, thread_map, thread_stream, threads


def test_outputs_keep_their_order_and_every_thread_works():
    together = threading.Barrier(3, timeout=60)

    def square(number):
        if number < 3:
            together.wait()
        return number**2

    with threads(3):
        assert thread_map(square, range(50)) == [number**2 for number in range(50)]


@pytest.mark.parametrize("on_this_thread", [True, False])
def test_an_error_on_any_thread_is_raised(on_this_thread):
    together, this = threading.Barrier(2, timeout=60), threading.current_thread()

    def fail(number):
        together.wait()
        if (threading.current_thread() is this) == on_this_thread:
            raise ValueError("no good")

    with threads(2), pytest.raises(ValueError, match="no good"):
        thread_map(fail, range(2))


def test_the_others_work_ahead_while_an_output_is_used():
    last = threading.Event()
    with threads(2):
        outputs = thread_stream(lambda number: last.set() if number == 9 else number, range(10))
        assert next(outputs) == 0
        assert last.wait(60)
        assert list(outputs) == [*range(1, 9), None]


def test_every_thread_works_in_the_callers_context():
    """A scan collects what its readers log through one."""
    place, together = contextvars.ContextVar("place", default="lost"), threading.Barrier(2, timeout=60)
    place.set("kept")
    with threads(2):
        assert thread_map(lambda _: (together.wait(), place.get())[1], range(2)) == ["kept", "kept"]


def test_a_job_runs_meanwhile_and_its_error_reaches_the_one_who_waits():
    together = threading.Barrier(2, timeout=60)
    with threads(2), meanwhile(lambda: (together.wait(), "done")[1]) as output:
        together.wait()
        assert output() == "done"
    with threads(2), meanwhile(lambda: 1 / 0) as output, pytest.raises(ZeroDivisionError):
        output()


def test_with_one_thread_a_job_runs_once_and_only_when_it_is_waited_for():
    ran = []
    with threads(1), meanwhile(lambda: ran.append(threading.current_thread())) as output:
        assert not ran
        output(), output()
    assert ran == [threading.current_thread()]


def test_a_cached_kernel_follows_what_it_takes_from_other_files(tmp_path):
    head = "from obspy_scusum.compiled.jit import inlined, kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{head}from inner import SIZE, part\n@kernel\ndef whole():\n    return SIZE * part()\n"
    )
    script = "from outer import whole; print(whole(), len(whole.stats.cache_hits))"
    for size, part, expected in ((2, 3, "6 0"), (2, 3, "6 1"), (2, 5, "10 0"), (7, 5, "35 0")):
        (tmp_path / "inner.py").write_text(f"{head}SIZE = {size}\n@inlined\ndef part():\n    return {part}\n")
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        printed = subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
        )
        assert printed.strip() == expected
