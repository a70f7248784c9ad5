"""The points at which pictures show a field, and its values there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr

from dyncore.figures import FieldPanel, OnSurface
from dyncore.post import labels, lazy, remapping, surfaces
from dyncore.post.grids import without_zonal_mean
from dyncore.post.interpolation import Interpolator
from dyncore.post.source import Record, Source
from dyncore.post.variables import MissingData, variable, vertical_dimension, wind_pair
from dyncore.settings.errors import InputError

GLOBE = (-180.0, 180.0, -90.0, 90.0)
_ARROWS_ACROSS = 36


@dataclass(frozen=True)
class Line:
    """Points along a latitude or a meridian."""

    axis: str  # "lon" or "lat"
    x: np.ndarray
    points: Interpolator
    place: str


@dataclass(frozen=True)
class PanelField:
    """A panel's field: on its surface, if it has one, and less what it subtracts. Not yet read."""

    source: Source
    panel: FieldPanel
    record: Record

    @cached_property
    def dataset(self) -> xr.Dataset:
        return self.source.dataset(self.record)

    @property
    def name(self) -> str:
        return surfaces.stored_name(self.dataset, self.panel.variable, self.named_surface)

    @property
    def data(self) -> xr.DataArray:
        """The stored field."""
        return variable(self.dataset, self.name)

    @property
    def named_surface(self) -> surfaces.Surface | None:
        return surfaces.named(self.panel) if isinstance(self.panel, OnSurface) else None

    @property
    def surface(self) -> surfaces.Surface | None:
        """Over a field at the ground, a surface is that of the arrows alone."""
        for_arrows = getattr(self.panel, "arrows", False) and not vertical_dimension(self.data)
        return None if for_arrows else self.named_surface

    def on_faces(self, name: str) -> xr.Variable:
        def field(record: Record) -> xr.Variable:
            dataset = self.source.dataset(record)
            if isinstance(self.panel, OnSurface):
                return surfaces.field_on(dataset, name, self.surface)
            return variable(dataset, name).variable

        return self.departure(field)

    def departure(self, field: Callable[[Record], xr.Variable]) -> xr.Variable:
        """A field at the panel's record, less what the panel subtracts."""
        now = field(self.record)
        if self.panel.minus != "initial":
            return lazy.by_surface(without_zonal_mean, now) if self.panel.minus else now
        if not (self.source.times.size and self.source.times[0] == 0):
            raise MissingData(
                f"{self.source.name} lacks the initial field; plot from the whole run folder"
            )
        return lazy.by_surface(np.subtract, now, field(0))

    def at(self, points: Interpolator, *dimensions: str) -> xr.Variable:
        names = wind_pair(self.dataset, self.name) or (self.name,)
        on_faces = xr.Dataset({name: self.on_faces(name) for name in names})
        return remapping.at_points(on_faces, self.name, points, points.smooth, *dimensions)


@lru_cache(maxsize=2)
def map_points(n: int, region: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, Interpolator]:
    lon = eastward(n, *region[:2])
    rows = np.clip(round(lon.size * (region[3] - region[2]) / np.ptp(lon)), 61, 401)
    lat = np.linspace(region[2], region[3], rows)
    return lon, lat, Interpolator(n, lon, lat[:, None])


def arrow_points(x: np.ndarray, y: np.ndarray, aspect: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread over a map whose height is that many times its width."""
    across = round(_ARROWS_ACROSS * min(1, 0.6 / aspect))
    x, y = (
        axis[0] + np.ptp(axis) * (np.arange(count) + 0.5) / count
        for axis, count in ((x, across), (y, round(across * aspect)))
    )
    return x, y


def eastward(n: int, west: float, east: float) -> np.ndarray:
    """Longitudes a few to a cell. They cross the date line if east is not above west."""
    width = (east - west) % 360 or 360.0
    return np.linspace(west, west + width, np.clip(round(4 * n * width / 90), 360, 800) + 1)


def northward(n: int, span: tuple[float, ...] | None) -> np.ndarray:
    south, north = span or GLOBE[2:]
    if not -90 <= south < north <= 90:
        raise InputError(f"a span of latitudes runs from south to north, and not {span}")
    return np.linspace(south, north, max(361, 4 * n + 1))


def line(n: int, lat: float | None, lon: float | None, span: tuple[float, ...] | None) -> Line:
    """Along the meridian if there is one, else along the latitude, else along the equator."""
    if lon is not None:
        lats, place = northward(n, span), f"along {labels.longitude_text(lon)}"
        return Line("lat", lats, Interpolator(n, lon, lats), place)
    lons = eastward(n, *(span or GLOBE[:2]))
    place = f"along {labels.latitude_text(lat) if lat else 'the equator'}"
    return Line("lon", lons, Interpolator(n, lons, lat or 0.0), place)
