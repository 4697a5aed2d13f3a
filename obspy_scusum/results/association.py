"""Picks in the form that an associator takes."""

import pandas as pd

from obspy_scusum.errors import SettingsError
from obspy_scusum.results.coverage import to_ns
from obspy_scusum.times import SECOND


def to_pyocto(picks: pd.DataFrame) -> pd.DataFrame:
    """A copy of `picks` for PyOcto, with `time` in seconds since 1970.

    Given dates instead, PyOcto finds no event and gives no error.

    Parameters
    ----------
    picks : DataFrame
        From ``result.picks_dataframe()``, or picks.csv as pandas reads it. Its `station` is ``NET.STA``,
        which must be the `id` in PyOcto's station table.
    """
    if not isinstance(picks, pd.DataFrame) or not {"station", "phase", "time"} <= set(picks):
        raise SettingsError("expected a table with station, phase and time, such as result.picks_dataframe()")
    if pd.api.types.is_numeric_dtype(picks["time"]):
        return picks.copy()
    times = pd.to_datetime(picks["time"], utc=True, format="ISO8601", errors="coerce")
    if times.isna().any():
        raise SettingsError(f"the pick in row {times.isna().idxmax()} has no ISO time")
    return picks.assign(time=to_ns(times) / SECOND)
