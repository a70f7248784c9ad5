"""What a user's functions receive and return.

Functions of position take longitude and latitude in radians, and the height z in metres above
the sphere of the planet's radius, as NumPy arrays that broadcast against each other. Each rank
calls them with its own points, so they must treat every point on its own.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncore.settings.errors import InputError

if TYPE_CHECKING:
    import ufl

#: A number, or an array that broadcasts to the points.
Values = np.ndarray | float
_POSITIONS = ("surface", "layer", "level", "pressure_level")


def _species(long_name: str, standard_name: str = "") -> dict[str, str]:
    """What marks a water species. The model, its fields and its checkpoints follow from it."""
    return {"long_name": long_name, "standard_name": standard_name}


@dataclass(frozen=True)
class Atmosphere:
    """Pressure (Pa), temperature (K) and the east, north and radial wind (m/s) at some points.

    `vapour`, `cloud` and `rain` are in kilograms per kilogram of dry air. Giving any of them, even
    as 0, makes the model moist. The pressure is the whole, and the temperature is the true one.
    """

    pressure: Values
    temperature: Values
    u: Values = 0.0
    v: Values = 0.0
    w: Values = 0.0
    vapour: Values | None = field(
        default=None, metadata=_species("water vapour", "humidity_mixing_ratio")
    )
    cloud: Values | None = field(
        default=None, metadata=_species("cloud water", "cloud_liquid_water_mixing_ratio")
    )
    rain: Values | None = field(default=None, metadata=_species("rain water"))


@dataclass(frozen=True)
class Tendencies:
    """What a forcing adds over one step. A part left as None costs nothing.

    `theta` (K/s) has the shape (column, level). The others have the shape (column, layer):
    the accelerations `u`, `v` and `w` (m/s²), and `drag` (1/s), the rate at which friction
    slows the flow through the side faces. `tracers` holds, by name, the rate of change of any
    mixing ratios (1/s).
    """

    theta: Values | None = None
    u: Values | None = None
    v: Values | None = None
    w: Values | None = None
    drag: Values | None = None
    tracers: Mapping[str, Values] | None = None


@dataclass(frozen=True)
class Described:
    """The function of a tracer or diagnostic, with what files and plots are to say of it.

    `units` are as CF writes them, such as "m s-1". `position` is needed only where a diagnostic's
    shape leaves it open: it is "surface", "layer", "level" or "pressure_level".
    """

    function: Callable[..., Values]
    units: str = ""
    _: KW_ONLY
    long_name: str = ""
    standard_name: str = ""
    position: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Described takes a function, not {type(self.function).__name__}")
        for name in ("units", "long_name", "standard_name"):
            if not isinstance(getattr(self, name), str):
                raise InputError(f"{name} must be a text, not {getattr(self, name)!r}")
        if self.position not in (None, *_POSITIONS):
            raise InputError(
                f"position must be one of {', '.join(_POSITIONS)}, not {self.position!r}"
            )

    def __call__(self, *arguments: object) -> Values:
        return self.function(*arguments)


@dataclass(frozen=True, kw_only=True)
class Terms:
    """UFL that is added to the right-hand sides. Each part returns the form of a rate of change.

    `theta(model, test)` and `wind(model, test)` return linear forms, which may hold
    `model.state`. They are called at the start of each step, and act as a forcing does.
    `linear_wind(mesh, test, trial)` is called once and returns a bilinear form, which acts on the
    wind at the end of each step, as the damping layer does.
    """

    theta: Callable[..., "ufl.Form"] | None = None
    wind: Callable[..., "ufl.Form"] | None = None
    linear_wind: Callable[..., "ufl.Form"] | None = None

    def __post_init__(self) -> None:
        for name, part in vars(self).items():
            if part is not None and not callable(part):
                raise InputError(f"Terms.{name} must be a function that returns a form")
            if hasattr(part, "integrals"):
                raise InputError(f"Terms.{name} must be a function that returns a form, not a form")


#: (lon, lat) -> height of the ground
Orography = Callable[[np.ndarray, np.ndarray], Values]
#: (lon, lat, z) -> the state at time zero
InitialState = Callable[[np.ndarray, np.ndarray, np.ndarray], Atmosphere]
#: (lon, lat, z) -> mixing ratio at time zero
Tracer = Callable[[np.ndarray, np.ndarray, np.ndarray], Values]
#: (lon, lat, z, time) -> east, north and radial wind, for transport without dynamics
PrescribedWind = Callable[
    [np.ndarray, np.ndarray, np.ndarray, float], tuple[Values, Values, Values]
]
#: Called with the model at the start of each step.
Forcing = Callable[[Any], Tendencies]
#: model -> an array of shape (column,), or with layers, levels or pressure levels as well
Diagnostic = Callable[[Any], Values]


def great_circle_angle(
    lon: Values, lat: Values, centre_lon: float, centre_lat: float
) -> np.ndarray:
    """The angle in radians between each point and a centre."""
    haversine = (
        np.sin((lat - centre_lat) / 2) ** 2
        + np.cos(lat) * np.cos(centre_lat) * np.sin((lon - centre_lon) / 2) ** 2
    )
    return 2 * np.arcsin(np.sqrt(np.clip(haversine, 0.0, 1.0)))
