"""Names, times and angles as they appear in pictures."""

import re

MONITOR = {
    "mass": ("total mass", "kg"),
    "energy": ("total energy", "J"),
    "angular_momentum": ("axial angular momentum", "kg m2 s-1"),
    "energy_input": ("energy put in", "J"),
    "angular_momentum_input": ("angular momentum put in", "kg m2 s-1"),
    "water_mass": ("mass of water", "kg"),
    "fallen_mass": ("water fallen", "kg"),
    "evaporated_mass": ("water evaporated", "kg"),
    "mean_sea_temperature": ("mean temperature of the sea", "K"),
    "mean_net_radiation": ("mean net radiation at the lid", "W m-2"),
    "min_surface_pressure": ("minimum surface pressure", "Pa"),
    "max_wind": ("greatest wind speed", "m s-1"),
    "max_w": ("greatest vertical speed", "m s-1"),
    "courant": ("Courant number", ""),
    "solver_iterations": ("solver iterations", ""),
    "substeps": ("parts that the step was taken in", ""),
    "wall_seconds": ("wall time of a step", "s"),
}


def capitalised(text: str) -> str:
    """With a capital, unless it starts with a symbol such as q1 or w."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]{3}", text) else text


def time_text(seconds: float) -> str:
    if seconds >= 86400 or seconds == 0:
        return f"day {round(seconds / 86400, 3):g}"
    return f"{round(seconds / 3600, 3):g} h" if seconds >= 7200 else f"{seconds:g} s"


def period_text(start: float, end: float) -> str:
    unit, length = time_axis(end)
    start, end = round(start / length, 2), round(end / length, 2)
    return (
        f"mean of days {start:g}–{end:g}" if unit == "days" else f"mean of {start:g}–{end:g} {unit}"
    )


def time_axis(last: float) -> tuple[str, float]:
    """The name and length of the unit that suits a run of this many seconds."""
    return ("days", 86400) if last >= 172800 else ("hours", 3600) if last > 7200 else ("s", 1)


def longitude_text(degrees: float, _position: int | None = None) -> str:
    degrees = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(degrees):g}°{'' if degrees in (0, -180) else 'E' if degrees > 0 else 'W'}"


def latitude_text(degrees: float, _position: int | None = None) -> str:
    degrees = round(degrees, 6)
    return f"{abs(degrees):g}°{'' if degrees == 0 else 'N' if degrees > 0 else 'S'}"
