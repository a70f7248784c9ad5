"""An analysis's humidity, as specific humidity on all its levels. Levels run upward, first."""

import numpy as np

from dyncore.inputs.planet import Planet
from dyncore.inputs.water import TRIPLE_POINT, VAPOUR_GAS_CONSTANT, saturation, weight_ratio
from dyncore.readers.levels import UNITS_OPTION
from dyncore.readers.soundings import UnusableColumn, dry_thickness, nearest_valid

#: Above its last value the specific humidity falls as this power of the pressure.
_FADING = 3
#: Of a specific and of a relative humidity: a spectral model's ripples stay within these.
_RANGES = {False: (-2e-3, 0.1), True: (-0.3, 2.0)}
_COLD = 240.0  # K
_HEAT_OF_FUSION = 3.34e5  # J/kg
#: The IFS passes from saturation over water to that over ice within this range below freezing.
_MIXED_PHASE = 23.0  # K
#: Thickness is taken this far to either side of a level, in ln p, so that packing adds no noise.
_REACH = 0.08
#: A virtual temperature within this share of the true one is not told from the heights' rounding.
_UNRESOLVED = 2e-4


def specific(
    values: np.ndarray,
    is_relative: bool,
    is_over_ice: bool,
    pressures: np.ndarray,
    temperature: np.ndarray,
    planet: Planet,
) -> np.ndarray:
    """With the gaps at either end of each column filled."""
    least, most = _RANGES[is_relative]
    what = f"the {'relative' if is_relative else 'specific'} humidity"
    wrong = values > most
    # In the coldest air a relative humidity can be almost anything.
    if (wrong & (temperature > _COLD) if is_relative else wrong).any():
        raise UnusableColumn(
            f"{what} seems to be in per cent{'' if is_relative else ' or g/kg'}: say so with "
            f"{UNITS_OPTION}humidity:UNIT. It is {values[wrong][0]:g}",
            wrong.any(axis=0),
        )
    if (wrong := values < least).any():
        raise UnusableColumn(f"{what} is negative, {values[wrong][0]:g},", wrong.any(axis=0))
    values = np.maximum(values, 0)
    if is_relative:
        with np.errstate(all="ignore"):  # a temperature that cannot be is refused later
            relative = values * _over_ice(temperature) if is_over_ice else values
            values = _from_relative(relative, pressures, temperature, planet).astype(values.dtype)
    nearest = nearest_valid("humidity", pressures, values)
    filled = np.take_along_axis(values, nearest, axis=0)
    return faded(filled, pressures[:, None, None] / pressures[nearest])


def implied_virtual_factor(
    pressures: np.ndarray, geopotential: np.ndarray, temperature: np.ndarray, planet: Planet
) -> np.ndarray:
    """The virtual temperature over the true one, from how far apart the levels are.

    Only as much thickness is put down to vapour as the air of the lower atmosphere could hold.
    """
    logarithms = -np.log(pressures)
    dry = dry_thickness(pressures[:, None, None], temperature, planet)
    excess = np.diff(geopotential, axis=0) - dry
    share = np.empty_like(temperature)
    for level, here in enumerate(logarithms):
        first = max(np.searchsorted(logarithms, here - _REACH) - 1, 0)
        layers = slice(first, np.searchsorted(logarithms, here + _REACH))
        share[level] = sum(excess[layers]) / sum(dry[layers])
    most = np.minimum(_from_relative(2.0, pressures, temperature, planet), 0.05)
    most[pressures < pressures[0] / 5] = 0
    limit = virtual_factor(most, planet) - 1
    share = share.clip(np.minimum(limit, 0), np.maximum(limit, 0))
    return 1 + share * (np.abs(share) / _UNRESOLVED - 1).clip(0, 1)


def faded(humidity: np.ndarray, pressure_ratio: np.ndarray) -> np.ndarray:
    """The humidity where the pressure is this many times that of the nearest value."""
    return np.maximum(humidity, 0) * np.minimum(pressure_ratio, 1) ** _FADING


def virtual_factor(humidity: np.ndarray, planet: Planet) -> np.ndarray:
    """The virtual temperature over the true one."""
    return 1 + (1 / weight_ratio(planet) - 1) * humidity


def _from_relative(
    relative: np.ndarray | float, pressures: np.ndarray, temperature: np.ndarray, planet: Planet
) -> np.ndarray:
    """The specific humidity whose vapour has this share of the saturation pressure."""
    ratio = weight_ratio(planet)
    saturated = saturation(np.abs(temperature), pressures[:, None, None], planet)
    by_volume = np.minimum(relative * saturated / (ratio + saturated), 1)
    return ratio * by_volume / (1 - (1 - ratio) * by_volume)


def _over_ice(temperature: np.ndarray) -> np.ndarray:
    """The saturation pressure of the IFS's mixed phase, over that of water."""
    ice = np.exp(_HEAT_OF_FUSION / VAPOUR_GAS_CONSTANT * (1 / TRIPLE_POINT - 1 / temperature))
    liquid = (1 + (temperature - TRIPLE_POINT) / _MIXED_PHASE).clip(0, 1) ** 2
    return liquid + (1 - liquid) * ice
