"""Sharing work among threads."""

import threading

import pytest

from obspy_scusum.jit import thread_map, threads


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
