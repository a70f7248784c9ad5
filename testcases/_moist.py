"""What the moist cases share."""

from dataclasses import replace

import numpy as np

import dyncore
from dyncore.physics import Kessler, LargeScaleCondensation
from dyncore.settings.water import SPECIES
from testcases._shared import DAY, DCMIP_PLANET, drift, largest

#: The planet of DCMIP 2016.
PLANET = replace(DCMIP_PLANET, rotation_rate=7.29212e-5, gravity_law="inverse_square")
#: The choices of a case's `microphysics`.
RAINS = {"kessler": Kessler(), "large_scale": LargeScaleCondensation()}
#: Of the virtual temperature, per unit of specific humidity.
VIRTUAL = 0.608


def moistened(air: dyncore.Atmosphere, humidity: np.ndarray) -> dyncore.Atmosphere:
    """Air whose temperature is virtual, with this specific humidity and its true temperature."""
    temperature = air.temperature / (1 + VIRTUAL * humidity)
    return replace(air, temperature=temperature, vapour=humidity / (1 - humidity))


def water_results(outcome: dyncore.Outcome) -> dict[str, float]:
    """How well the air and the water were kept. Collective."""
    monitor, model = outcome.monitor, outcome.model
    held, fallen, gained = (monitor[f"{name}_mass"] for name in ("water", "fallen", "evaporated"))
    error = np.abs(held + fallen - gained - held[0]).max() / (held.max() or 1.0)
    least = -max(largest(model.mesh, -model.field(name)) for name in SPECIES)
    return {"mass_drift": drift(monitor["mass"]), "water_drift": float(error), "least_water": least}


def mean_rate(outcome: dyncore.Outcome, total: np.ndarray) -> float:
    """The growth of a global total per square metre and second, over the period of the means."""
    time, start = outcome.monitor["time"], outcome.settings.means_from or 0.0
    first = np.searchsorted(time, start + 1e-3) - 1 if outcome.means else 0
    area = 4 * np.pi * outcome.settings.planet.radius**2
    return float((total[-1] - total[first]) / area / ((time[-1] - time[first]) or np.nan))


def water_cycle(outcome: dyncore.Outcome) -> dict[str, float]:
    """Global means in mm/day. The first two differ by the third."""
    names = {"precipitation": "fallen", "evaporation": "evaporated", "water_storage": "water"}
    return {
        f"{name}_mm_per_day": DAY * mean_rate(outcome, outcome.monitor[f"{column}_mass"])
        for name, column in names.items()
    }
