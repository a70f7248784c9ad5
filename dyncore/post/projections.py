"""Map projections, by Cartopy. None of its features is used, since they would be downloaded."""

from typing import NamedTuple

import cartopy.crs as ccrs
import numpy as np

DEGREES = ccrs.PlateCarree()
_POLAR_EDGE, _ORTHOGRAPHIC_CENTRE = 20.0, 30.0  # latitudes, where no region is given


class Projection(NamedTuple):
    """A projection, and the half axes of the ellipse that the map fills."""

    crs: ccrs.Projection
    width: float
    height: float

    def lon_lat(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each y and x. Points beyond the rim move onto it, so that contours reach it."""
        x, y = np.meshgrid(x, y)
        shrink = 0.9999 / np.maximum(np.hypot(x / self.width, y / self.height), 1)
        points = DEGREES.transform_points(self.crs, shrink * x, shrink * y)
        return points[..., 0], points[..., 1]

    def turned(self, x: np.ndarray, y: np.ndarray, wind: np.ndarray) -> np.ndarray:
        """The east and north wind as arrows of the same length on the map. None lies outside."""
        lon, lat = self.lon_lat(x, y)
        u, v = np.nan_to_num(wind)
        # Cartopy takes the components to be in degrees of longitude and latitude.
        turned = self.crs.transform_vectors(DEGREES, lon, lat, u / np.cos(np.radians(lat)), v)
        angle = np.arctan2(turned[1], turned[0])
        inside = np.hypot(x / self.width, y[:, None] / self.height) < 0.98
        return np.where(inside, np.hypot(*wind), np.nan) * np.array([np.cos(angle), np.sin(angle)])


def named(name: str, region: tuple[float, ...] | None) -> Projection:
    """Centred on the region's middle. A polar map reaches out to the region's far latitude."""
    west, east, south, north = region or (-180, 180, _POLAR_EDGE, -_POLAR_EDGE)
    lon = west + ((east - west) % 360 or 360) / 2
    if name == "mollweide":
        crs = ccrs.Mollweide(lon)
    elif name == "orthographic":
        crs = ccrs.Orthographic(lon, (south + north) / 2 if region else _ORTHOGRAPHIC_CENTRE)
    else:
        is_north = name == "north_polar"
        crs = (ccrs.NorthPolarStereo if is_north else ccrs.SouthPolarStereo)(lon)
        radius = abs(crs.transform_point(lon, south if is_north else north, DEGREES)[1])
        return Projection(crs, radius, radius)
    return Projection(crs, crs.x_limits[1], crs.y_limits[1])
