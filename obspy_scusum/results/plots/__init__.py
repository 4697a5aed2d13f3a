"""A released import path. The code is in `obspy_scusum.plots`."""

from obspy_scusum.plots import *  # noqa: F403
from obspy_scusum.plots import __all__ as __all__
