"""Keeps the import paths of earlier releases working, in programs and in pickles."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# From each old module to the one that now has its public names. The package itself uses none of the old ones.
MOVED = {
    "events.magnitude": "events.records",
    "events.picker": "events.records",
    "events.solution": "events.records",
    "metadata.elevations": "metadata.stations",
    "metadata.periods": "metadata.stations",
    "results.comparison": "scoring.comparison",
    "results.plots": "plots",
    "results.plots.community": "plots.community",
    "results.plots.correlation": "plots.correlation",
    "results.plots.event": "plots.event",
    "results.plots.overview": "plots.overview",
    "results.plots.rate": "plots.rate",
    "results.plots.skill": "plots.skill",
    "results.plots.stations": "plots.stations",
    "results.report": "report",
    "results.report.writing": "report.detections_report",
    "results.snippet": "results.event_waveforms",
    "scan.contents": "store.read",
    "scan.reading": "store.read",
    "scan.reporting": "store.report",
    "scan.scanning": "scan.job",
    "scan.store_export": "store.export",
    "scan.store_report": "store.report",
    "scan.summary": "scan.coordinator",
    "sources.gate": "sources.fdsn.gate",
    "sources.queries": "sources.fdsn.queries",
    "sources.reference": "metadata.reference",
    "sources.station_files": "metadata.station_files",
    "sources.stations": "metadata.stations",
    "sources.times": "times",
    "trigger.calibration": "training.calibration",
    "trigger.detection": "events.detection",
    "trigger.picker": "events.records",
    "trigger.streaming": "drivers.streaming",
}
_PREFIX = f"{__package__}."


class _Forwarder:
    """Makes an empty module for an old path, which looks its names up in the new one.

    So no code is loaded twice, and none before it is asked for.
    """

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if old == name or old not in MOVED:
            return None
        has_modules = any(other.startswith(f"{old}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=has_modules)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PREFIX)
        home = importlib.import_module(_PREFIX + MOVED[old])
        public = [name for name in vars(home) if not name.startswith("_")]

        def forward(name: str) -> object:
            if name.startswith("__"):
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return getattr(home, name)

        vars(module).update(
            __doc__=f"An old name of `{home.__name__}`.",
            __all__=getattr(home, "__all__", public),
            __getattr__=forward,
            __dir__=lambda: public,
        )


def install() -> None:
    # It goes first, or a leftover folder that holds only __pycache__ would be imported as an empty package.
    sys.meta_path.insert(0, _Forwarder())
