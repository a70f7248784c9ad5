"""The time step of a run that is given none."""

import math

from dyncore.settings.planet import Planet

#: Beyond this many radians of the planet's rotation in a step, the solver's work grows quickly.
LONGEST_TURN = 1.6
#: The paper's ratio of mesh spacing to time step, in m/s.
PAPER_SPEED = 115.8
#: Winds reach this share of the speed of sound on any planet, as they do on the Earth.
_USUAL_MACH = 0.3
#: A step allows for winds this much faster than the start's.
_WIND_MARGIN = 1.5
_HOUR = 3600.0
#: A time this close below a step, in steps, counts as reached: 0.1 + 0.2 must not cost a step.
SLACK = 1e-6


def mesh_spacing(n: int, planet: Planet) -> float:
    """The width of a column on the equator of the mesh Cn."""
    return math.pi * planet.radius / (2 * n)


def step_for_wind(n: int, planet: Planet, wind: float) -> float:
    """The longest step for a start with this fastest wind."""
    return mesh_spacing(n, planet) / (_WIND_MARGIN * wind) if wind else math.inf


def longest_step(
    n: int, planet: Planet, wind: float = 0.0, temperature: float = 0.0, is_forced: bool = False
) -> float:
    """For a start with this fastest wind and highest temperature.

    Physics and forcing act once in a step, and often on time scales of a few hours.
    """
    sound = math.sqrt(planet.gas_constant * temperature / (1 - planet.kappa))
    return min(
        mesh_spacing(n, planet) / max(PAPER_SPEED, _USUAL_MACH * sound),
        step_for_wind(n, planet, wind),
        LONGEST_TURN / abs(planet.rotation_rate) if planet.rotation_rate else math.inf,
        _HOUR if is_forced else math.inf,
    )


def round_step(longest: float) -> float:
    """With no output interval to go by, a step divides six hours, and a short one divides one."""
    return dividing(_HOUR if longest < _HOUR / 3 else 6 * _HOUR, longest)


def dividing(interval: float, longest: float) -> float:
    """The longest step that divides the interval; a little shorter if that makes whole seconds."""
    fewest = max(1, math.ceil(interval / longest - SLACK))
    counts = range(fewest, fewest + min(fewest // 5, 1000) + 1)
    return interval / next((count for count in counts if interval % count == 0), fewest)
