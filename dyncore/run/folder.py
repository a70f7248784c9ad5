"""The run folder: its files, and the lock that keeps a second job out."""

import errno
import fcntl
import json
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from dyncore.files import names
from dyncore.files.staging import journal_path, partial_files, replace_file
from dyncore.settings.agreement import on_first_rank, writing
from dyncore.settings.errors import InputError

_LOCK_PATIENCE = 0.4  # seconds; a job that was killed just now may not have gone yet
_DERIVED_FILES = (names.LATLON, names.LATLON_MEANS, names.VTK_INDEX, f"{names.MONITOR_FIGURE}.png")


class RunFolder:
    """The paths of a run's files. Rank 0 alone calls the methods, but for `claimed`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / names.CHECKPOINT
        self.fields = path / names.FIELDS
        self.means = path / names.MEANS
        self.monitor = path / names.MONITOR
        self.summary = path / names.SUMMARY
        self._files = (self.checkpoint, self.fields, self.means, self.monitor, self.summary)
        self._lock = path / ".lock"

    def holds_run(self) -> bool:
        """Whether starting a run here would replace anything."""
        return any(os.path.lexists(path) for path in self._files)

    def read_summary(self) -> dict[str, Any]:
        """The content of summary.json; empty if there is none that can be read."""
        try:
            summary = json.loads(self.summary.read_bytes())
        except (OSError, ValueError):
            return {}
        return summary if isinstance(summary, dict) else {}

    def write_summary(self, summary: dict[str, Any]) -> None:
        """Replace summary.json in one move."""
        with writing(self.summary):
            replace_file(self.summary, (json.dumps(summary, indent=2) + "\n").encode())

    def clear(self) -> None:
        """Remove the files of an earlier run and what was made from them, and nothing else.

        summary.json stays, for the new run to replace.
        """
        figures = self.read_summary().get("figures")
        named = figures if isinstance(figures, list) else []
        pictures = {f"{figure.get('name')}.png" for figure in named if isinstance(figure, dict)}
        with writing(self.path):
            self.checkpoint.unlink(missing_ok=True)
            doomed = [journal_path(self.fields), self.fields, self.means, self.monitor]
            doomed += [self.path / name for name in _DERIVED_FILES]
            doomed += [path for path in self.path.iterdir() if path.name in pictures]
            doomed += self.path.glob(f"{names.VTK_FOLDER}/fields_{'[0-9]' * 6}.vtu")
            for path in doomed:
                path.unlink(missing_ok=True)
        with suppress(OSError):
            (self.path / names.VTK_FOLDER).rmdir()

    def remove_partial_files(self) -> None:
        """Free the space of what a killed job was writing."""
        with writing(self.path):
            for path in self._files:
                for partial in partial_files(path):
                    partial.unlink(missing_ok=True)

    def check_writable(self) -> None:
        """Refuse to carry on in files that have come back read-only, as from an archive."""
        for path in (self.fields, self.monitor):
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"{path} is read-only, so the run cannot add to it")

    @contextmanager
    def claimed(self, comm: Any) -> Iterator[None]:
        """Create the folder and hold its lock. Folders made here go again if they stay empty."""
        made: list[Path] = []
        locks: list[IO[bytes]] = []

        def claim() -> None:
            try:
                made.extend(path for path in (self.path, *self.path.parents) if not path.exists())
                locks.append(self._take_lock())
            except OSError as error:
                reason = "it is not a folder" if error.errno == errno.EEXIST else error.strerror
                raise InputError(
                    f"cannot write to the folder {self.path}: {reason}. Give another with --out"
                ) from None

        try:
            on_first_rank(comm, claim)
            yield
        finally:
            for lock in locks:
                with lock, suppress(OSError):
                    self._lock.unlink()
            with suppress(OSError):
                for path in made:
                    path.rmdir()

    def _take_lock(self) -> IO[bytes]:
        """The system lets go of this lock when the process ends, however it ends."""
        deadline = time.monotonic() + _LOCK_PATIENCE
        while True:
            late = time.monotonic() > deadline
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                lock = self._lock.open("ab")
            except FileNotFoundError:  # a job that was refused may be removing the folders it made
                if late:
                    raise
            else:
                if self._locked(lock):
                    return lock
                lock.close()
                if late:
                    raise InputError(
                        f"another job is using the folder {self.path}. Wait for it to end, "
                        "or give another folder with --out"
                    )
            time.sleep(0.05)

    def _locked(self, lock: IO[bytes]) -> bool:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file after it was opened here.
            return os.path.samestat(os.fstat(lock.fileno()), self._lock.stat())
        except (BlockingIOError, FileNotFoundError):
            return False
        except OSError as error:
            warnings.warn(
                f"this file system has no locks ({error.strerror}), so nothing keeps "
                f"a second job out of {self.path}",
                stacklevel=1,
            )
            return True
