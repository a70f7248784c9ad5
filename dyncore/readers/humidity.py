"""An analysis's humidity, as specific humidity on all its levels. Levels run upward, first."""

import numpy as np

from dyncore.readers import units
from dyncore.readers.analysis_files import Block, Quantity
from dyncore.readers.quantities import is_over_ice
from dyncore.readers.soundings import dry_thickness, nearest_valid, refuse
from dyncore.settings import water
from dyncore.settings.atmosphere import Values
from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet

_OPTION = f"{units.OPTION}humidity:UNIT"
_HEAT_OF_FUSION = 3.34e5  # J/kg
#: The IFS passes from saturation over water to that over ice within this range below freezing.
_MIXED_PHASE = 23.0  # K
#: Thickness is taken this far to either side of a level, in ln p, so that packing adds no noise.
_REACH = 0.08
#: A virtual temperature within this share of the true one is not told from the heights' rounding.
_UNRESOLVED = 2e-4


def specific(humidity: Quantity, block: Block, air: list[np.ndarray], planet: Planet) -> np.ndarray:
    """The specific humidity, with no gaps. `air` is the levels, their pressure and temperature."""
    levels, pressure, temperature = air
    own, first = humidity.read(block=block), humidity.pieces[0]
    # Between its own levels it is a power of the pressure.
    place = np.interp(-np.log(levels), -np.log(humidity.levels), range(len(own)), np.nan, np.nan)
    lower, upper = (own[np.nan_to_num(end(place)).astype(int)] for end in (np.floor, np.ceil))
    way = (place % 1).astype("f4")[:, None, None]
    power = np.abs(lower) ** (1 - way) * np.abs(upper) ** way
    values = np.where(np.minimum(lower, upper) > 0, power, lower + way * (upper - lower)) + 0 * way
    is_relative = first.unit.name in ("%", "fraction")
    kind, unit = ("relative", "per cent") if is_relative else ("specific", "per cent or g/kg")
    # A spectral model's ripples are below zero, and in the coldest air a relative one is anything.
    refuse(f"the {kind} humidity is negative", values < (-0.3 if is_relative else -2e-3))
    refuse(
        f"the {kind} humidity seems to be in {unit}: say so with {_OPTION}. It is too large",
        (values > 2) & (temperature > 240) if is_relative else values > 0.1,
    )
    values = np.maximum(values, 0)
    if is_relative:
        values *= _over_ice(temperature) if is_over_ice(first.field) else 1
        values[:] = _from_relative(values, pressure, temperature, planet)
    elif first.field.text("standard_name") == "humidity_mixing_ratio":
        values /= 1 + values
    return faded(*nearest_valid("humidity", levels[:, None, None], values))


def check_enough(humidity: Quantity, temperature: Quantity, planet: Planet) -> None:
    """Refuse a kg/kg that is labelled g/kg, or a fraction that is labelled per cent."""
    unit, lowest = humidity.pieces[0].unit, humidity.levels[0]
    relative = humidity.read([lowest])
    if unit.name != "%":
        warmth = temperature.read(temperature.levels[:1]).clip(100)  # a colder one is refused later
        relative /= _from_relative(1.0, lowest, warmth, planet)
    if 0 < (most := np.nan_to_num(relative).max()) < 2 * unit.factor < 2:
        raise InputError(
            f"in its units, {unit.name}, the humidity at {lowest / 100:g} hPa is nowhere above "
            f"{100 * most:.2g} % of saturation, so it seems to be "
            f"{'a fraction' if unit.name == '%' else 'in kg/kg'}. Say which it is with {_OPTION}"
        )


def implied_virtual_factor(pressures: np.ndarray, fields: np.ndarray, planet: Planet) -> np.ndarray:
    """The virtual temperature over the true one, from how far apart the levels are.

    Only as much thickness is put down to vapour as the air of the lower atmosphere could hold.
    """
    (geopotential, temperature), logarithms = fields, -np.log(pressures)
    dry = dry_thickness(pressures[:, None, None], temperature, planet)
    excess = np.diff(geopotential, axis=0) - dry
    share = np.empty_like(temperature)
    for level, here in enumerate(logarithms):
        first = max(np.searchsorted(logarithms, here - _REACH) - 1, 0)
        layers = slice(first, np.searchsorted(logarithms, here + _REACH))
        share[level] = sum(excess[layers]) / sum(dry[layers])
    most = np.minimum(_from_relative(2.0, pressures[:, None, None], temperature, planet), 0.05)
    most[pressures < pressures[0] / 5] = 0
    limit = virtual_factor(most, planet) - 1
    share = share.clip(np.minimum(limit, 0), np.maximum(limit, 0))
    return 1 + share * (np.abs(share) / _UNRESOLVED - 1).clip(0, 1)


def faded(pressure_ratio: np.ndarray, humidity: np.ndarray) -> np.ndarray:
    """The humidity where the pressure is this many times that of the nearest value: p³ above."""
    return np.maximum(humidity, 0) * np.minimum(pressure_ratio, 1) ** 3


def virtual_factor(humidity: np.ndarray, planet: Planet) -> np.ndarray:
    """The virtual temperature over the true one."""
    return 1 + (1 / water.weight_ratio(planet) - 1) * humidity


def _from_relative(share: Values, pressure: Values, temperature: Values, planet: Planet) -> Values:
    """The specific humidity whose vapour has this share of the saturation pressure."""
    vapour = water.mixing_ratio(share * water.saturation_pressure(temperature), pressure, planet)
    return vapour / (1 + vapour)


def _over_ice(temperature: np.ndarray) -> np.ndarray:
    """The saturation pressure of the IFS's mixed phase, over that of water."""
    freezing = water.TRIPLE_POINT
    ice = np.exp(_HEAT_OF_FUSION / water.VAPOUR_GAS_CONSTANT * (1 / freezing - 1 / temperature))
    liquid = (1 + (temperature - freezing) / _MIXED_PHASE).clip(0, 1) ** 2
    return liquid + (1 - liquid) * ice
