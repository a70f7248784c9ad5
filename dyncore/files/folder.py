"""The run folder: its files, and the lock that keeps a second job out."""

import errno
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from dyncore.files import names
from dyncore.files.monitor import last_row
from dyncore.files.staging import journal_path, partial_files
from dyncore.files.summary import read_summary
from dyncore.settings.agreement import on_first_rank, writing
from dyncore.settings.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_LOCK_PATIENCE = 0.4  # seconds; a job that was killed just now may not have gone yet
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_DERIVED_FILES = (names.LATLON, names.LATLON_MEANS, names.VTK_INDEX, f"{names.MONITOR_FIGURE}.png")


class RunFolder:
    """The paths of a run's files. Rank 0 alone calls the methods, but for `claimed`.

    `option` is how the user names another folder, for messages.
    """

    def __init__(self, path: Path, option: str = "--out") -> None:
        self.path, self.option = path, option
        self.checkpoint = path / names.CHECKPOINT
        self.fields = path / names.FIELDS
        self.means = path / names.MEANS
        self.monitor = path / names.MONITOR
        self.summary = path / names.SUMMARY
        self._files = (self.checkpoint, self.fields, self.means, self.monitor, self.summary)

    def holds_run(self) -> bool:
        """Whether starting a run here would replace anything."""
        return any(os.path.lexists(path) for path in self._files)

    def read_summary(self) -> dict[str, Any]:
        """The content of summary.json. A run can do without one that cannot be read."""
        with suppress(OSError, InputError):
            return read_summary(self.path)
        return {}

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

    def check_resumable(self, header: Mapping[str, Any]) -> None:
        """Refuse a monitor that does not reach the checkpoint, and files that are read-only."""
        last_row(self.monitor, header["first_step"], header["steps"])
        for path in (self.fields, self.monitor):
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"{path} is read-only, so the run cannot add to it")

    @contextmanager
    def claimed(self, comm: "MPI.Comm") -> Iterator[None]:
        """Create the folder and hold its lock. Folders made here go again if they stay empty."""
        with ExitStack() as stack:
            on_first_rank(comm, lambda: self._claim(stack))
            yield

    def _claim(self, stack: ExitStack) -> None:
        # The system lets go of this lock however the process ends. A soft one would outlast a kill.
        lock = filelock.FileLock(self.path / ".lock", _LOCK_PATIENCE, fallback_to_soft=False)
        try:
            for path in reversed((self.path, *self.path.parents)):
                if not path.exists():
                    stack.callback(_remove_if_possible, path)
            self.path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock)
        except filelock.Timeout:
            raise InputError(
                f"another job is using the folder {self.path}. Wait for it to end, "
                f"or give another folder with {self.option}"
            ) from None
        except OSError as error:
            reason = "it is not a folder" if error.errno == errno.EEXIST else error.strerror
            if error.errno not in _NO_LOCKS or not self.path.is_dir():
                raise InputError(
                    f"cannot write to the folder {self.path}: {reason}. "
                    f"Give another with {self.option}"
                ) from None
            warnings.warn(
                f"this file system has no locks ({reason}), so nothing keeps "
                f"a second job out of {self.path}",
                stacklevel=1,
            )
        stack.callback(_remove_if_possible, self.path / ".lock")


def _remove_if_possible(path: Path) -> None:
    with suppress(OSError):
        (path.rmdir if path.is_dir() else path.unlink)()
