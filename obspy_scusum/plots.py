"""The plots, under a short name: ``from obspy_scusum import plots``."""

from obspy_scusum.results.plots import *  # noqa: F403
from obspy_scusum.results.plots import __all__ as __all__
