"""Delay against m on a real geyser record, with the baselines.

No list of eruptions is needed: the changes are model-labelled, by a rule on amplitude (`change_frames`).
"""

import logging
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from obspy import UTCDateTime

from obspy_scusum.changepoint import Detector, HotellingCusum, SpectralCusum, SubspaceTracking, VectorisedGLR
from obspy_scusum.changepoint.models import as_graphs
from obspy_scusum.changepoint.passages import Passages
from obspy_scusum.errors import ScusumError
from obspy_scusum.experiments.frames import FRAME, Frames, read_frames
from obspy_scusum.experiments.study import Row, Study

log = logging.getLogger(__name__)

LOUD = 3.0  # times the usual amplitude
# The rest count frames.
LEAD, HORIZON = 20, 20  # quiet before a change; allowed for its alarm
WINDOW, ARL = 2, 120
AXIS = "eigenvectors m"


def change_frames(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """Return the frames where a change starts, and the mask of quiet frames.

    A frame is loud when the median station has over 3 times its usual amplitude. A change is a loud frame
    after 10 s with none. A frame is quiet if no loud one lies within 2 s before or after it.
    """
    loud = np.median(frames.amplitudes, axis=1) > LOUD
    changes = [
        t
        for t in np.flatnonzero(loud)
        if LEAD <= t < len(loud) - HORIZON
        and not loud[t - LEAD : t].any()
        and frames.times[t + HORIZON] - frames.times[t - LEAD] == (LEAD + HORIZON) * FRAME
    ]
    return np.array(changes, dtype=int), np.convolve(loud, np.ones(9))[4:-4] == 0


def geyser(study: Study, record: Path) -> list[UTCDateTime]:
    """Measure every method on correlation graphs and on log amplitudes. Returns the change times."""
    frames = read_frames(record)
    changes, quiet = change_frames(frames)
    if len(changes) < 2 or quiet.sum() < 8 * ARL:
        raise ScusumError(
            f"{record} has {len(changes)} burst(s) and {quiet.sum() * FRAME:.0f} s of quiet; "
            f"the experiment needs 2 bursts and {8 * ARL * FRAME:.0f} s. Give a longer record"
        )
    log.info("%d changes, model-labelled: amplitude over %g times the usual", len(changes), LOUD)
    study.unit = "s"
    # Alternate minutes of quiet fit the detectors and set their thresholds, so both span the whole record.
    minutes = np.flatnonzero(quiet)[: quiet.sum() // ARL * ARL].reshape(-1, ARL)
    fit, check = minutes[::2].ravel(), minutes[1::2]
    levels = np.log(frames.amplitudes)
    inputs = {
        "Correlation graphs": frames.graphs - frames.graphs[fit].mean(axis=0),
        "Log amplitudes": (levels - levels[fit].mean(axis=0)) / levels[fit].std(axis=0),
    }
    for panel, data in inputs.items():
        for method, m, detector in _detectors(data[fit], study.seed):
            if detector.drift is not None:
                scores = detector.direction * detector.run(data[fit]).increments[detector.warmup :]
                # A score that falls cannot go below zero, so its drift must stay well above that.
                margin = scores.std() if detector.direction > 0 else min(scores.std(), scores.mean())
                detector.drift = scores.mean() + detector.direction * margin / 2
            null = Passages((detector.run(data[span]).statistic for span in check), detector.lookahead)
            threshold = null.threshold(ARL).value
            delay = Passages((_after(detector, data, t) for t in changes), detector.lookahead).delay(
                threshold
            )
            study.rows.append(
                Row(
                    panel=panel,
                    method=method,
                    x_axis=AXIS,
                    x=m,
                    delay=delay.value * FRAME,
                    delay_low=delay.low * FRAME,
                    delay_high=delay.high * FRAME,
                    runs=delay.runs,
                    censored=delay.censored,
                    arl=ARL * FRAME,
                    arl_reached=null.run_length(threshold).value * FRAME,
                    threshold=threshold,
                    drift=detector.drift,
                    lookahead=detector.lookahead * FRAME,
                )
            )
    study.sketches.append(partial(_sketch, frames, changes))
    return [UTCDateTime(time) for time in frames.times[changes]]


def _detectors(training: np.ndarray, seed: int) -> list[tuple[str, float, Detector]]:
    nodes, model = training.shape[1], "precision" if training.ndim == 2 else "adjacency"
    mean = as_graphs(training).mean(axis=0)
    step = 0.1 / np.sqrt(np.mean(np.sum(as_graphs(training) ** 2, axis=(1, 2))))
    detectors: list[tuple[str, float, Detector]] = []
    for m in range(1, min(nodes, 10)):
        window = max(WINDOW, m) if model == "precision" else WINDOW
        detectors += [
            ("projection", m, SpectralCusum(m, window, 0, "projection", side="largest", model=model)),
            ("tracking", m, SubspaceTracking(m, 0, step, side="largest", model=model, seed=seed)),
        ]
        if model == "precision" and 2 * nodes < HORIZON:
            detectors.append(("printed", m, SpectralCusum(m, 2 * nodes, 0)))
    hotelling = HotellingCusum(training, WINDOW, 0, diagonal=nodes**2 > len(training))
    glr = VectorisedGLR(HORIZON, "classical", mean=mean)
    return [*detectors, ("GLR", np.nan, glr), ("Hotelling", np.nan, hotelling)]


def _after(detector: Detector, data: np.ndarray, change: int) -> np.ndarray:
    """The statistic from the change on, started afresh there as in the simulations."""
    return detector.run(data[change - detector.warmup : change + HORIZON]).statistic[detector.warmup :]


def _sketch(frames: Frames, changes: np.ndarray, axes: Axes) -> None:
    offsets = np.arange(-LEAD, HORIZON)
    around, (i, j) = changes[:, None] + offsets, np.triu_indices(frames.graphs.shape[1], 1)
    axes.plot(offsets * FRAME, np.median(frames.amplitudes[around], axis=(0, 2)), color="black")
    axes.set(xlabel="time from the change (s)", ylabel="amplitude over the usual", ylim=(0, None))
    axes.set_title(f"Median of {len(changes)} model-labelled changes")
    right = axes.twinx()
    right.plot(offsets * FRAME, np.median(frames.graphs[:, i, j][around], axis=(0, 2)), color="tab:red")
    right.set_ylabel("correlation between stations", color="tab:red")
    right.set_ylim(0, 1)
