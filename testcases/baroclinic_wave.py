"""The deep-atmosphere baroclinic wave of Ullrich, Melvin, Jablonowski and Staniforth (2014)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Map, TimeSeries
from testcases._shared import DAY, at_times, drifts, largest

EQUATOR_TEMPERATURE, POLE_TEMPERATURE = 310.0, 240.0
LAPSE_RATE = 0.005
JET_WIDTH, JET_DEPTH = 3, 2  # K and b
CENTRE, RADIUS, TOP = (np.pi / 9, 2 * np.pi / 9), 1 / 6, 15e3  # of the perturbation
#: In scale heights. Under a higher lid with no sponge, the mesh's noise outgrows the jets.
HIGHEST_LID = 20
NOISE_AT_LID = 40.0  # m/s, which is more than the jets have anywhere


@dataclass(frozen=True, kw_only=True)
class WaveParameters(dyncore.Parameters):
    perturbation: float = parameter(1.0, "speed of the initial vortex; 0 for a steady jet", "m/s")


def steady_jets(lat: np.ndarray, z: np.ndarray, planet: dyncore.Planet) -> dyncore.Atmosphere:
    """A jet in each hemisphere, in exact balance under inverse-square gravity, or else shallow
    geometry and constant gravity."""
    warm, cold, k = EQUATOR_TEMPERATURE, POLE_TEMPERATURE, JET_WIDTH
    mean = (warm + cold) / 2
    b = (mean - cold) / (mean * cold)
    c = (k + 2) * (warm - cold) / (2 * warm * cold)
    s = (z * planet.gravity / (JET_DEPTH * planet.gas_constant * mean)) ** 2
    growth, decay = np.exp(LAPSE_RATE * z / mean), np.exp(-s)
    tau1 = growth / mean + b * (1 - 2 * s) * decay
    tau2 = c * (1 - 2 * s) * decay
    integral1 = (growth - 1) / LAPSE_RATE + b * z * decay
    integral2 = c * z * decay

    stretch = 1 + planet.is_deep * z / planet.radius
    x = stretch * np.cos(lat)  # distance from the axis, in radii
    power = x**k
    shape = power * (1 - k / (k + 2) * x**2)
    temperature = 1 / (stretch**2 * (tau1 - tau2 * shape))
    exponent = planet.gravity / planet.gas_constant * (integral1 - integral2 * shape)
    thermal = planet.gravity * k * integral2 * temperature * power * (1 - x**2)
    frame = planet.rotation_rate * planet.radius * x
    return dyncore.Atmosphere(
        pressure=planet.reference_pressure * np.exp(-exponent),
        temperature=temperature,
        u=np.copysign(np.sqrt(frame**2 + thermal), frame) - frame,
    )


def vortex(
    lon: np.ndarray, lat: np.ndarray, z: np.ndarray, speed: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The east and north wind of the perturbation, from its stream function."""

    def stream(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        distance = dyncore.great_circle_angle(lon, lat, *CENTRE) / RADIUS
        return np.where(distance < 1, -0.5 * RADIUS * np.cos(np.pi / 2 * distance) ** 4, 0.0)

    height = np.minimum(z / TOP, 1.0)
    taper = speed * (1 - 3 * height**2 + 2 * height**3)
    step = 1e-5
    u = -(stream(lon, lat + step) - stream(lon, lat - step)) / (2 * step)
    v = (stream(lon + step, lat) - stream(lon - step, lat)) / (2 * step * np.cos(lat))
    return taper * u, taper * v


def initial_state(
    lon: np.ndarray,
    lat: np.ndarray,
    z: np.ndarray,
    planet: dyncore.Planet = dyncore.Planet(),
    perturbation: float = 1.0,
) -> dyncore.Atmosphere:
    """The jets, with a weak vortex on the northern one."""
    jets = steady_jets(lat, z, planet)
    u, v = vortex(lon, lat, z, perturbation)
    return dyncore.Atmosphere(jets.pressure, jets.temperature, jets.u + u, v)


def watch_the_lid(model: "dyncore.Model") -> dyncore.Tendencies:
    """The jets and the wave die away with height, so a gale in the top quarter is noise."""
    aloft = model.mesh.layer_height > 0.75 * model.mesh.top
    speed = largest(model.mesh, np.hypot(model.field("u"), model.field("v")) * aloft)
    if speed > NOISE_AT_LID:
        raise dyncore.ModelFailure(
            f"step {model.steps}: rising noise blows at {speed:.0f} m/s under a lid that is over "
            f"{HIGHEST_LID} scale heights up. Take a lower top, or a sponge: sponge_rate=1e-4"
        )
    return dyncore.Tendencies()


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    planet, perturbation = settings.planet, settings.parameters.perturbation
    with np.errstate(all="ignore"):
        at_lid = steady_jets(np.zeros(1), np.array([settings.top]), planet).pressure
    is_thin = np.less(at_lid, planet.reference_pressure * np.exp(-HIGHEST_LID)).any()
    return dyncore.Setup(
        initial_state=partial(initial_state, planet=planet, perturbation=perturbation),
        forcing=watch_the_lid if is_thin and not settings.scheme.sponge_rate else None,
    )


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    found = {
        name: float(outcome.monitor[name][-1]) for name in ("min_surface_pressure", "max_wind")
    }
    days = {f"day_{day}": day * DAY for day in (6, 7, 8, 9, 10, 15)}
    return (
        found | drifts(outcome, "mass", "energy") | at_times(outcome, "min_surface_pressure", days)
    )


DAYS = ("8d", "10d")
GLOBE = (0, 360, -90, 90)  # so that the wave train is in one piece
PRESSURES = [Map("surface_pressure", time=day, region=GLOBE) for day in DAYS]
TEMPERATURES = [
    Map("temperature_on_pressure", time=day, pressure=85000, region=GLOBE) for day in DAYS
]

case = dyncore.Case(
    name="baroclinic_wave",
    description="Deep-atmosphere baroclinic wave",
    setup=setup,
    mesh="C96L30",
    dt=900,
    length="15d",
    top=30e3,
    levels="quadratic",
    scheme=dyncore.Scheme.paper(clip_theta=True),
    parameters=WaveParameters(),
    results=results,
    figures=(
        Figure("minimum_pressure", (TimeSeries("min_surface_pressure"),)),
        Figure("wave", (*PRESSURES, *TEMPERATURES), columns=2),
    ),
)

if __name__ == "__main__":
    case.main()
