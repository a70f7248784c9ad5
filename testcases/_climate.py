"""What the two moist climates share."""

from dataclasses import replace
from functools import partial

import numpy as np

import dyncore
from dyncore.figures import Figure, Map, ZonalMean
from dyncore.settings.atmosphere import InitialState
from testcases import held_suarez, moist_baroclinic_wave
from testcases._moist import PLANET, water_cycle, water_results
from testcases._shared import DAY, zonal_mean

_MEAN: dict = {"time": "mean", "vertical": "pressure"}
# Even steps would show nothing but the equator's storms.
_DAILY: dict = {
    "time": "mean",
    "units": "mm/day",
    "contours": (0, 1, 2, 3, 4, 6, 8, 12, 20, 40),
    "colours": "YlGnBu",
}
#: The settings of a `Case`.
DEFAULTS: dict = {
    "mesh": "C48L30",
    "dt": 1800,
    "longest_dt": 3600,
    "length": "1200d",
    "output_every": "50d",
    "means_from": "200d",
    "top": 30e3,
    "levels": "boundary_layer",
    "planet": PLANET,
}
CLIMATE = Figure(
    "climate",
    (
        ZonalMean("u", **_MEAN),
        ZonalMean("temperature", **_MEAN),
        ZonalMean("vapour", units="g/kg", **_MEAN),
        ZonalMean("relative_humidity", units="%", **_MEAN),
        Map("precipitation", **_DAILY),
        Map("evaporation", **_DAILY),
    ),
    columns=2,
)


def sea_temperature(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Thatcher and Jablonowski's."""
    return 271 + 29 * np.exp(-((lat / np.radians(26)) ** 2) / 2)


def start(settings: dyncore.Settings) -> InitialState:
    """The moist wave where its jets suit the planet, and else air at rest with no vapour yet."""
    own = {"planet": settings.planet, "perturbation": settings.parameters.perturbation}
    if held_suarez.jets_suit(settings.planet, settings.top):
        return partial(moist_baroclinic_wave.initial_state, **own)
    return lambda *at: replace(held_suarez.at_rest(*at, **own), vapour=0.0)


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    """The water's cycle, the jets, and the belts of rain."""
    mesh, found = outcome.model.mesh, water_results(outcome) | water_cycle(outcome)
    if "u" in outcome.means:
        layers = [zonal_mean(mesh, layer) for layer in outcome.means["u"].T]
        found |= held_suarez.jets(np.stack(layers), layers[0]["lat"].values, mesh.layer_height[0])
    if "precipitation" in outcome.means:
        rain = DAY * zonal_mean(mesh, outcome.means["precipitation"])
        belts = {"tropical": abs(rain["lat"]) < 20, "storm_track": abs(rain["lat"]) > 30}
        for name, belt in belts.items():
            found[f"{name}_rain_mm_per_day"] = float(rain[belt].max())
            found[f"{name}_rain_latitude"] = float(
                abs(rain["lat"][belt][rain[belt].values.argmax()])
            )
    return found
