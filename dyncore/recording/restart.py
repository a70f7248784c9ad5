"""Giving a model the state of a checkpoint, to resume that run or to start another. Collective."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from dyncore.dynamics import origin
from dyncore.dynamics.gas import GAS
from dyncore.files.blocks import Blocks
from dyncore.files.checkpoint import Checkpoint
from dyncore.files.source import RecordedModel
from dyncore.settings.output import check_same
from dyncore.settings.run import stored_value


def resume_from(model: RecordedModel, checkpoint: Checkpoint) -> None:
    """Take up the checkpoint's state, clock and date."""
    state = checkpoint.take("state", Blocks(model.mesh.comm, model.mesh.column_ids))
    check_same(_optional(state) ^ _optional(model.snapshot()), "the checkpoint")
    model.restore(state, checkpoint.header["steps"])
    model.start_date = checkpoint.start_date


def start_from(model: RecordedModel, checkpoint: Checkpoint) -> list[str]:
    """Make the checkpoint's state, at its date, the model's time zero. Returns notes on it."""
    state = checkpoint.take("state", Blocks(model.mesh.comm, model.mesh.column_ids))
    checkpoint.arrays.clear()  # the other run's time means
    stored, own, notes = _optional(state), _optional(model.snapshot()), []
    if new := sorted(own - stored):
        notes.append(f"that state has no {', '.join(new)}: the case's own start is used")
    if dropped := sorted(stored - own):
        kind = "tracer " * all(f"tracer/{name}" in state for name in dropped)
        notes.append(f"the case has no {kind}{', '.join(dropped)}, which is left behind")
    if "water vapour" in stored ^ own:
        notes.append("the air keeps its pressure and weight, so its temperature changes")
    # What has been put in since step 0 belongs to the other run.
    state = {name: values for name, values in state.items() if not name.startswith("budget/")}
    settings, planet = checkpoint.header["settings"], model.mesh.planet
    gas = {name: stored_value(settings, f"planet.{name}") for name in GAS}
    if other := [name for name in GAS if gas[name] != getattr(planet, name)]:
        state[origin.GAS_ARRAY] = np.array(list(gas.values()))
        factor = gas["gas_constant"] / planet.gas_constant
        change = "stays too" if factor == 1 else f"is multiplied by {factor:.6g}"
        notes.append(
            f"that state had another {' and '.join(other)}. It keeps its pressure, density "
            f"and wind, and its temperature {change}"
        )
    model.restore(state, 0)
    date, seconds = (
        checkpoint.start_date,
        checkpoint.header["steps"] * stored_value(settings, "run.dt"),
    )
    model.start_date = date and date + timedelta(seconds=seconds)
    return notes


def _optional(state: Mapping[str, np.ndarray]) -> set[str]:
    """The names of what only some models have."""
    names = {name.partition("/")[2] for name in state if name.startswith(("tracer/", "physics/"))}
    return names | {"water vapour"} if "water/vapour" in state else names
