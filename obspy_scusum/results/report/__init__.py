"""A released import path. The code is in `obspy_scusum.report`."""

from obspy_scusum.report import *  # noqa: F403
from obspy_scusum.report import __all__ as __all__
