"""What a new run does otherwise than was typed, and what was typed to no effect."""

from collections.abc import Mapping
from typing import Any

from dyncore.run.experiment import Setup
from dyncore.run.settings import Defaults, Settings, own_names, steps_to, steps_within
from dyncore.settings.durations import format_duration
from dyncore.settings.errors import InputError


def on_new_run(
    case: Defaults, changes: Mapping[str, Any], settings: Settings, setup: Setup
) -> list[str]:
    """Notes for the user."""
    typed = changes.keys() - own_names(case)
    if "mean_products" in typed and settings.mean_products and settings.means_from is None:
        raise InputError("mean_products needs time means, but means_from is never")
    notes = _rounded_times(typed, settings)
    if settings.means_from == 0 and "mean_products" in typed and "means_from" not in typed:
        notes.append("mean_products are averaged from time zero; means_from sets a later time")
    for names, reason in _idle(settings, setup):
        if idle := [name for name in names if name in typed]:
            notes.append(f"{', '.join(idle)} cannot take effect: {reason}")
    return notes


def _rounded_times(typed: set[str], settings: Settings) -> list[str]:
    dt, notes = settings.dt, []
    step = format_duration(dt)

    def is_between_steps(time: Any) -> bool:
        return isinstance(time, float) and steps_to(time, dt) != steps_within(time, dt)

    if is_between_steps(settings.length):
        end = format_duration(steps_to(settings.length, dt) * dt)
        notes.append(f"the length is no whole number of steps of {step}, so the run ends at {end}")
    for name in ("output_every", "checkpoint_every"):
        if typed & {name, "dt"} and is_between_steps(getattr(settings, name)):
            notes.append(
                f"{name} is no whole number of steps of {step}, so each falls on the next step"
            )
    return notes


def _idle(settings: Settings, setup: Setup) -> list[tuple[list[str], str]]:
    """Settings that nothing in this run looks at, with the reason."""
    scheme, idle = settings.scheme, []
    averages = settings.means_from is not None and settings.means_from < settings.length
    if settings.output_every is None and settings.means_from is None:
        names = ["output_fields", "output_precision"]
        idle.append((names, "output_every and means_from are both never"))
    if settings.means_from is not None and not averages:
        idle.append((["means_from", "mean_products"], "the run ends before it starts averaging"))
    if not setup.tracers:
        idle.append((["limit_tracers"], "the case has no tracers"))
    if not scheme.damping_rate:
        idle.append((["damping_base"], "damping_rate is 0"))
    if not scheme.sponge_rate:
        idle.append((["sponge_base", "sponge_spares_mean"], "sponge_rate is 0"))
    if scheme.diffusion_time == "never":
        idle.append((["diffusion_order"], "diffusion_time is never"))
    return idle
