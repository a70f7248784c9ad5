"""Descriptions of pictures. A run stores its case's figures, and `dyncore plot` draws them.

    Figure("wave", (Map("surface_pressure", time="8d"), Map("surface_pressure", time="10d")))

Angles are in degrees, heights in metres and pressures in Pa. Nothing here draws anything.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from typing import Any, get_args

from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import SURFACES, period, plain

_RIVALS = (
    SURFACES,
    ("latitude", "longitude", "band"),
    ("relative", "budget"),
    ("relative", "units"),
)


@dataclass(frozen=True)
class _Checked:
    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            unset = value is None and item.default is not MISSING
            object.__setattr__(self, item.name, item.default if unset else plain(item.name, value))
        for rivals in _RIVALS:
            values = {name: getattr(self, name, None) for name in rivals}
            given = [name for name, v in values.items() if v is not None and v is not False]
            if len(given) > 1:
                raise InputError(f"give only one of {' and '.join(given)}")


@dataclass(frozen=True)
class FieldPanel(_Checked):
    """What the pictures of a stored field have in common."""

    variable: str
    _: KW_ONLY
    #: A duration such as "8d"; "mean" for means.nc; a period such as "200d:500d" or "200d:" for
    #: the mean of its records; or None for the last record.
    time: str | float | None = None
    #: Show the departure from the "initial" field or from the "zonal_mean".
    minus: str | None = None
    #: Units to show, such as "hPa" or "mm/s". Pressures are shown in hPa unless this is set.
    units: str | None = None
    #: The values that part the colours, in the units shown. By default they follow the data.
    contours: tuple[float, ...] | None = None
    #: The name of a Matplotlib colour map.
    colours: str | None = None
    title: str | None = None


@dataclass(frozen=True, kw_only=True)
class OnSurface(_Checked):
    """The ways to name one surface."""

    #: Layers and levels count upward from 0. Level k lies between layers k - 1 and k.
    layer: int | None = None
    level: int | None = None
    height: float | None = None
    pressure: float | None = None
    #: A potential temperature, in K.
    isentrope: float | None = None


@dataclass(frozen=True, kw_only=True)
class Map(FieldPanel, OnSurface):
    """A field against longitude and latitude. With no surface named, the lowest one is shown."""

    #: West, east, south and north. The default is the globe, from 180°W to 180°E.
    region: tuple[float, float, float, float] | None = None
    panel_edges: bool = False
    #: Draw the wind of the same surface.
    arrows: bool = False
    #: "north_polar", "south_polar", "orthographic" or "mollweide", centred on the region's middle.
    projection: str | None = None
    #: Outline the ground where it rises from height zero. By default, if it has continents.
    coasts: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.region and self.projection in ("north_polar", "south_polar"):
            edge = self.region[2] if self.projection == "north_polar" else -self.region[3]
            if edge < -30:
                raise InputError("a polar map's region can reach at most 30° past the equator")


@dataclass(frozen=True, kw_only=True)
class Section(FieldPanel):
    """A field against height, along a latitude or a meridian. The default is the equator."""

    latitude: float | None = None
    longitude: float | None = None
    #: The first and last longitude, or along a meridian the first and last latitude.
    span: tuple[float, float] | None = None
    top: float | None = None


@dataclass(frozen=True, kw_only=True)
class ZonalMean(FieldPanel):
    """A field's mean over longitude, against latitude and height or pressure."""

    top: float | None = None
    #: "height", "pressure" or "log_pressure". By default the field stays on its own surfaces.
    vertical: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.top is not None and self.vertical not in (None, "height"):
            raise InputError("top is a height, so it does not go with an axis of pressure")


@dataclass(frozen=True, kw_only=True)
class Streamfunction(ZonalMean):
    """The mass that flows north above each point, in kg/s."""

    variable: str = field(default="streamfunction", init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minus == "zonal_mean":
            raise InputError("a stream function has no departure from its zonal mean")


@dataclass(frozen=True, kw_only=True)
class TransformedMean(ZonalMean):
    """What the pictures of the transformed Eulerian mean share. Lines show the zonal wind."""

    vertical: str | None = "log_pressure"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minus or self.vertical == "height":
            option = "minus" if self.minus else "an axis of height"
            raise InputError(f"{option} does not go with the transformed Eulerian mean")


@dataclass(frozen=True, kw_only=True)
class EliassenPalmFlux(TransformedMean):
    """The flux as arrows, and its divergence as the acceleration of the zonal wind."""

    variable: str = field(default="eliassen_palm_flux", init=False)
    units: str | None = "m/s/day"


@dataclass(frozen=True, kw_only=True)
class ResidualStreamfunction(TransformedMean):
    """The mass that the residual circulation takes north above each point."""

    variable: str = field(default="residual_streamfunction", init=False)
    units: str | None = "1e9 kg/s"


@dataclass(frozen=True)
class EddyFlux(ZonalMean):
    """The zonal and time mean of the product of two fields' eddies.

    With no time named, it covers the period of means.nc, or else all records.
    """

    other: str
    _: KW_ONLY
    #: "transient", "stationary", or their sum.
    part: str = "total"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minus:
            raise InputError("minus does not go with an eddy flux")


@dataclass(frozen=True, kw_only=True)
class Hovmoller(FieldPanel, OnSurface):
    """A field on one surface against time, in all records or in those of a period.

    It runs along a `latitude`, along the mean over a `band` of latitudes, or along a `longitude`.
    With none of these it is the zonal mean, against latitude.
    """

    latitude: float | None = None
    band: tuple[float, float] | None = None
    longitude: float | None = None
    #: The first and last longitude or latitude that is shown.
    span: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time is not None and not period(self.time):
            raise InputError("the time of a Hovmöller diagram is a period, such as 10d:30d")


@dataclass(frozen=True, kw_only=True)
class Spectrum(OnSurface):
    """Kinetic energy against total wavenumber. With no surface named, on the middle layer."""

    #: As for a field. A period, or that of means.nc, gives the mean of its records' spectra.
    time: str | float | None = None
    title: str | None = None


@dataclass(frozen=True)
class TimeSeries(_Checked):
    """A column of monitor.csv against time, or a field's range (and mean, at the surface)."""

    variable: str
    _: KW_ONLY
    #: Show the change from the first value, as a fraction of it.
    relative: bool = False
    #: Show the change, the column NAME_input, and the remainder, which is the scheme's own.
    budget: bool = False
    units: str | None = None
    title: str | None = None


Panel = (
    Map
    | Section
    | ZonalMean
    | Streamfunction
    | EliassenPalmFlux
    | ResidualStreamfunction
    | EddyFlux
    | Hovmoller
    | Spectrum
    | TimeSeries
)
_KINDS = {kind.__name__: kind for kind in get_args(Panel)}


@dataclass(frozen=True)
class Figure:
    """The picture NAME.png: panels in rows of `columns`, filled row by row.

    Panels that differ only in time share a colour scale. A panel whose time the run has not
    reached shows the last record, and panels that thereby become equal are drawn once.
    """

    name: str
    panels: tuple[Panel, ...]
    _: KW_ONLY
    columns: int = 1
    title: str | None = None

    def __post_init__(self) -> None:
        panels = tuple(self.panels) if isinstance(self.panels, Iterable) else (self.panels,)
        object.__setattr__(self, "panels", panels)
        for name in ("name", "columns", *["title"] * (self.title is not None)):
            object.__setattr__(self, name, plain(name, getattr(self, name)))
        if not all(isinstance(panel, get_args(Panel)) for panel in panels):
            raise InputError(f"each panel of {self.name!r} must be one of {', '.join(_KINDS)}")
        if not self.panels or self.columns < 1:
            raise InputError(f"the figure {self.name!r} needs at least one panel and one column")
        if not self.name or "/" in self.name:
            raise InputError(f"a figure's name must be a plain file name, not {self.name!r}")


def to_json(figures: Iterable[Figure]) -> list[dict[str, Any]]:
    """The figures as lists and dictionaries for `json.dump`, without what is left unset."""

    def describe(panel: Panel) -> dict[str, Any]:
        options = {
            item.name: value
            for item in fields(panel)
            if (value := getattr(panel, item.name)) is not item.default and item.init
        }
        return {"kind": type(panel).__name__, **options}

    return [
        {**vars(figure), "panels": [describe(panel) for panel in figure.panels]}
        for figure in figures
    ]


def from_json(descriptions: Iterable[dict[str, Any]]) -> tuple[Figure, ...]:
    """The inverse of `to_json`."""

    def build(kind: str, **options: Any) -> Panel:
        return _KINDS[kind](**options)

    try:
        return tuple(
            Figure(**{**figure, "panels": [build(**panel) for panel in figure["panels"]]})
            for figure in descriptions
        )
    except (KeyError, TypeError) as error:
        raise InputError(
            f"the stored figures cannot be read ({error}); a newer dyncore may have written them"
        ) from None
