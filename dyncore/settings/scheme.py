"""The numerical scheme's parameters."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from dyncore.settings.durations import parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.parameters import Parameters, checked_number, parameter
from dyncore.settings.planet import Planet
from dyncore.settings.suggestions import nearest
from dyncore.settings.time_step import PAPER_SPEED, mesh_spacing
from dyncore.settings.typed import parse_number, show_value

AUTO, NEVER = "auto", "never"
STANDARD, PAPER = "standard", "paper"
#: All that the paper's scheme has otherwise than the standard one.
_PAPER: dict[str, Any] = {
    "conservative": False,
    "alpha": 0.5,
    "clip_theta": False,
    "limit_tracers": False,
    "divergence_time": NEVER,
    "retries": 0,
}
#: The share of the lid's height at which the damping layer and the sponge start.
_BASE = 2 / 3
_LONGEST_DIVERGENCE_TIME = 7200.0


class _FromAlpha(float):
    """A `tau_u` that was not given, and so follows `alpha` through `dataclasses.replace` too."""


@dataclass(frozen=True, kw_only=True)
class Scheme(Parameters):
    """The parameters of the time step. The defaults are the standard scheme, which suits any case.

    `Scheme.paper()` is that of Melvin et al. (2024).
    """

    engine: str = parameter(
        "kernels", "column stencils, or Firedrake's assembly", choices=("kernels", "assembled")
    )
    conservative: bool = parameter(
        True, "move wind and theta with the mass, to keep density positive and close the budgets"
    )
    alpha: float = parameter(0.55, "off-centring in time", at_least=0, at_most=1)
    tau_u: float = parameter(
        _FromAlpha(0.55), "relaxation of the momentum equation; follows alpha", above=0, at_most=2
    )
    tau_rho: float = parameter(1.0, "relaxation of the continuity equation", above=0, at_most=2)
    tau_theta: float = parameter(1.0, "relaxation of the theta equation", above=0, at_most=2)
    outer_iterations: int = parameter(2, "transports per step, n_o", at_least=1)
    inner_iterations: int = parameter(2, "linear solves per transport, n_i", at_least=1)
    solver_rtol: float = parameter(
        0.03, "reduction asked of each block of the step's first residual", above=0, below=1
    )
    clip_theta: bool = parameter(True, "keep transport from making new extrema of theta")
    clip_wind: bool = parameter(False, "the same for the Cartesian components of the wind")
    limit_tracers: bool = parameter(True, "limit tracer fluxes, so that no new extremum arises")
    divergence_time: float | str = parameter(
        AUTO, "e-folding time of the shortest divergent wave, auto or never"
    )
    retries: int = parameter(3, "how often a failed step may be halved", at_least=0, at_most=10)
    density_cap: float = parameter(
        0.0, "largest relative change by the density predictor; 0 for no cap", at_least=0, below=1
    )
    damping_rate: float = parameter(0.0, "damping of vertical motion at the lid", "1/s", at_least=0)
    damping_base: float | str = parameter(
        AUTO, "height in m where the damping layer starts; auto is two thirds of top"
    )
    sponge_rate: float = parameter(
        0.0, "friction on the horizontal wind at the lid", "1/s", at_least=0
    )
    sponge_base: float | str = parameter(AUTO, "the same for that friction")
    sponge_spares_mean: bool = parameter(False, "the sponge leaves the zonal-mean zonal wind alone")
    diffusion_time: float | str = parameter(
        NEVER, "e-folding time of the horizontal wind's shortest wave, or never"
    )
    diffusion_order: int = parameter(4, "2 for the Laplacian, 4 for its square")
    initial_balance: str = parameter(
        "none", "balance each column of the start", choices=("none", "hydrostatic")
    )
    initial_wind: str = parameter(
        "sampled", "how the initial wind enters W2", choices=("sampled", "projected")
    )
    max_courant: float = parameter(50.0, "advective Courant number that fails a step", above=0)

    def __post_init__(self) -> None:
        follows_alpha = isinstance(self.tau_u, _FromAlpha)
        super().__post_init__()
        checked = {
            "tau_u": _FromAlpha(self.alpha or 0.5) if follows_alpha else self.tau_u,
            "divergence_time": _time("divergence_time", self.divergence_time, AUTO, NEVER),
            "diffusion_time": _time("diffusion_time", self.diffusion_time, NEVER),
            "damping_base": _height("damping_base", self.damping_base),
            "sponge_base": _height("sponge_base", self.sponge_base),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.diffusion_order not in (2, 4):
            raise InputError(f"diffusion_order must be 2 or 4, not {self.diffusion_order}")

    @classmethod
    def paper(cls, **changes: Any) -> "Scheme":
        """The paper's scheme: centred, advective, unlimited, unfiltered, and with no retries."""
        return cls(**_PAPER | changes)

    @property
    def name(self) -> str:
        """That of the nearer of the two schemes."""
        return min((STANDARD, PAPER), key=lambda name: len(self._departures(name)))

    def describe(self) -> str:
        """In words, with any departures from the scheme that it is named after."""
        words = "the standard scheme" if self.name == STANDARD else "the paper's scheme"
        changes = ", ".join(f"{n}={show_value(v)}" for n, v in self._departures(self.name).items())
        return f"{words}, with {changes}" if changes else words

    def changes_to(self, other: Any) -> dict[str, Any]:
        """The settings that turn this into a `Scheme`, or into the one of that name.

        A name leaves alone what the two schemes share, such as a lid's damping.
        """
        if isinstance(other, Scheme):
            return asdict(other)
        name = str(other).strip().lower()
        if name not in (STANDARD, PAPER):
            hint = nearest(name, (STANDARD, PAPER))
            raise InputError(f"scheme must be standard or paper, not {other!r}{hint}")
        changes = _defining_values(name)
        if name == self.name == PAPER:  # the paper clips in some experiments
            changes["clip_theta"] = self.clip_theta
        return changes | {"tau_u": Scheme.tau_u}

    def under_lid(self, top: float) -> "Scheme":
        """With both bases in metres."""
        bases = [name for name in ("damping_base", "sponge_base") if getattr(self, name) == AUTO]
        heights: dict[str, Any] = dict.fromkeys(bases, top * _BASE)
        return replace(self, **heights)

    def divergence_seconds(self, n: int, planet: Planet) -> float | None:
        """`divergence_time` on the mesh Cn, or None for never."""
        if self.divergence_time == AUTO:
            return min(_LONGEST_DIVERGENCE_TIME, 2 * mesh_spacing(n, planet) / PAPER_SPEED)
        return None if isinstance(self.divergence_time, str) else self.divergence_time

    def _departures(self, name: str) -> dict[str, Any]:
        own = {setting: getattr(self, setting) for setting in _PAPER}
        return {n: own[n] for n, value in _defining_values(name).items() if own[n] != value}


def _defining_values(name: str) -> dict[str, Any]:
    return dict(_PAPER) if name == PAPER else {each: getattr(Scheme, each) for each in _PAPER}


def _time(name: str, value: Any, *words: str) -> float | str:
    word = NEVER if value is None else str(value).strip().lower()
    if word in words:
        return word
    return checked_number(name, parse_duration(value, name), {"above": 0})


def _height(name: str, value: Any) -> float | str:
    if not isinstance(value, str):
        return checked_number(name, value, {})
    return AUTO if value.strip().lower() == AUTO else parse_number(name, value.strip())
