"""The numbers behind maps, sections and zonal means, read from no more of a file than they need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dyncore import figures
from dyncore.figures import EddyFlux, FieldPanel, Map, Section, Streamfunction, ZonalMean
from dyncore.post import (
    circulation,
    labels,
    lazy,
    remapping,
    sampling,
    surfaces,
    transformed_mean,
    units,
    vertical,
)
from dyncore.post.grids import circle_means
from dyncore.post.interpolation import Interpolator, panel_size
from dyncore.post.sampling import PanelField
from dyncore.post.source import Record, Source
from dyncore.post.variables import (
    MissingData,
    long_name,
    planet_radius,
    required,
    vertical_dimension,
)
from dyncore.settings.errors import InputError

if TYPE_CHECKING:
    from dyncore.post.projections import Projection

HEIGHT, PRESSURE = "Height (km)", "Pressure (hPa)"
#: Ground within the first of these heights (m) of zero is sea, and above the second it is land.
#: Smoothing has spread the land's edge, which at height zero would lie far out.
_SEA, COAST = 10.0, 60.0
_ZONAL_ASPECT = 0.5


@dataclass(frozen=True)
class Arrows:
    """Arrows over x and y. On a map they are the wind, in m/s."""

    x: np.ndarray
    y: np.ndarray
    wind: np.ndarray


@dataclass(frozen=True)
class Slice:
    """Values over x and y, in the units shown. With no y they are a curve over x."""

    x_axis: str  # "lon" or "lat"; on a projection, x and y are its own
    x: np.ndarray
    y_axis: str  # "lat", or the label of an axis of height, pressure or time
    y: np.ndarray | None
    values: np.ndarray
    title: str = ""
    time: str = ""
    units: str = ""
    top: float | None = None  # where the axis of height ends, in km
    arrows: Arrows | None = None
    #: A second field for lines: on a map the ground's height, and elsewhere the zonal wind.
    lines: np.ndarray | None = None
    projection: "Projection | None" = None

    @property
    def is_map(self) -> bool:
        return self.y_axis == "lat"

    def in_view(self) -> np.ndarray:
        return (
            self.values if self.top is None or self.y is None else self.values[self.y <= self.top]
        )

    @property
    def aspect(self) -> float:
        """Its height over its width. In a map, shapes are true at the middle latitude."""
        if self.y is None or not self.is_map:
            return 0.8 if self.y_axis.startswith("Time") and self.x_axis == "lon" else _ZONAL_ASPECT
        if self.projection:
            return self.projection.height / self.projection.width
        middle = np.radians(self.y[0] + self.y[-1]) / 2
        return float(np.clip(np.ptp(self.y) / np.ptp(self.x) / np.cos(middle), 0.2, 1.5))


def slice_of(source: Source, panel: FieldPanel, record: Record) -> Slice:
    """What a map, section or zonal mean shows at one record."""
    field, place = PanelField(source, panel, record), ""
    n = panel_size(field.dataset.sizes["face"])
    if isinstance(panel, Map):
        found, data = _map(field, panel, n), field.data
        place = surfaces.describe(field.dataset, field.name, field.surface)
    elif isinstance(panel, Section):
        line, data = sampling.line(n, panel.latitude, panel.longitude, panel.span), field.data
        values = field.at(line.points, "x").values
        against = _vertical_axis(field.dataset, data, values, line.points.linear)
        found, place = Slice(line.axis, line.x, *against), line.place
    elif isinstance(panel, figures.TransformedMean):
        found, data = _transformed_mean(source, panel, record)
    else:
        assert isinstance(panel, ZonalMean)
        found, data = _zonal(field, panel, n)
    name = "zonal-mean " * (type(panel) is ZonalMean) + long_name(data)

    if (top := getattr(panel, "top", None)) is not None:
        if found.y is None or found.y_axis != HEIGHT:
            raise InputError(f"top is a height, and {data.name} is not drawn against height")
        if top / 1e3 <= np.nanmin(found.y):
            raise InputError(f"top ({top:g} m) is not above the ground")
        found = replace(found, top=top / 1e3)
    for option in ("contours", "colours") if found.y is None else ():
        if getattr(panel, option) is not None:
            raise InputError(f"this picture of {data.name} is a curve, so it takes no {option}")
    return titled(found, panel, data, name, place, source.describe(record, panel.variable))


def titled(
    found: Slice, panel: FieldPanel, data: xr.DataArray, name: str, place: str, time: str
) -> Slice:
    """With its words, and in the units shown."""
    change = {None: "", "initial": "minus initial", "zonal_mean": "minus zonal mean"}[panel.minus]
    words = labels.capitalised(" ".join(filter(None, (name, change, place))))
    is_difference = bool(change) or isinstance(panel, EddyFlux)
    shown = units.shown(data.attrs.get("units", ""), panel.units, difference=is_difference)
    title = words if panel.title is None else panel.title
    return replace(
        found, values=shown.convert(found.values), title=title, time=time, units=shown.text
    )


def _map(field: PanelField, panel: Map, n: int) -> Slice:
    projection = None
    if panel.projection:
        from dyncore.post import projections  # Cartopy is slow to import

        projection = projections.named(panel.projection, panel.region)
        x, y = (np.linspace(-half, half, 401) for half in (projection.width, projection.height))
        points = Interpolator(n, *projection.lon_lat(x, y))
    else:
        x, y, points = sampling.map_points(n, panel.region or sampling.GLOBE)
    found = Slice("lon", x, "lat", y, field.at(points, "y", "x").values, projection=projection)
    if panel.coasts or (panel.coasts is None and _has_continents(field.dataset)):
        ground = required(field.dataset, "surface_height", "a map with coasts")
        found = replace(found, lines=points.smooth(lazy.read(ground)))
    return replace(found, arrows=_wind(field, found, n)) if panel.arrows else found


def _has_continents(dataset: xr.Dataset) -> bool:
    """Whether a fifth or more is sea, and as much is land: not so for an idealised mountain."""
    if "surface_height" not in dataset.variables:
        return False
    heights = dataset["surface_height"].values
    return bool(min(np.mean(np.abs(heights) < _SEA), np.mean(heights > COAST)) >= 0.2)


def _wind(field: PanelField, found: Slice, n: int) -> Arrows:
    assert found.y is not None
    surface = field.named_surface or surfaces.stored(field.data)
    names = surfaces.wind_names(field.dataset, surface, "a map with arrows")
    on_surface: dict = {surface.kind: surface.where} if surface else {}
    wind = replace(field, panel=Map(names[0], minus=field.panel.minus, **on_surface))
    u, v = (wind.on_faces(name).values for name in names)
    x, y = sampling.arrow_points(found.x, found.y, found.aspect)
    lon, lat = found.projection.lon_lat(x, y) if found.projection else (x, y[:, None])
    points = Interpolator(n, lon, lat)
    arrows = np.array(points.wind(u, v, points.linear))
    return Arrows(x, y, found.projection.turned(x, y, arrows) if found.projection else arrows)


def _zonal(field: PanelField, panel: ZonalMean, n: int) -> tuple[Slice, xr.DataArray]:
    source, dataset = field.source, field.dataset
    lat = np.linspace(-90, 90, max(181, 2 * n + 1))
    stored = "level" if isinstance(panel, Streamfunction) else vertical_dimension(field.data)
    pressures = None
    if panel.vertical and stored not in ("layer", "level"):
        if stored != "pressure_level" or panel.vertical == "height":
            raise InputError(f"{field.name} cannot be drawn against {panel.vertical}")
    elif panel.vertical in ("pressure", "log_pressure"):
        pressures = vertical.typical_pressures(dataset, to_the_ground=True)

    def on_faces(record: Record) -> xr.DataArray:
        if isinstance(panel, Streamfunction):
            return circulation.overturning(source, record, pressures)
        if isinstance(panel, EddyFlux):
            other = surfaces.stored_name(dataset, panel.other, None)
            return circulation.eddies(source, record, field.name, other, panel.part, pressures)
        if pressures is None:
            return source.dataset(record)[field.name]
        return remapping.on_surfaces(source.dataset(record), "pressure", pressures)[field.name]

    data = on_faces(field.record)
    shown = field.departure(lambda k: (data if k == field.record else on_faces(k)).variable)
    means = circle_means(lazy.read(shown), lat)
    if pressures is not None:
        ground = circle_means(vertical.ground_pressure(dataset), lat)
        against = _down_to_ground(means, pressures, ground)
    else:
        against = _vertical_axis(dataset, data, means, lambda heights: circle_means(heights, lat))
    if panel.vertical == "height" and against[0] != HEIGHT:
        raise MissingData(
            f"an axis of height needs the field {stored}_height, which the data lacks"
        )
    return Slice("lat", lat, *against), data


def _transformed_mean(
    source: Source, panel: figures.TransformedMean, record: Record
) -> tuple[Slice, xr.DataArray]:
    """With the zonal wind, and for the Eliassen-Palm flux with its arrows."""
    arrows = None
    if isinstance(panel, figures.ResidualStreamfunction):
        data = transformed_mean.residual(source, record, None, None)
    else:
        flux = transformed_mean.flux(source, record, None, None)
        data, arrows = flux["divergence"], _flux_arrows(flux, panel.vertical == "log_pressure")
    lat, pressures = data["lat"].values, data["pressure_level"].values
    found = Slice("lat", lat, PRESSURE, pressures / 100, data.values, arrows=arrows)
    dataset = source.dataset(record)
    if "u" in dataset:
        wind = circle_means(vertical.field_to_surfaces(dataset, "u", "pressure", pressures), lat)
        found = replace(found, lines=wind)
    return found, data


def _flux_arrows(flux: xr.Dataset, logarithmic: bool) -> Arrows:
    """Each part as a share of its axis, so that arrows point as the flux does on the page."""
    p, radius = flux["pressure_level"], planet_radius(flux)
    assert radius is not None
    depth = p * np.ptp(np.log(p.values)) if logarithmic else np.ptp(p.values)
    parts = flux["northward"] / (np.pi * radius), flux["upward"] / depth * _ZONAL_ASPECT
    arrows = xr.concat(parts, "part") * np.cos(np.radians(flux["lat"]))
    arrows = arrows.interp(lat=np.arange(-85, 90, 5)).transpose("part", "pressure_level", "lat")
    arrows = arrows[:, :: 1 + p.size // 24]
    return Arrows(arrows["lat"].values, arrows["pressure_level"].values / 100, arrows.values)


def _down_to_ground(
    means: np.ndarray, pressures: np.ndarray, ground: np.ndarray
) -> tuple[str, np.ndarray | None, np.ndarray]:
    """Zonal means at pressures, ending smoothly at each circle's mean surface pressure."""
    for k in reversed(range(len(pressures) - 1)):
        means[k] = np.where(np.isfinite(means[k]), means[k], means[k + 1])
    return PRESSURE, np.fmin(pressures[:, None], ground) / 100, means


def _vertical_axis(
    dataset: xr.Dataset,
    data: xr.DataArray,
    values: np.ndarray,
    reduce: Callable[[np.ndarray], np.ndarray],
) -> tuple[str, np.ndarray | None, np.ndarray]:
    """The label and positions of the vertical axis, and the values to draw at them."""
    if data.ndim == 1 or data.shape[0] == 1:
        return "", None, values.ravel()
    dimension, across = str(data.dims[0]), np.zeros(values.shape[-1])
    if dimension == "pressure_level":
        return PRESSURE, data[dimension].values[:, None] / 100 + across, values
    if dimension == "isentrope":
        return "Potential temperature (K)", data[dimension].values[:, None] + across, values
    if f"{dimension}_height" not in dataset.variables:
        return dimension.capitalize(), vertical.numbers(data, dimension)[:, None] + across, values
    heights = reduce(lazy.read(dataset[f"{dimension}_height"]))
    whole = "level_height" in dataset.variables and vertical.has_whole_columns(dataset)
    if dimension == "layer" and whole:  # the lowest and highest reach to the ground and the lid
        ground, lid = (reduce(lazy.read(dataset["level_height"], {"level": k})) for k in (0, -1))
        heights, values = (
            np.vstack([ground, heights, lid]),
            np.pad(values, ((1, 1), (0, 0)), "edge"),
        )
    if np.isnan(heights).all():
        raise MissingData("the data has no values along this section")
    heights = np.where(np.isnan(heights), np.nanmean(heights, axis=1, keepdims=True), heights)
    return HEIGHT, heights / 1e3, values
