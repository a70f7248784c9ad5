"""Colour scales: round contour values, and white where a field is at rest."""

from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator

from dyncore.diagnostics.quantities import GEOMETRY, find
from dyncore.figures import EddyFlux, FieldPanel, Streamfunction, TransformedMean
from dyncore.settings.errors import InputError
from dyncore.settings.suggestions import nearest

_BANDS = 20
_ROUND_OFF = 1e-6  # of one band


class Scale(NamedTuple):
    """Contour values, and a colour for each band: those beyond the ends too, if it extends."""

    contours: np.ndarray
    colours: np.ndarray
    extend: str
    speed: float  # of the wind, in m/s, whose arrow reaches to the next arrow

    @property
    def is_stretched(self) -> bool:
        """Whether the bands differ too much in width to be drawn to scale."""
        return bool(np.diff(self.contours).max() > 10 * np.diff(self.contours).min())

    @property
    def ticks(self) -> np.ndarray:
        """The values to label: up to nine round ones, if the contours are evenly spaced."""
        if self.is_stretched:
            return self.contours[:: 1 + (self.contours.size - 1) // 18]
        if self.contours.size == 2:  # a uniform field's value is in the middle
            return np.linspace(self.contours[0], self.contours[1], 3)
        step = np.diff(self.contours).min()
        counts = self.contours / step
        if np.allclose(counts, counts.round(), 0, 1e-3) and np.ptp(counts) < counts.size + 0.5:
            every = np.arange(counts[0].round(), counts[-1] + 0.5)
            for multiple in (1, 2, 4, 10):
                if np.sum(every % multiple == 0) <= 9:
                    return step * every[every % multiple == 0]
        return self.contours[:: 1 + (self.contours.size - 1) // 9]

    def limited(self, values: np.ndarray) -> np.ndarray:
        """The values, kept off the ends of the scale, where round-off would leave holes."""
        margin = _ROUND_OFF * np.diff(self.contours).min()
        least = -np.inf if self.extend in ("min", "both") else self.contours[0] + margin
        greatest = np.inf if self.extend in ("max", "both") else self.contours[-1] - margin
        return values.clip(least, greatest)


def sample(values: np.ndarray) -> list[float]:
    """A few numbers with the same range and spread as the values that are present."""
    present = values[np.isfinite(values)]
    return list(np.quantile(present, np.linspace(0, 1, 201))) if present.size else []


def _round_speed(speeds: list[float]) -> float:
    """A round value near the greatest."""
    greatest = max(speeds, default=0) or 1.0
    steps = 10 ** np.floor(np.log10(greatest)) * np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
    return float(steps[np.abs(steps - 0.8 * greatest).argmin()])


def scale_for(panel: FieldPanel, values: np.ndarray, speeds: list[float], of_runs: bool) -> Scale:
    """What a panel leaves open is chosen to suit the values, perhaps a difference `of_runs`."""
    is_flux = isinstance(panel, EddyFlux | Streamfunction | TransformedMean)
    is_variance = isinstance(panel, EddyFlux) and panel.variable == panel.other
    departure = bool(panel.minus) or of_runs or (is_flux and not is_variance)
    own = None if is_flux else find(panel.variable) or GEOMETRY.get(panel.variable)
    values = values if values.size else np.zeros(1)
    least, greatest = values.min(), values.max()
    automatic, background = _contours(values, departure)
    if isinstance(panel, TransformedMean) and values.any():
        automatic = _decades(values)
    contours = np.array(panel.contours) if panel.contours else automatic
    margin = _ROUND_OFF * np.diff(contours).min()
    under, over = bool(least < contours[0] - margin), bool(greatest > contours[-1] + margin)
    edges = np.r_[[-np.inf] * under, contours, [np.inf] * over]

    both_signs = min(-least, greatest) > 0.2 * max(-least, greatest)
    signed = both_signs or departure or (own is not None and own.signed)
    keeps_colours = panel.colours or is_variance or panel.variable in GEOMETRY
    centre = 0.0 if signed else None if keeps_colours else background
    if centre is None:
        name = own.colours if own else "YlOrRd" if is_variance else "viridis"
        places = np.linspace(0.03, 0.97, edges.size - 1)
    else:
        name = own.colours if own and own.signed else "RdBu_r"
        places = _either_side(edges, centre, margin)
    if (name := panel.colours or name) not in matplotlib.colormaps:
        hint = nearest(name, matplotlib.colormaps)
        raise InputError(f"Matplotlib has no colour map {name!r}{hint}")
    extend = ("neither", "min", "max", "both")[under + 2 * over]
    return Scale(contours, matplotlib.colormaps[name](places), extend, _round_speed(speeds))


def _contours(values: np.ndarray, departure: bool) -> tuple[np.ndarray, float | None]:
    """Round contours that span the values, and the background value if much of them have one."""
    least, greatest, typical = values.min(), values.max(), float(np.median(values))
    if greatest - least <= 1e-11 * abs(typical):
        return typical + np.array([-1, 1]) * (1e-3 * abs(typical) or 1), typical
    locator = MaxNLocator(_BANDS, steps=[1, 2, 2.5, 5, 10])
    magnitude = 10 ** np.floor(np.log10(greatest - least))  # the locator gives up on tiny values
    ticks = magnitude * np.array(locator.tick_values(least / magnitude, greatest / magnitude))
    step = ticks[1] - ticks[0]
    slack = _ROUND_OFF * step
    contours = ticks[(ticks + step > least + slack) & (ticks - step < greatest - slack)]
    if departure:
        typical = 0.0
    elif np.mean(np.abs(values - typical) < step / 4) < 0.4:
        return contours, None
    # A contour at the value of an undisturbed background would trace its noise.
    keep = np.abs(contours - typical) >= step / 4
    keep[[0, -1]] = True
    return contours[keep], typical


def _decades(values: np.ndarray) -> np.ndarray:
    """Contours at 1, 3, 10, 30 and so on, of both signs, for what falls off greatly with height."""
    large = np.quantile(np.abs(values[values != 0]), 0.98)
    steps = 10 ** np.floor(np.log10(large)) * np.outer(10.0 ** np.arange(-4, 1), [1, 3]).ravel()
    steps = steps[steps <= large][-7:]
    return np.r_[-steps[::-1], steps]


def _either_side(edges: np.ndarray, centre: float, margin: float) -> np.ndarray:
    """Each band's place in a diverging colour map, by how many bands it lies from the centre."""
    below, above = edges[1:] <= centre + margin, edges[:-1] >= centre - margin
    away = np.cumsum(above) - np.cumsum(below[::-1])[::-1] * 1.0
    if (below | above).all():  # the centre is a contour, or lies beyond them all
        away -= np.sign(away) * (0.5 if below.any() and above.any() else 1)
    return 0.5 + 0.48 * np.sign(away) * (np.abs(away) / max(np.abs(away).max(), 1)) ** 0.75
