"""The settings that a run takes from a checkpoint: all to resume, or some to start from it.

Each comes with notes for the user, on whatever is not as stored or as typed. `moved` has the
new paths of files that parameters name.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from dyncore.run import output
from dyncore.run.settings import Defaults, Settings, defaults, own_names, plain, spelt_out
from dyncore.settings.errors import InputError
from dyncore.settings.scheme import Scheme
from dyncore.settings.typed import show_value

#: What a state cannot be moved away from.
_GEOMETRY = ("mesh", "top", "levels", "radius", "geometry")
#: What a state is in balance with.
_BALANCE = ("gravity", "gravity_law", "rotation_rate")
#: What a resumed run may change.
_FREE = ("length", "checkpoint_every", "engine")
#: What a run did before there was a setting for it, whatever its case's default has become.
_SCHEME_BEFORE = {"divergence_time": "never", "retries": 0}
_BEFORE = {
    **_SCHEME_BEFORE,
    "output_fields": output.DEFAULT,
    "output_precision": "double",
    "mean_products": (),
    "conservative": False,
    "initial_balance": "none",
    "sponge_rate": 0.0,
    "geometry": "deep",
    "diffusion_time": "never",
}


def resumed(
    case: Defaults,
    changes: Mapping[str, Any],
    header: dict[str, Any],
    folder: Path,
    moved: dict[str, Any],
) -> tuple[Settings, list[str]]:
    """The stored settings. The command line may repeat them, so that one script serves both."""
    if (name := header["settings"].get("case")) != case.name:
        raise InputError(f"{folder} holds a run of {name}, not of {case.name}")
    own = own_names(case)
    stored = {name: value for name, value in _BEFORE.items() if name not in own}
    stored |= _stored(case, header)
    moved = _stored(case, {"settings": moved})
    case, changes = _with_hidden_scheme(case, header), spelt_out(case, changes)
    for name in case.settings(**{**stored, **changes, **moved}).left_open:
        changes.pop(name, None)  # "auto" has been decided
    settings = case.settings(**{**stored, **changes, **moved})
    fixed = [name for name in defaults(case) if name not in _FREE or name in own]
    if difference := _difference(settings, case.settings(**{**stored, **moved}), fixed):
        raise InputError(
            f"the run in {folder} has {difference}, and --resume keeps its settings. "
            f"To change them, start a new run with --start-from {folder} and another --out"
        )
    return settings, _notes_on(moved, stored)


def branched(
    case: Defaults,
    changes: Mapping[str, Any],
    header: dict[str, Any],
    path: Path,
    moved: dict[str, Any],
) -> tuple[Settings, list[str]]:
    """The settings of a new run that starts from a checkpoint's state."""
    source, moved = header["settings"], _stored(case, {"settings": moved})
    fixed = [name for name in _GEOMETRY if name not in own_names(case)]
    changes = spelt_out(case, changes)
    if source["case"] == case.name:
        stored = {n: value for n, value in _SCHEME_BEFORE.items() if n not in own_names(case)}
        stored |= _stored(case, header)
        if "alpha" in changes and stored["tau_u"] == stored["alpha"]:
            stored["tau_u"] = Scheme.tau_u  # which follows alpha
        if "mean_products" in changes and stored["means_from"] is None:
            del stored["means_from"]  # products ask for means
    else:
        stored = {name: (_BEFORE | source)[name] for name in fixed}
    settings = case.settings(**{**stored, **moved, **changes})
    if difference := _difference(settings, case.settings(**stored), fixed):
        raise InputError(f"the checkpoint {path} has {difference}. A state cannot change its mesh")
    notes = [f"the state comes from {path}, so no parameter of the initial state acts"]
    asked = settings.as_dict()
    if other := [
        f"{name}={show_value(source[name])}" for name in _BALANCE if asked[name] != source[name]
    ]:
        notes.append(f"that state had {' and '.join(other)}, so it starts out of balance")
    return settings, notes + _notes_on(moved, stored)


def _with_hidden_scheme(case: Defaults, header: dict[str, Any]) -> Defaults:
    """The flat settings lack any of the scheme's that a case's own parameter has the name of."""
    is_checkpoint = "checksums" in header  # and not the summary of a run that took no step
    stored = header.get("scheme", _SCHEME_BEFORE if is_checkpoint else {})
    hidden = {name: stored[name] for name in own_names(case) & stored.keys()}
    return replace(case, scheme=replace(case.scheme, **hidden))


def _stored(case: Defaults, header: dict[str, Any]) -> dict[str, Any]:
    """The settings, with the types back that JSON has taken from the case's own."""
    stored = {name: value for name, value in header["settings"].items() if name != "case"}
    for name in own_names(case) & stored.keys():
        default, value = getattr(case.parameters, name), stored[name]
        if isinstance(value, list) and isinstance(default, tuple | np.ndarray):
            stored[name] = tuple(value) if isinstance(default, tuple) else np.array(value)
        elif isinstance(value, str) and isinstance(default, PurePath):
            stored[name] = Path(value)
    return stored


def _notes_on(moved: dict[str, Any], stored: dict[str, Any]) -> list[str]:
    return [
        f"{name}={value} is taken for the stored {stored[name]}"
        for name, value in sorted(moved.items())
        if value != stored[name]
    ]


def _difference(new: Settings, old: Settings, names: Iterable[str]) -> str:
    asked, stored = plain(new.as_dict()), plain(old.as_dict())
    return " and ".join(
        f"{name}={show_value(stored[name])}, not {show_value(asked[name])}"
        for name in names
        if asked[name] != stored[name]
    )
