"""The files that a case's parameters name: where they are, and whether they still hold the same.

A parameter may name a file, a folder, a pattern, or a list of these. Call all this on one rank.
"""

import glob
import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path, PurePath
from typing import Any

from dyncore.run.experiment import Experiment
from dyncore.run.settings import Settings, own_names, plain
from dyncore.settings.errors import InputError

_PATH_WORDS = {"file", "files", "path", "paths", "dir", "directory", "folder"}


def whole_paths(case: Experiment, settings: Settings, run: Path) -> dict[str, Any]:
    """The parameters that name files, with their paths made absolute."""
    found: dict[str, Any] = {}
    for item in fields(case.parameters):
        value = getattr(settings.parameters, item.name)
        if not item.metadata.get("choices") and _names_files(item.name, value, run):
            paths = [os.path.abspath(part) for part in _parts(value)]
            found[item.name] = paths if isinstance(value, list | tuple) else ",".join(paths)
    return found


def checksum(value: Any) -> str:
    """The SHA-256 of the SHA-256 of each file in turn. Their names do not count."""
    total = hashlib.sha256()
    for part in _parts(value):
        for path in sorted(_files(part)):
            with path.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def exists(value: Any) -> bool:
    """Whether each of a value's paths leads to a file at least."""
    parts = _parts(value)
    return bool(parts) and all(any(_files(part)) for part in parts)


def found_again(
    case: Experiment, changes: Mapping[str, Any], header: dict[str, Any], run: Path
) -> dict[str, Any]:
    """New values for the stored parameters whose files are now reached by another path."""
    moved: dict[str, Any] = {}
    if header["settings"].get("case") != case.name:
        return moved
    for name in own_names(case) & header["settings"].keys():
        value, whole = header["settings"][name], header.get("files", {}).get(name)
        expected = header.get("file_checksums", {}).get(name)
        # The first release kept no list of its files, so there the look of the value decides.
        if not whole and ("file_checksums" in header or not _looks_like_path(value)):
            continue
        if name in changes and plain(changes[name]) != value:
            if _stands_for(name, changes[name], whole or value, expected):
                moved[name] = changes[name]
            continue
        may_guess = expected is not None or name in case.unchecked_files
        places = [*filter(exists, (whole, *_nearby(whole or value, value, run, may_guess), value))]
        places = places if whole or not exists(value) else [value]
        if expected and len({_resolved(place) for place in places}) > 1:
            places = next(([place] for place in places if checksum(place) == expected), places)
        if places and _resolved(places[0]) != _resolved(value):
            moved[name] = places[0]
    return moved


def check_present(settings: Settings, checksums: Mapping[str, str]) -> None:
    """Refuse to go on without a file that a run began with."""
    for name in checksums:
        if not exists(value := getattr(settings.parameters, name)):
            raise InputError(
                f"the run read {name}={value}, which is not there now. "
                f"Give its new path with --set {name}=PATH"
            )


def check_unchanged(settings: Settings, checksums: Mapping[str, str]) -> None:
    """Refuse other content than a run began with."""
    for name, expected in checksums.items():
        if checksum(value := getattr(settings.parameters, name)) != expected:
            raise InputError(
                f"{name}={value} does not hold what the run began with. Put that back, or give "
                f"its new path with --set {name}=PATH. To go on with the new content, start a "
                f"new run with --start-from and --set {name}={value}. If it makes only the ground "
                f"or the start, add {name} to the case's unchecked_files"
            )


def _stands_for(name: str, new: Any, old: Any, expected: str | None) -> bool:
    """Whether a typed path can be the stored one's successor. The checkpoint holds the ground."""
    if not exists(new):
        return False
    if "orography" in name or not exists(old) or _resolved(new) == _resolved(old):
        return True
    return checksum(new) == (expected or checksum(old))


def _nearby(whole: Any, typed: Any, run: Path, may_guess: bool) -> Iterator[str]:
    """Places in and above the run folder whose paths end alike, for a project that has moved.

    Unless something else will vouch for the file, its name alone is not enough: its folder's name
    must agree too, or all of the path as it was typed.
    """
    if not isinstance(whole, str):
        return
    names, run = Path(whole).relative_to(Path(whole).anchor).parts, run.resolve()
    tails = [Path(*names[start:]) for start in range(len(names))]
    tails = [tail for tail in tails if may_guess or len(tail.parts) > 1 or tail == Path(typed)]
    for above in run, *run.parents:
        yield from (str(above / tail) for tail in tails if not run.is_relative_to(above / tail))


def _names_files(name: str, value: Any, run: Path) -> bool:
    """A bare word may be a folder's name by chance, and a folder may be where the run writes."""
    is_path = isinstance(value, PurePath) or bool(_PATH_WORDS & set(name.split("_")))
    return all(
        os.path.isfile(part)
        or ((is_path or _looks_like_path(part)) and not run.resolve().is_relative_to(real))
        for part, real in zip(_parts(value), _resolved(value), strict=True)
    ) and exists(value)


def _looks_like_path(value: Any) -> bool:
    return isinstance(value, str) and bool(Path(value).suffix or os.sep in value)


def _parts(value: Any) -> list[str]:
    """The paths in a value, if it has any. A file's own name may hold a comma."""
    if isinstance(value, list | tuple):
        return [part for each in value for part in _parts(each)]
    if not isinstance(value, str | PurePath):
        return []
    if os.path.exists(path := os.path.expanduser(value)):
        return [path]
    return [os.path.expanduser(part.strip()) for part in str(value).split(",") if part.strip()]


def _resolved(value: Any) -> tuple[str, ...]:
    return tuple(map(os.path.realpath, _parts(value)))


def _files(part: str) -> Iterator[Path]:
    """The readable files of a path or a pattern. Hidden files in a folder are passed over."""
    for match in [part] if os.path.exists(part) else glob.iglob(part, recursive=True):
        inside = glob.iglob(os.path.join(glob.escape(match), "**"), recursive=True)
        for path in inside if os.path.isdir(match) else [match]:
            if os.path.isfile(path) and os.access(path, os.R_OK):
                yield Path(path)
