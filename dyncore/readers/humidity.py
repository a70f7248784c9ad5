"""An analysis's humidity, as specific humidity on all its levels. Levels run upward, first."""

from math import ceil, floor

import numpy as np

from dyncore.readers import units
from dyncore.readers.soundings import UnusableColumn, dry_thickness, nearest_valid
from dyncore.settings.atmosphere import Values
from dyncore.settings.planet import Planet
from dyncore.settings.water import (
    TRIPLE_POINT,
    VAPOUR_GAS_CONSTANT,
    mixing_ratio,
    saturation_pressure,
    weight_ratio,
)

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


def on_levels(values: np.ndarray, own: np.ndarray, pressures: np.ndarray) -> np.ndarray:
    """From its own levels to others, as a power of the pressure. It is NaN beyond its ends."""
    found = np.full((len(pressures), *values.shape[1:]), np.nan, values.dtype)
    places = np.interp(-np.log(pressures), -np.log(own), np.arange(len(own)), np.nan, np.nan)
    for level in np.flatnonzero(np.isfinite(places)):
        way = places[level] % 1
        lower, upper = values[floor(places[level])], values[ceil(places[level])]
        power = np.abs(lower) ** (1 - way) * np.abs(upper) ** way
        found[level] = np.where(np.minimum(lower, upper) > 0, power, lower + way * (upper - lower))
    return found


def checked(values: np.ndarray, is_relative: bool, temperature: np.ndarray) -> np.ndarray:
    """With small negative values at zero. Those that belie their units are refused."""
    least, most = _RANGES[is_relative]
    what = f"the {'relative' if is_relative else 'specific'} humidity"
    wrong = values > most
    # In the coldest air a relative humidity can be almost anything.
    if (wrong & (temperature > _COLD) if is_relative else wrong).any():
        raise UnusableColumn(
            f"{what} seems to be in per cent{'' if is_relative else ' or g/kg'}: say so with "
            f"{units.OPTION}humidity:UNIT. It is {values[wrong][0]:g}",
            wrong.any(axis=0),
        )
    if (wrong := values < least).any():
        raise UnusableColumn(f"{what} is negative, {values[wrong][0]:g},", wrong.any(axis=0))
    return np.maximum(values, 0)


def filled(values: np.ndarray, pressures: np.ndarray) -> np.ndarray:
    """A specific humidity with the gaps at either end of each column filled."""
    nearest = nearest_valid("humidity", pressures, values)
    known = np.take_along_axis(values, nearest, axis=0)
    return faded(known, (pressures[:, None, None] / pressures[nearest]).astype(values.dtype))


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
    most = np.minimum(from_relative(2.0, pressures[:, None, None], temperature, planet), 0.05)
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


def from_relative(
    relative: Values, pressure: Values, temperature: np.ndarray, planet: Planet
) -> np.ndarray:
    """The specific humidity whose vapour has this share of the saturation pressure."""
    vapour = mixing_ratio(relative * saturation_pressure(temperature), pressure, planet)
    return vapour / (1 + vapour)


def over_ice(temperature: np.ndarray) -> np.ndarray:
    """The saturation pressure of the IFS's mixed phase, over that of water."""
    ice = np.exp(_HEAT_OF_FUSION / VAPOUR_GAS_CONSTANT * (1 / TRIPLE_POINT - 1 / temperature))
    liquid = (1 + (temperature - TRIPLE_POINT) / _MIXED_PHASE).clip(0, 1) ** 2
    return liquid + (1 - liquid) * ice
