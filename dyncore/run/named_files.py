"""The files that a case's parameters name: where they are, and whether they still hold the same.

A parameter may name a file, a folder, a pattern, or a list of these. None of this is collective.
"""

import glob
import hashlib
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from dyncore.run.experiment import Experiment
from dyncore.settings.errors import InputError
from dyncore.settings.inheritance import Header, is_run_of
from dyncore.settings.parameters import declared
from dyncore.settings.run import Settings, plain

_PATH_WORDS = {"file", "files", "path", "paths", "dir", "directory", "folder"}
Paths = dict[str, str | list[str]]


@dataclass(frozen=True)
class StoredFiles:
    """What an earlier job stored of each file: its path as typed and in full, and any checksum."""

    typed: Paths = field(default_factory=dict)
    whole: Paths = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)

    def moved(self, changes: Mapping[str, object]) -> dict[str, object]:
        """New values for the parameters whose files are now reached by another path.

        That is the stored whole path, as from another directory, or one that the user gives.
        """
        moved: dict[str, object] = {}
        for name, typed in self.typed.items():
            whole, expected = self.whole.get(name, typed), self.checksums.get(name)
            if name in changes and plain(changes[name]) != typed:
                if _stands_for(name, changes[name], whole, expected):
                    moved[name] = changes[name]
            elif _exists(whole) and _resolved(whole) != _resolved(typed):
                if not expected or _checksum(whole) == expected or _checksum(typed) != expected:
                    moved[name] = whole
        return moved

    def check_present(self, settings: Settings) -> None:
        """Refuse to go on without a file that the run began with."""
        _check_present(settings, self.whole)

    def check_unchanged(self, settings: Settings) -> None:
        """Refuse other content than the run began with."""
        _check_present(settings, self.checksums)
        for name, expected in self.checksums.items():
            if _checksum(value := getattr(settings.parameters, name)) != expected:
                raise InputError(
                    f"{name}={value} does not hold what the run began with. Put that back, or give "
                    f"its new path with --set {name}=PATH. To go on with the new content, start a "
                    f"new run with --start-from and --set {name}={value}. If it makes only the "
                    f"ground or the start, add {name} to the case's unchecked_files"
                )


def whole_paths(settings: Settings, run: Path) -> Paths:
    """The parameters that name files, with their paths made absolute. The run writes in `run`."""
    paths: Paths = {}
    for name, setting in declared(settings.parameters).items():
        value = getattr(settings.parameters, name)
        if not setting.choices and _names_files(name, value, run):
            whole = [os.path.abspath(part) for part in _parts(value)]
            paths[name] = whole if isinstance(value, list | tuple) else ",".join(whole)
    return paths


def checksums_of(case: Experiment, paths: Paths) -> dict[str, str]:
    """Those of the files that must not change while a run lasts."""
    return {name: _checksum(paths[name]) for name in paths if name not in case.unchecked_files}


def stored_files(case: Experiment, header: Header, without: Collection[str] = ()) -> StoredFiles:
    """Those in a checkpoint's header, if it is of this case. It reads no file."""
    if not is_run_of(case, header):
        return StoredFiles()
    whole, checksums = header["files"], header["file_checksums"]
    names = declared(case.parameters).keys() & header["settings"].keys() - set(without)
    stored = {name: header["settings"][name] for name in sorted(names)}
    # The first release kept no list of its files, so there the look of a value decides.
    typed = {
        name: value
        for name, value in stored.items()
        if name in whole or (checksums is None and _looks_like_path(value))
    }
    checked = typed.keys() - set(case.unchecked_files)
    return StoredFiles(
        typed,
        {name: paths for name, paths in whole.items() if name in typed},
        {name: checksum for name, checksum in (checksums or {}).items() if name in checked},
    )


def _check_present(settings: Settings, names: Collection[str]) -> None:
    values = {name: getattr(settings.parameters, name) for name in names}
    if missing := [
        f"the run read {name}={value}, which is not there now. "
        f"Give its new path with --set {name}=PATH"
        for name, value in values.items()
        if not _exists(value)
    ]:
        raise InputError(". Also, ".join(missing))


def _checksum(value: object) -> str:
    """The SHA-256 of the SHA-256 of each file in turn. Their names do not count."""
    total = hashlib.sha256()
    for part in _parts(value):
        for path in sorted(_files(part)):
            with path.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _exists(value: object) -> bool:
    """Whether each of a value's paths leads to a file at least."""
    parts = _parts(value)
    return bool(parts) and all(any(_files(part)) for part in parts)


def _stands_for(name: str, new: object, old: object, expected: str | None) -> bool:
    """Whether a typed path can be the stored one's successor. The checkpoint holds the ground."""
    if not _exists(new):
        return False
    if "orography" in name or not _exists(old) or _resolved(new) == _resolved(old):
        return True
    return _checksum(new) == (expected or _checksum(old))


def _names_files(name: str, value: object, run: Path) -> bool:
    """A bare word may be a folder's name by chance, and a folder may be where the run writes."""
    is_path = isinstance(value, PurePath) or bool(_PATH_WORDS & set(name.split("_")))
    return all(
        os.path.isfile(part)
        or ((is_path or _looks_like_path(part)) and not run.resolve().is_relative_to(real))
        for part, real in zip(_parts(value), _resolved(value), strict=True)
    ) and _exists(value)


def _looks_like_path(value: object) -> bool:
    return isinstance(value, str) and bool(Path(value).suffix or os.sep in value)


def _parts(value: object) -> list[str]:
    """The paths in a value, if it has any. A file's own name may hold a comma."""
    if isinstance(value, list | tuple):
        return [part for each in value for part in _parts(each)]
    if not isinstance(value, str | PurePath):
        return []
    if os.path.exists(path := os.path.expanduser(value)):
        return [path]
    return [os.path.expanduser(part.strip()) for part in str(value).split(",") if part.strip()]


def _resolved(value: object) -> tuple[str, ...]:
    return tuple(map(os.path.realpath, _parts(value)))


def _files(part: str) -> Iterator[Path]:
    """The readable files of a path or a pattern. Hidden files in a folder are passed over."""
    for match in [part] if os.path.exists(part) else glob.iglob(part, recursive=True):
        inside = glob.iglob(os.path.join(glob.escape(match), "**"), recursive=True)
        for path in inside if os.path.isdir(match) else [match]:
            if os.path.isfile(path) and os.access(path, os.R_OK):
                yield Path(path)
