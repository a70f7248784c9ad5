"""The time step of a run that is given none, and the steps on which times fall."""

import math
from collections.abc import Sized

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


def is_forced(physics: Sized, forcing: object, terms: object) -> bool:
    """Whether a model has any parts of physics, a forcing or terms, which act once in a step."""
    return bool(len(physics) or forcing or terms)


def model_step(
    width: float, planet: Planet, wind: float, temperature: float, forced: bool
) -> float:
    """The default step of a `Model`. The arguments are those of `step_limit`."""
    return step_for_output(step_limit(width, planet, wind, temperature, forced), None, None)


def step_limit(
    width: float, planet: Planet, wind: float = 0.0, temperature: float = 0.0, forced: bool = False
) -> float:
    """The longest step for columns of this width, and a start's highest wind and temperature.

    Physics and forcing act once in a step, and often on time scales of a few hours.
    """
    return min(
        width / max(PAPER_SPEED, _USUAL_MACH * _sound_speed(planet, temperature)),
        wind_limit(width, wind),
        LONGEST_TURN / abs(planet.rotation_rate) if planet.rotation_rate else math.inf,
        _HOUR if forced else math.inf,
    )


def wind_limit(width: float, wind: float) -> float:
    """The longest step for a start with this fastest wind."""
    return width / (_WIND_MARGIN * wind) if wind else math.inf


def scaled_step(step: float, widening: float, own: Planet, planet: Planet) -> float:
    """A case's step on columns that are so many times as wide, and on another planet than its own.

    It keeps the Courant number of sound or lowers it, and allows for a faster rotation.
    """
    scaled = step * widening * min(_sound_speed(own, 1) / _sound_speed(planet, 1), 1)
    turn = max(LONGEST_TURN, abs(own.rotation_rate) * step)
    return min(scaled, turn / abs(planet.rotation_rate)) if planet.rotation_rate else scaled


def step_for_output(
    longest: float, usual: float | None, asked: float | None, own_step: float | None = None
) -> float:
    """A step that divides the case's `usual` output interval and, if it can, the one `asked` for.

    A case's `own_step` is not shortened for its own interval.
    """
    usual = usual if own_step else usual or asked
    if own_step and math.isclose(longest, own_step, rel_tol=1e-14):
        step = own_step
    elif usual:
        step = _dividing(usual, longest)
    elif own_step:
        step = float(f"{longest:.14g}")  # without the rounding errors of its scaling
    else:
        step = _dividing(_HOUR if longest < _HOUR / 3 else 6 * _HOUR, longest)
    if asked and usual and asked.is_integer() and usual.is_integer() and asked % step:
        common = _dividing(math.gcd(int(asked), int(usual)), step)
        if common >= longest / 2:
            return common
    return step


def time_after(steps: float, dt: float) -> float:
    """In seconds, without the product's rounding error: 90 steps of 0.7 s end at 63 s."""
    return float(f"{steps * dt:.15g}")


def steps_to(time: float, dt: float) -> int:
    """The first step at or after a time."""
    return math.ceil(time / dt - SLACK)


def steps_within(time: float, dt: float) -> int:
    """The last step at or before a time."""
    return math.floor(time / dt + SLACK)


def is_due(step: int, dt: float, interval: float | str | None) -> bool:
    """Whether this is the first step at or after some multiple of the interval."""
    if interval is None or isinstance(interval, str):
        return False
    if interval <= dt:
        return True
    before, now = (math.floor((each + SLACK) * dt / interval) for each in (step - 1, step))
    return now > before


def _sound_speed(planet: Planet, temperature: float) -> float:
    return math.sqrt(planet.gas_constant * temperature / (1 - planet.kappa))


def _dividing(interval: float, longest: float) -> float:
    """The longest step that divides the interval; a little shorter if that makes whole seconds."""
    fewest = max(1, steps_to(interval, longest))
    counts = range(fewest, fewest + min(fewest // 5, 1000) + 1)
    return interval / next((count for count in counts if interval % count == 0), fewest)
