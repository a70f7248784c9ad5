"""Columns on pressure levels, continued hydrostatically below the ground and above their top.

Levels run upward along the first axis. The vertical coordinate is the geopotential, in which both
laws of gravity are alike.
"""

import numpy as np

from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet

#: Downward the air warms at this share of the adiabatic rate: 6.5 K/km on the Earth.
_LAPSE_SHARE = 2 / 3
#: Above the top, contrasts of temperature fade by 1/e in this share of a scale height.
_FADING_DEPTH = 0.5


class UnusableColumn(InputError):
    """`column` is the first of them."""

    def __init__(self, message: str, columns: np.ndarray | np.bool_) -> None:
        super().__init__(message)
        self.column = np.unravel_index(columns.argmax(), columns.shape)


def fill_air(
    pressures: np.ndarray, geopotential: np.ndarray, temperature: np.ndarray, planet: Planet
) -> None:
    """Replace the NaN at either end of each column, and check that the rest can be air."""
    nearest = nearest_valid("temperature or height", pressures, geopotential + temperature)
    gas, power = planet.gas_constant, _LAPSE_SHARE * planet.kappa
    for level, pressure in enumerate(pressures):
        gaps = nearest[level] != level
        source = (nearest[level][gaps], *np.nonzero(gaps))
        ratio, known = pressure / pressures[source[0]], temperature[source]
        warmed = known * np.maximum(ratio, 1) ** power
        rise = np.where(ratio > 1, (known - warmed) / power, -known * np.log(ratio))
        geopotential[level][gaps] = geopotential[source] + gas * rise
        temperature[level][gaps] = warmed

    thickness = np.diff(geopotential, axis=0)
    hydrostatic = dry_thickness(pressures.astype("f4")[:, None, None], temperature, planet).sum(0)
    if not 0.8 < (ratio := np.median(thickness.sum(axis=0) / hydrostatic)) < 1.25:
        raise InputError(
            f"its levels are {ratio:.3g} times as far apart as its temperature allows in a gas "
            f"with the constant {gas:g} J/kg/K. The units of the height or the temperature seem "
            "to be wrong, or else the planet"
        )
    if (folded := (thickness <= 0).any(axis=0)).any():
        raise UnusableColumn("the height does not rise from each level to the next", folded)


def dry_thickness(pressures: np.ndarray, temperature: np.ndarray, planet: Planet) -> np.ndarray:
    """The geopotential between each two levels, if the temperature is linear in it."""
    lower, upper = temperature[:-1], temperature[1:]
    mean = (lower + upper) / 6 + 2 / 3 * np.sqrt(lower * upper)  # the logarithmic one, nearly
    return planet.gas_constant * mean * np.log(pressures[:-1] / pressures[1:])


def above_the_ground(
    pressure: np.ndarray, temperature: np.ndarray, surface_pressure: np.ndarray, planet: Planet
) -> np.ndarray:
    """The hydrostatic geopotential of each level, less the ground's. NaN stays where it is."""
    nearest = nearest_valid("temperature", pressure[:, 0, 0], temperature)
    known, there = (
        np.take_along_axis(each, nearest, 0) for each in np.broadcast_arrays(temperature, pressure)
    )
    whole = known * np.maximum(pressure / there, 1) ** (_LAPSE_SHARE * planet.kappa)
    rise = np.insert(np.cumsum(dry_thickness(pressure, whole, planet), axis=0), 0, 0, axis=0)
    ground = at_pressure(surface_pressure, pressure, [rise, whole], planet)[0]
    return (rise - ground + 0 * temperature).astype(np.float32)


def at_pressure(
    target: np.ndarray | float, pressure: np.ndarray, fields: list[np.ndarray], planet: Planet
) -> list[np.ndarray]:
    """The geopotential, the temperature and any other fields at one pressure in each column."""
    pressure = np.broadcast_to(pressure, fields[0].shape)
    lower = (pressure[1:-1] >= target).sum(axis=0)
    pairs = [
        np.take_along_axis(each, np.stack([lower, lower + 1]), 0) for each in (pressure, *fields)
    ]
    (start, end), _, (first, last) = pairs[:3]
    way = (np.log(start / target) / np.log(start / end)).clip(0, 1)
    way *= (2 * first + way * (last - first)) / (first + last)  # in the geopotential, not in ln p
    found = [below + way * (above - below) for below, above in pairs[1:]]
    power = _LAPSE_SHARE * planet.kappa
    warming = found[1] * (np.maximum(target / start, 1) ** power - 1)
    return [found[0] - planet.gas_constant * warming / power, found[1] + warming, *found[2:]]


def follows_the_ground(
    level: np.ndarray, ground: np.ndarray | None, depth: np.ndarray | None
) -> bool:
    """Whether a level lies at one height above the ground, rather than at one pressure.

    All are maps in scale heights: of the level, the ground, and ln of the surface pressure.
    """
    if ground is not None and depth is not None:
        as_terrain, as_pressure = level - ground, level - ground - depth
    elif ground is not None and (level > ground).all():
        as_terrain, as_pressure = level - ground, level
    elif depth is not None:
        as_terrain, as_pressure = level + depth, level
    else:
        return False
    # The margin, about a metre, is for rounding.
    return bool(np.nanstd(as_terrain) + 1e-4 < 0.5 * np.nanstd(as_pressure))


def fill_wind(pressures: np.ndarray, u: np.ndarray, v: np.ndarray) -> None:
    """Replace the NaN at either end of each column by the nearest wind."""
    nearest = nearest_valid("wind", pressures, u + v)
    for component in u, v:
        component[:] = np.take_along_axis(component, nearest, axis=0)


def at_geopotential(
    target: np.ndarray,
    column: np.ndarray,
    pressures: np.ndarray,
    fields: np.ndarray,
    planet: Planet,
    upper_temperature: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The pressure and the other fields at points, each with its geopotential and column.

    `fields` is (column, field, level): the geopotential, the temperature, and then any that stay
    constant beyond the ends. The result lacks the first.
    """
    gas, logarithms = planet.gas_constant, np.log(pressures)
    lower = np.zeros(target.shape, int)
    for level in range(1, len(pressures) - 1):
        lower += fields[column, 0, level] <= target
    below, above = fields[column, :, lower].T, fields[column, :, lower + 1].T
    thickness = above[0] - below[0]
    way = ((target - below[0]) / thickness).clip(0, 1)
    values = below + way * (above - below)
    # A cubic, whose slope on each level is the hydrostatic one.
    step = logarithms[lower + 1] - logarithms[lower]
    bend_below, bend_above = (-thickness / (gas * end[1]) - step for end in (below, above))
    logarithm = logarithms[lower] + way * step
    logarithm += way * (1 - way) * ((1 - way) * bend_below - way * bend_above)

    beyond, temperature = target - values[0], values[1]
    warmed = temperature - _LAPSE_SHARE * np.minimum(beyond, 0) / planet.heat_capacity
    logarithm += np.log(warmed / temperature) / (_LAPSE_SHARE * planet.kappa)
    # A wind that is constant with height is in balance only where the temperature is uniform.
    depth, rise = _FADING_DEPTH * gas * upper_temperature, np.maximum(beyond, 0)
    values[1] = upper_temperature + (warmed - upper_temperature) * np.exp(-rise / depth)
    logarithm -= (rise + depth * np.log(values[1] / warmed)) / (gas * upper_temperature)
    return np.exp(logarithm), values[1:]


def nearest_valid(what: str, pressures: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each level, itself or the nearest that has a value."""
    valid = np.isfinite(values)
    first, last = valid.argmax(axis=0), len(valid) - 1 - valid[::-1].argmax(axis=0)
    # No ground on the Earth reaches a quarter of the pressure at sea level.
    if (empty := ~valid.any(axis=0) | (pressures[first] < pressures[0] / 4)).any():
        raise UnusableColumn(f"the {what} is missing far above any ground", empty)
    if (holed := valid.sum(axis=0) != last - first + 1).any():
        raise UnusableColumn(f"the {what} is missing between two levels that have it", holed)
    return np.arange(len(valid), dtype="i2")[:, None, None].clip(
        first.astype("i2"), last.astype("i2")
    )
