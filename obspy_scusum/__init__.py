"""Multi-station Spectral-CUSUM event detection for ObsPy."""

import importlib
from typing import TYPE_CHECKING, Any

from obspy_scusum import old_paths
from obspy_scusum.errors import ScusumError, SettingsError

if TYPE_CHECKING:
    from obspy_scusum.comparing import compare
    from obspy_scusum.demo import demo_stream
    from obspy_scusum.detecting import calibrate, detect, learn, spectral_cusum_trigger
    from obspy_scusum.drivers.streaming import StreamingDetector
    from obspy_scusum.events.detection import Detection
    from obspy_scusum.locating import locate
    from obspy_scusum.results.result import Result
    from obspy_scusum.scoring.comparison import Comparison
    from obspy_scusum.settings import Settings
    from obspy_scusum.store.opened import open_store
    from obspy_scusum.training.calibration import Calibration
    from obspy_scusum.trigger.communities import Communities

__all__ = [
    "Calibration",
    "Communities",
    "Comparison",
    "Detection",
    "Result",
    "ScusumError",
    "Settings",
    "SettingsError",
    "StreamingDetector",
    "calibrate",
    "compare",
    "demo_stream",
    "detect",
    "learn",
    "locate",
    "open_store",
    "spectral_cusum_trigger",
]

# Each name is imported on first use, so that `scusum --help` and `changepoint` do not wait for ObsPy.
_HOMES = {
    "Calibration": "training.calibration",
    "Communities": "trigger.communities",
    "Comparison": "scoring.comparison",
    "Detection": "events.detection",
    "Result": "results.result",
    "Settings": "settings",
    "StreamingDetector": "drivers.streaming",
    "calibrate": "detecting",
    "compare": "comparing",
    "demo_stream": "demo",
    "detect": "detecting",
    "learn": "detecting",
    "locate": "locating",
    "open_store": "store.opened",
    "spectral_cusum_trigger": "detecting",
}

old_paths.install()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
