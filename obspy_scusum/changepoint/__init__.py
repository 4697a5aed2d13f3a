"""The detectors and theory of Zhang, Xie and Xie's "Spectral CUSUM" paper, on plain arrays.

Every detector has ``run(record)``, ``push(sample)``, ``extend(samples)`` and ``reset()``. Nothing here
imports ObsPy, and SciPy is imported on first use.
"""

from obspy_scusum.changepoint import theory
from obspy_scusum.changepoint.baselines import HotellingCusum, VectorisedGLR
from obspy_scusum.changepoint.detector import Detector, Run
from obspy_scusum.changepoint.exact import ExactCusum, exact_cusum
from obspy_scusum.changepoint.members import suggest_m
from obspy_scusum.changepoint.models import Scenario, community_change
from obspy_scusum.changepoint.montecarlo import (
    average_run_length,
    expected_delay,
    simulated_drift,
    threshold_for_arl,
)
from obspy_scusum.changepoint.passages import Estimate
from obspy_scusum.changepoint.spectral import SingleEigenvector, SpectralCusum, spectral_cusum
from obspy_scusum.changepoint.subspace import SubspaceTracking

__all__ = [
    "Detector",
    "Estimate",
    "ExactCusum",
    "HotellingCusum",
    "Run",
    "Scenario",
    "SingleEigenvector",
    "SpectralCusum",
    "SubspaceTracking",
    "VectorisedGLR",
    "average_run_length",
    "community_change",
    "exact_cusum",
    "expected_delay",
    "simulated_drift",
    "spectral_cusum",
    "suggest_m",
    "theory",
    "threshold_for_arl",
]
