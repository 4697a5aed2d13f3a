"""A flat map of a network, in km."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# WGS84
_EQUATORIAL_RADIUS_KM = 6378.137
_ECCENTRICITY_SQUARED = 0.00669437999014


@dataclass(frozen=True)
class Frame:
    """An azimuthal equidistant map about a centre, given in degrees.

    Angles from the centre are scaled by the ellipsoid's two radii of curvature there, which keeps
    distances true to 0.1% within 300 km. It works on unit vectors, so no meridian or pole is special.
    """

    latitude: float
    longitude: float

    @classmethod
    def around(cls, latitudes: ArrayLike, longitudes: ArrayLike) -> "Frame":
        """The map centred on the mean of these places."""
        latitude, longitude = _degrees(_verticals(latitudes, longitudes).mean(axis=0, keepdims=True))
        return cls(float(latitude[0]), float(longitude[0]))

    def to_km(self, latitudes: ArrayLike, longitudes: ArrayLike) -> np.ndarray:
        """Km east and north of the centre, with shape (n, 2)."""
        east, north, up = self._axes() @ _verticals(latitudes, longitudes).T
        angle = np.arctan2(np.hypot(east, north), up)
        azimuth = np.arctan2(east, north)
        return np.column_stack([angle * np.sin(azimuth), angle * np.cos(azimuth)]) * self._radii_km()

    def to_degrees(self, xy: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes, and longitudes from -180 to 180, of points in km east and north. Each has shape (n,)."""
        east, north = (np.asarray(xy, dtype=float).reshape(-1, 2) / self._radii_km()).T
        angle = np.hypot(east, north)
        shrink = np.sinc(angle / np.pi)
        return _degrees(np.column_stack([east * shrink, north * shrink, np.cos(angle)]) @ self._axes())

    def _axes(self) -> np.ndarray:
        """East, north and up at the centre, as rows."""
        up = _verticals(self.latitude, self.longitude)[0]
        longitude = np.radians(self.longitude)
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        return np.array([east, np.cross(up, east), up])

    def _radii_km(self) -> np.ndarray:
        """The radii of curvature towards the east and the north."""
        squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(self.latitude)) ** 2
        eastward = _EQUATORIAL_RADIUS_KM / np.sqrt(squeeze)
        return np.array([eastward, eastward * (1 - _ECCENTRICITY_SQUARED) / squeeze])


def _verticals(latitudes: ArrayLike, longitudes: ArrayLike) -> np.ndarray:
    """The unit normals of the ellipsoid, with shape (n, 3)."""
    latitude, longitude = np.radians(np.ravel(latitudes)), np.radians(np.ravel(longitudes))
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _degrees(verticals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = verticals.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
