"""DCMIP 2016 test 3: a supercell that splits, on a planet 120 times smaller than the Earth."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Map, TimeSeries
from dyncore.physics import Diffusion, Kessler
from dyncore.settings.water import factors
from testcases._moist import water_results
from testcases._shared import DCMIP_PLANET, at_times, on_globe

SMALL_PLANET = replace(DCMIP_PLANET, radius=DCMIP_PLANET.radius / 120)
TROPOPAUSE, MOST_VAPOUR = 12e3, 0.014
BUBBLE_WIDTH, BUBBLE_HEIGHT = 10e3, 1.5e3
STORM_HEIGHT = 5e3  # where the maps are


@dataclass(frozen=True, kw_only=True)
class SupercellParameters(dyncore.Parameters):
    perturbation: float = parameter(3.0, "potential temperature anomaly of the bubble", "K")
    viscosity: float = parameter(500.0, "diffusion of the wind", "m2/s", at_least=0)
    diffusivity: float = parameter(1500.0, "diffusion of theta and water", "m2/s", at_least=0)


def equator_wind(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U, and its rise per metre."""
    y = z / 5e3
    parts = [y < 0.8, y < 1.2]
    shape = np.select(parts, [y, -0.8 + 3 * y - 1.25 * y**2], 1.0)
    return 30 * shape - 15, 30 / 5e3 * np.select(parts, [1.0, 3 - 2.5 * y], 0.0)


class Sounding:
    """Weisman and Klemp's air over the equator, on heights a metre apart."""

    def __init__(self, planet: dyncore.Planet, top: float) -> None:
        z = self.z = np.arange(0.0, top + 200)
        rise = np.minimum(z / TROPOPAUSE, 1) ** 1.25
        warming = planet.gravity * np.maximum(z - TROPOPAUSE, 0) / (213 * planet.heat_capacity)
        theta = (300 + 43 * rise) * np.exp(warming)
        self.vapour, weight = np.zeros(z.shape), _weight(z, equator_wind(z)[0], planet)
        for _ in range(12):  # the vapour and the pressure depend on each other, weakly
            self.density_theta = theta * _lightness(self.vapour, planet)
            fall = weight / (planet.heat_capacity * self.density_theta)
            self.exner = 1 - np.r_[0, np.cumsum(fall[:-1] + fall[1:]) / 2]
            temperature = theta * self.exner
            pressure = planet.reference_pressure * self.exner ** (1 / planet.kappa)
            saturated = 380 / pressure * np.exp(17.27 * (temperature - 273) / (temperature - 36))
            self.vapour = (1 - 0.75 * rise) * np.minimum(saturated, MOST_VAPOUR)


def _lightness(vapour: np.ndarray, planet: dyncore.Planet) -> np.ndarray:
    gas, weight = factors({"vapour": vapour}, planet)
    return gas / weight


def _weight(z: np.ndarray, wind: np.ndarray, planet: dyncore.Planet) -> np.ndarray:
    """Gravity, less the centrifugal force."""
    gravity = planet.geopotential(z + 0.5) - planet.geopotential(z - 0.5)
    return gravity - planet.is_deep * wind**2 / planet.radius_at(z)


def initial_state(
    lon: np.ndarray,
    lat: np.ndarray,
    z: np.ndarray,
    sounding: Sounding,
    planet: dyncore.Planet = SMALL_PLANET,
    perturbation: float = 3.0,
) -> dyncore.Atmosphere:
    """Off the equator the sounding sinks so far that its pressure balances the wind."""
    (speed, shear), sinking = equator_wind(z), np.sin(lat) ** 2 / planet.gravity
    source, stretch = z + sinking * speed**2 / 2, 1 + sinking * speed * shear
    u = speed * np.cos(lat)
    exner = np.interp(source, sounding.z, sounding.exner)
    vapour = np.interp(z, sounding.z, sounding.vapour)
    theta = np.interp(source, sounding.z, sounding.density_theta) / _lightness(vapour, planet)
    theta *= _weight(z, u, planet) / (_weight(source, equator_wind(source)[0], planet) * stretch)
    distance = planet.radius * dyncore.great_circle_angle(lon, lat, 0.0, 0.0)
    reach = np.minimum(np.hypot(distance / BUBBLE_WIDTH, z / BUBBLE_HEIGHT - 1), 1)
    theta = theta + perturbation * np.cos(np.pi / 2 * reach) ** 2
    pressure = planet.reference_pressure * exner ** (1 / planet.kappa)
    return dyncore.Atmosphere(pressure, theta * exner, u, vapour=vapour)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own, planet = settings.parameters, settings.planet
    if settings.top > 100e3:
        raise dyncore.InputError(f"top = {settings.top:g} m is far above the supercell's sounding")
    start = partial(initial_state, sounding=Sounding(planet, settings.top), planet=planet)
    diffusion = Diffusion(own.viscosity, own.diffusivity, reference=partial(start, perturbation=0))
    return dyncore.Setup(
        initial_state=partial(start, perturbation=own.perturbation), physics=[Kessler(), diffusion]
    )


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    model, monitor, mesh = outcome.model, outcome.monitor, outcome.model.mesh
    rate = np.diff(monitor["fallen_mass"]) / model.dt
    found = {"max_w": float(monitor["max_w"].max()), **water_results(outcome)}
    found["max_rain_kg_per_second"] = float(rate.max(initial=0))
    found |= at_times(outcome, "max_w", {f"{m}_min": 60 * m for m in (15, 30, 60, 90, 120)})
    layer = np.abs(mesh.layer_height[0] - STORM_HEIGHT).argmin()
    w, lon, lat = (
        on_globe(mesh, each) for each in (model.field("w")[:, layer], mesh.lon, mesh.lat)
    )
    mirrored = w[mesh.horizontal.locate(lon, -lat)[0]]
    return found | {
        "updraught_longitude": float(np.degrees(lon[w.argmax()])),
        "updraught_latitude": float(abs(np.degrees(lat[w.argmax()]))),
        "asymmetry": float(np.abs(w - mirrored).max() / (np.abs(w).max() or 1)),
    }


TIMES = (1800, 3600, 5400, 7200)
STORM: dict = {"height": STORM_HEIGHT, "region": (-30, 30, -40, 40)}

case = dyncore.Case(
    name="supercell",
    description="Splitting supercell on a small planet (DCMIP 2016 test 3)",
    setup=setup,
    mesh="C96L40",
    dt=5,
    longest_dt=12,
    length="2h",
    output_every="30min",
    top=20e3,
    planet=SMALL_PLANET,
    parameters=SupercellParameters(),
    results=results,
    figures=(
        Figure(
            "storm",
            (
                *(Map("w", time=time, **STORM) for time in TIMES),
                *(Map("rain", time=time, units="g/kg", colours="Blues", **STORM) for time in TIMES),
            ),
            columns=4,
        ),
        Figure("updraught", (TimeSeries("max_w"), TimeSeries("fallen_mass")), columns=2),
    ),
)

if __name__ == "__main__":
    case.main()
