"""HD 209458b under Newtonian forcing, from 220 bar to the thin air 11 000 km above.

The fits in pressure are those of Heng, Menou and Phillipps (2011), continued above 1 mbar as by
Mayne et al. (2014). The star stands over longitude 0 on the equator.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

import dyncore
from dyncore.figures import Figure, Map, TimeSeries, ZonalMean
from testcases._shared import drift, largest

# Polynomials in log10(p / 1 bar), from 1 mbar to 10 bar: two temperatures, and log10 of a time.
NIGHT = (1388.2145, 267.66586, -215.53357, 61.814807, 135.68661, 2.0149044, -40.907246,
         -19.015628, -3.8771634, -0.38413901, -0.015089084)  # fmt: skip
DAY = (2149.9581, 4.1395571, -186.24851, 135.52524, 106.20433, -35.851966, -50.022826,
       -18.462489, -3.3319965, -0.30295925, -0.011122316)  # fmt: skip
RELAXATION = (5.4659686, 1.4940124, 0.66079196, 0.16475329, 0.014241552)
#: The profiles are tabulated at these values of log10(p / 1 bar), which is quicker than the fits.
DECADES = np.linspace(-12, 3, 15001)


def profiles(decades: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The temperatures of night and day, and the rate of relaxation, which is 0 below 10 bar."""
    fitted, above = np.clip(decades, -3, 1), np.minimum(decades + 3, 0)
    below = -np.expm1(-np.maximum(decades - 1, 0))
    night = np.maximum(polyval(fitted, NIGHT) * np.exp(0.1 * above), 250) + 100 * below
    day = np.maximum(polyval(fitted, DAY) * np.exp(0.015 * above), 1000) - 120 * below
    return night, day, np.where(decades < 1, 10 ** -polyval(fitted, RELAXATION), 0)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    planet = settings.planet
    night, day, rate = profiles(DECADES)
    bottom = np.log10(planet.reference_pressure / 1e5)
    mean = (night + day) / 2
    layers = np.log(10) * planet.gas_constant * (mean[1:] + mean[:-1]) / 2 * np.diff(DECADES)
    depth = np.concatenate([[0], np.cumsum(layers)])
    depth -= np.interp(bottom, DECADES, depth)

    def at_rest(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> dyncore.Atmosphere:
        decades = np.interp(-planet.geopotential(z), depth, DECADES)
        return dyncore.Atmosphere(1e5 * 10**decades, np.interp(decades, DECADES, mean))

    def forcing(model: "dyncore.Model") -> dyncore.Tendencies:
        mesh, exner = model.mesh, model.field("exner_on_levels")
        decades = bottom + np.log10(exner) / planet.kappa
        rows = np.rint((decades - DECADES[0]) / (DECADES[1] - DECADES[0])).astype(int)
        dark, lit, quickness = (table.take(rows, mode="clip") for table in (night, day, rate))
        sun = np.maximum(np.cos(mesh.lon) * np.cos(mesh.lat), 0)[:, None]
        target = (dark**4 + (lit**4 - dark**4) * sun) ** 0.25
        return dyncore.Tendencies(theta=quickness * (target / exner - model.field("theta")))

    return dyncore.Setup(initial_state=at_rest, forcing=forcing)


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    mesh, monitor = outcome.model.mesh, outcome.monitor
    spin = monitor["angular_momentum"] - monitor["angular_momentum_input"]
    on_equator = np.abs(mesh.lat) < mesh.horizontal.spacing()
    sums = mesh.comm.allreduce(outcome.model.field("u")[on_equator].sum(axis=0))
    return {
        "jet_speed": float(sums.max() / mesh.comm.allreduce(on_equator.sum())),
        "max_wind": largest(mesh, monitor["max_wind"]),
        "angular_momentum_drift": drift(spin),
        "mass_drift": drift(monitor["mass"]),
    }


case = dyncore.Case(
    name="deep_hot_jupiter",
    description="HD 209458b under Newtonian forcing",
    setup=setup,
    mesh="C24L31",
    dt=1200,
    longest_dt=2400,  # the air under the lid relaxes in 4300 s
    length="1000d",
    output_every="50d",
    top=1.1e7,
    pressure_levels=(1e6, 1e5, 1e4, 1e3, 1e2),
    planet=dyncore.Planet(
        radius=9.44e7,
        gravity=9.42,
        rotation_rate=2.06e-5,
        gas_constant=4593.0,
        heat_capacity=14308.4,
        reference_pressure=220e5,
    ),
    scheme=dyncore.Scheme(damping_rate=0.15, damping_base=8.25e6, initial_balance="hydrostatic"),
    results=results,
    figures=(
        Figure(
            "jet",
            (ZonalMean("u"), Map("temperature_on_pressure", pressure=1e4), TimeSeries("max_wind")),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
