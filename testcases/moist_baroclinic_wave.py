"""DCMIP 2016 test 1: the baroclinic wave with Kessler's rain, and the terminator chemistry."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Map, TimeSeries
from dyncore.physics import BoundaryLayer, Physics, Terminator
from dyncore.physics.chemistry import CHLORINE
from testcases import baroclinic_wave
from testcases._moist import PLANET, RAINS, VIRTUAL, moistened, water_results
from testcases._shared import DAY, at_times, drift, largest
from testcases.baroclinic_wave import CENTRE, GLOBE, TOP

RADIUS = 0.1  # of the perturbation, in radians
HUMID_LATITUDE = np.radians(40)


@dataclass(frozen=True, kw_only=True)
class MoistWaveParameters(baroclinic_wave.WaveParameters):
    humidity: float = parameter(
        0.018, "specific humidity on the equator's ground", "kg/kg", at_least=0, below=0.1
    )
    microphysics: str = parameter(
        "kessler", "rain scheme", choices=("kessler", "large_scale", "none")
    )
    boundary_layer: bool = parameter(False, "exchange with a sea; set levels=boundary_layer too")
    chemistry: bool = parameter(True, "carry the terminator's two tracers")


def initial_state(
    lon: np.ndarray,
    lat: np.ndarray,
    z: np.ndarray,
    planet: dyncore.Planet = PLANET,
    perturbation: float = 1.0,
    humidity: float = 0.018,
) -> dyncore.Atmosphere:
    """The dry wave's jets, with their temperature as the virtual one, and a bump in the wind."""
    jets = baroclinic_wave.steady_jets(lat, z, planet)
    distance, height = (
        dyncore.great_circle_angle(lon, lat, *CENTRE) / RADIUS,
        np.minimum(z / TOP, 1.0),
    )
    bump = (1 - 3 * height**2 + 2 * height**3) * np.exp(-(distance**2)) * (distance < 1)
    sigma = jets.pressure / planet.reference_pressure
    specific = humidity * np.exp(-((lat / HUMID_LATITUDE) ** 4) - ((sigma - 1) / 0.34) ** 2)
    specific = np.where(sigma > 0.1, specific, min(humidity, 1e-12))
    return moistened(replace(jets, u=jets.u + perturbation * bump), specific)


def sea_temperature(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """That of the ground in the wave of Jablonowski and Williamson (2006), less its vapour's."""
    eta, sin2, cos = 0.374 * np.pi, np.sin(lat) ** 2, np.cos(lat)
    jet = 35 * np.cos(eta) ** 1.5 * (10 / 63 - 2 * sin2**3 * (cos**2 + 1 / 3))
    spin = PLANET.radius * PLANET.rotation_rate / 2 * (1.6 * cos**3 * (sin2 + 2 / 3) - np.pi / 4)
    factor = 52.5 * np.pi / PLANET.gas_constant * np.sin(eta) * np.sqrt(np.cos(eta))
    humidity = 0.021 * np.exp(-((lat / HUMID_LATITUDE) ** 4))
    return (288 + factor * (jet + spin)) / (1 + VIRTUAL * humidity)


def column_mean(model: "dyncore.Model", **weights: float) -> np.ndarray:
    """Of a sum of tracers, by mass."""
    mass = model.field("density") * model.mesh.volume
    total = sum(weight * model.field(name) for name, weight in weights.items())
    return np.sum(mass * total, axis=1) / mass.sum(axis=1)


def chlorine_error(model: "dyncore.Model") -> np.ndarray:
    """The relative error of the column's Cl + 2 Cl₂, which the exact solution keeps uniform."""
    return column_mean(model, cl=1, cl2=2) / CHLORINE - 1


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own = settings.parameters
    watch = baroclinic_wave.setup(settings).forcing  # of the noise under a high lid
    physics: list[Physics] = [RAINS[own.microphysics]] if own.microphysics in RAINS else []
    if own.boundary_layer:
        physics.append(BoundaryLayer(sea_temperature))
    start = partial(
        initial_state, planet=settings.planet, perturbation=own.perturbation, humidity=own.humidity
    )
    if not own.chemistry:
        return dyncore.Setup(initial_state=start, forcing=watch, physics=physics)
    return dyncore.Setup(
        initial_state=start,
        forcing=watch,
        physics=[*physics, Terminator()],
        tracers=Terminator().tracers(),
        diagnostics={
            "column_cl": dyncore.Described(
                partial(column_mean, cl=1), "1", long_name="column mean of Cl"
            ),
            "chlorine_error": dyncore.Described(
                chlorine_error, "1", long_name="error of Cl + 2 Cl2"
            ),
        },
    )


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    model, monitor, mesh = outcome.model, outcome.monitor, outcome.model.mesh
    found = {"min_surface_pressure": float(monitor["min_surface_pressure"][-1])}
    days = {f"day_{day}": day * DAY for day in (6, 9, 12, 15)}
    found |= water_results(outcome) | at_times(outcome, "min_surface_pressure", days)
    area = 4 * np.pi * mesh.planet.radius**2
    found["fallen_mm"] = float(monitor["fallen_mass"][-1] / area)
    if outcome.settings.parameters.chemistry:
        error = chlorine_error(model)
        found["chlorine_l2"] = (mesh.comm.allreduce(mesh.cell_area @ error**2) / area) ** 0.5
        found["chlorine_linf"] = largest(mesh, np.abs(error))
        found["chlorine_mass_drift"] = drift(monitor["cl_mass"] + 2 * monitor["cl2_mass"])
    return found


DAYS = ("9d", "12d", "15d")
CHLORINE_BANDS = (0.1, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 3.9)
NORTH = (0, 360, 0, 90)
RAIN: dict = {"units": "mm/day", "contours": (1, 10, 20, 30, 40, 60, 80, 100), "colours": "Blues"}

case = dyncore.Case(
    name="moist_baroclinic_wave",
    description="Moist baroclinic wave with the terminator chemistry (DCMIP 2016 test 1)",
    setup=setup,
    mesh="C96L30",
    dt=900,
    length="15d",
    top=30e3,
    levels="quadratic",
    planet=PLANET,
    parameters=MoistWaveParameters(),
    results=results,
    figures=(
        Figure("minimum_pressure", (TimeSeries("min_surface_pressure"),)),
        Figure(
            "wave",
            tuple(
                panel
                for day in DAYS
                for panel in (
                    Map("surface_pressure", time=day, region=NORTH),
                    Map("precipitation", time=day, region=NORTH, **RAIN),
                )
            ),
            columns=2,
        ),
        Figure(
            "terminator",
            (
                Map("column_cl", time="9d", region=GLOBE, units="1e-6", contours=CHLORINE_BANDS),
                Map("chlorine_error", time="9d", region=GLOBE),
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
