"""Turns what a caller passes into arrays and numbers that the maths can trust."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from obspy_scusum.errors import ScusumError, SettingsError

LARGEST_VALUE = 1e60  # the baselines take fourth powers, which must not overflow


def whole(name: str, value: object, least: int = 1) -> int:
    """Return `value` if it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingsError(f"{name} is {value!r}; it must be a whole number of at least {least}")
    return int(value)


def number(name: str, value: object, above: float = -np.inf) -> float:
    """Return `value` if it is a finite number greater than `above`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < np.inf:
        limit = f" above {above:g}" if np.isfinite(above) else ""
        raise SettingsError(f"{name} is {value!r}; it must be a finite number{limit}")
    return float(value)


def choice(name: str, value: str, options: Sequence[str]) -> str:
    """Return `value` if it is one of `options`."""
    if value not in options:
        raise SettingsError(f"{name} is {value!r}; choose one of {', '.join(options)}")
    return value


def real_array(name: str, values: ArrayLike) -> np.ndarray:
    """Return a float64 copy of `values`, with NaN where they are masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{name} must be a rectangular array of real numbers: {error}") from error
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def samples(data: ArrayLike, first: int = 0) -> np.ndarray:
    """Return a float64 copy of vectors (time, node) or graphs (time, node, node), numbered from `first`."""
    array = real_array("the samples", data)
    if array.ndim not in (2, 3) or array.shape[1] != array.shape[-1] or array.shape[1] == 0:
        raise SettingsError(
            f"the samples have the shape {array.shape}; give vectors (time, node) "
            "or graphs (time, node, node)"
        )
    usable = np.abs(array) < LARGEST_VALUE
    if not usable.all():
        time, node = np.argwhere(~usable)[0][:2]
        raise ScusumError(
            f"sample {first + time} is NaN, masked, infinite or over {LARGEST_VALUE:g} at node {node}; "
            "fill it in, or leave out that sample or that node"
        )
    return array
