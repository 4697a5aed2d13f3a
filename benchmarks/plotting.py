"""How long each plot of a day and its report take to make, against `detect` on the same record.

python benchmarks/plotting.py
"""

import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Stream, Trace

import obspy_scusum as scusum
from obspy_scusum import plots

STATIONS, RATE, SECONDS, EVENTS = 20, 100, 86_400, 500


def day() -> Stream:
    rng, stream = np.random.default_rng(0), Stream()
    onsets, growth = rng.integers(60, SECONDS - 60, EVENTS) * RATE, 1 + 9 * np.exp(-np.arange(400) / RATE)
    for k in range(STATIONS):
        data = rng.standard_normal(SECONDS * RATE, np.float32)
        data[onsets[:, None] + 10 * k + np.arange(len(growth))] *= growth
        stream += Trace(
            data, {"network": "XX", "station": f"S{k:02}", "channel": "HHZ", "sampling_rate": RATE}
        )
    return stream


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What `work` returns, and its CPU time in seconds."""
    start = time.process_time()
    return work(*arguments), time.process_time() - start


if __name__ == "__main__":
    scusum.detect(scusum.demo_stream()).plot().savefig(io.BytesIO())  # loads the kernels and the fonts
    result, unit = timed(scusum.detect, day())
    print(f"{result!r}\ndetect: {unit:.1f} s")
    for plot in (
        plots.plot_overview,
        plots.plot_features,
        plots.plot_availability,
        plots.plot_rate,
        plots.plot_event,
        plots.plot_magnitudes,
    ):
        _, seconds = timed(lambda plot: plot(result).savefig(io.BytesIO()), plot)
        print(f"{plot.__name__}: {seconds:.1f} s, {seconds / unit:.2f} of detect")
    with tempfile.TemporaryDirectory() as folder:
        _, seconds = timed(result.write_report, page := Path(folder, "report.html"))
        print(f"report: {seconds:.1f} s, {seconds / unit:.2f} of detect, {page.stat().st_size / 1e6:.1f} MB")
