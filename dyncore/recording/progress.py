"""Progress: a bar with the time left where a person watches, and occasional lines in a log."""

import os
import shutil
import sys
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import timedelta
from typing import TYPE_CHECKING

from dyncore.files.source import RecordedModel

if TYPE_CHECKING:
    from tqdm import tqdm


def is_watched() -> bool:
    """Whether the standard output is a terminal or a notebook's cell."""
    if type(sys.stdout).__module__.startswith("ipykernel."):
        return True
    if "OMPI_COMM_WORLD_RANK" in os.environ or "PMI_RANK" in os.environ:
        # mpiexec gives its ranks a terminal or a pipe whatever it has itself, so look at its own.
        with suppress(OSError):
            return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
        return False
    return getattr(sys.stdout, "isatty", bool)()  # a script's own logger may have only `write`


def say(text: str) -> None:
    """Print at once. A closed pipe or a full log is no reason to lose a run."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        _discard_output()  # PETSc's last words would meet SIGPIPE
    except OSError:
        pass


def drop_unwritten_output() -> None:
    """Python would change the exit status if it could not flush the standard output at its end."""
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()


def _discard_output() -> None:
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def show_time(seconds: float) -> str:
    """A model time, rounded for reading."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size:
            return f"{seconds / size:.5g} {unit}"
    return f"{seconds:.5g} s"


class Progress:
    """The display of the steps from `first` to `last`, on a rank where it `is_shown`.

    The bar of a whole run counts from step 0, and stays. That of a part is cleared at the end.
    """

    def __init__(self, first: int, last: int, is_shown: bool, is_whole_run: bool = True) -> None:
        self._first, self._last, self._origin = first, last, 0 if is_whole_run else first
        self._start = self._shown = time.monotonic()
        self._is_logged = is_shown and not is_watched()
        self._bar: tqdm | None = None
        if is_shown and is_watched() and last > first:
            import tqdm as bars

            width, height = shutil.get_terminal_size()  # mpiexec's terminals have no size
            self._bar = bars.tqdm(
                initial=first - self._origin,
                total=last - self._origin,
                bar_format="{percentage:3.0f}% |{bar}| step {n}/{total}  {desc}  {remaining} left",
                file=sys.stdout,
                leave=is_whole_run,
                miniters=1,
                mininterval=0.2,
                ncols=width - 1,
                nrows=height,
            )

    def update(self, model: RecordedModel) -> None:
        """Show the step that the model has just taken, if it is time to. Collective."""
        wind = model.monitor()["max_wind"]
        if self._bar is not None:
            self._bar.set_description_str(show_time(model.time), refresh=False)
            self._bar.update()
        elif self._is_logged:
            self._log(model.steps, f"{show_time(model.time)}  max wind {wind:.4g} m/s")

    def set_aside(self) -> AbstractContextManager[object]:
        """A block that may print lines of its own."""
        return nullcontext() if self._bar is None else self._bar.external_write_mode(sys.stdout)

    def close(self) -> None:
        """End the bar's line, so that what follows has its own."""
        if self._bar is not None:
            self._bar.close()

    def _log(self, step: int, state: str) -> None:
        now, timed = time.monotonic(), step - self._first - 1
        if not timed:  # the first step may have compiled kernels, so it is no guide to the rest
            self._start = now
        elapsed = now - self._start
        pause = min(max(10.0, elapsed / 5), 600.0)  # lines thin out as the run goes on
        if timed and step < self._last and now - self._shown < pause:
            return
        self._shown, done, total = now, step - self._origin, self._last - self._origin
        left = (
            f"  {timedelta(seconds=round(elapsed / timed * (total - done)))} left" if timed else ""
        )
        say(f"{100 * done // total:3d}%  step {done}/{total}  {state}{left}")
