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
        return to_km(self.latitude, self.longitude, np.ravel(latitudes), np.ravel(longitudes))

    def to_degrees(self, xy: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes, and longitudes from -180 to 180, of points in km east and north. Each has shape (n,)."""
        return to_degrees(self.latitude, self.longitude, np.asarray(xy, dtype=float).reshape(-1, 2))


def to_km(
    centre_latitude: ArrayLike, centre_longitude: ArrayLike, latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    """`Frame.to_km` about many centres. The arguments broadcast, and a last axis holds east and north."""
    centre, latitude = np.radians(centre_latitude), np.radians(latitude)
    turn = np.radians(np.subtract(longitude, centre_longitude))
    east, outward, polar = np.cos(latitude) * np.sin(turn), np.cos(latitude) * np.cos(turn), np.sin(latitude)
    north = np.cos(centre) * polar - np.sin(centre) * outward
    up = np.sin(centre) * polar + np.cos(centre) * outward
    angle, azimuth = np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
    return np.stack([angle * np.sin(azimuth), angle * np.cos(azimuth)], axis=-1) * _radii_km(centre)


def to_degrees(
    centre_latitude: ArrayLike, centre_longitude: ArrayLike, xy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Frame.to_degrees` of points (n, 2), about one centre or n of them."""
    centre, meridian = np.radians(centre_latitude), np.radians(centre_longitude)
    east, north = (xy / _radii_km(centre)).T
    angle = np.hypot(east, north)
    shrink = np.sinc(angle / np.pi)
    east, north, up = east * shrink, north * shrink, np.cos(angle)
    outward = np.cos(centre) * up - np.sin(centre) * north
    polar = np.sin(centre) * up + np.cos(centre) * north
    x = np.cos(meridian) * outward - np.sin(meridian) * east
    y = np.sin(meridian) * outward + np.cos(meridian) * east
    return _degrees(np.column_stack([x, y, polar]))


def _radii_km(latitude_radians: np.ndarray) -> np.ndarray:
    """The radii of curvature towards the east and the north, along a new last axis."""
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude_radians) ** 2
    eastward = _EQUATORIAL_RADIUS_KM / np.sqrt(squeeze)
    return np.stack([eastward, eastward * (1 - _ECCENTRICITY_SQUARED) / squeeze], axis=-1)


def _verticals(latitudes: ArrayLike, longitudes: ArrayLike) -> np.ndarray:
    """The unit normals of the ellipsoid, with shape (n, 3)."""
    latitude, longitude = np.radians(np.ravel(latitudes)), np.radians(np.ravel(longitudes))
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _degrees(verticals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = verticals.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
