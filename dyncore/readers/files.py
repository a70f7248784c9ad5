"""The files that a user names, and the errors and warnings about them."""

import glob
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import xarray as xr

from dyncore.readers import formats
from dyncore.readers.field import Field
from dyncore.settings.errors import InputError

#: A file, a folder or a pattern, or several of those.
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def rank_and_size() -> tuple[int, int]:
    """This process's place in an MPI job. Until MPI has started, only its launcher can tell."""
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size
    for prefix in "OMPI_COMM_WORLD", "PMI":
        if size := os.environ.get(f"{prefix}_SIZE"):
            return int(os.environ.get(f"{prefix}_RANK", 0)), int(size)
    return int(os.environ.get("SLURM_PROCID", 0)), int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


class Files:
    """The numeric `fields` of some files, of which no map is read yet. `kind` is for messages."""

    def __init__(self, kind: str, paths: Paths) -> None:
        is_one = isinstance(paths, str | bytes | Mapping)
        given = [*map(_checked, paths if isinstance(paths, Iterable) and not is_one else [paths])]
        if not given:
            raise InputError("path must name at least one NetCDF or GRIB file")
        self._subject = f"{kind} file {', '.join(map(str, given))}"
        self._stores: list[xr.backends.AbstractDataStore] = []
        self._warned: set[str] = set()
        self.fields: list[Field] = []
        with self.reading():
            found = dict.fromkeys(path for each in given for path in _expanded(each))
        for path in found:
            with _named_errors(f"{kind} file {path}"):
                self._open(path.absolute())

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Name the files in any error, and close them afterwards."""
        try:
            with _named_errors(self._subject):
                yield
        finally:
            for store in self._stores:
                store.close()

    def warn(self, note: str) -> None:
        """Say, once for the whole job, what a reader has assumed or changed."""
        if note not in self._warned and rank_and_size()[0] == 0:
            warnings.warn(f"{self._subject}: {note}", stacklevel=2)
        self._warned.add(note)

    def _open(self, path: Path) -> None:
        if is_grib := formats.is_grib(path):
            groups = [dataset.variables for dataset in formats.open_grib(path)]
        else:
            with closing(formats.open_netcdf(path)) as store:
                self._stores.append(store)
                groups = [store.get_variables()]
        for variables in groups:
            fields: dict[str, Field] = {}
            for name, each in zip(map(str, variables), variables.values()):
                if each.dtype.kind in "iuf":
                    each.attrs = {key.lower(): value for key, value in each.attrs.items()}
                    sizes = dict(zip(map(str, each.dims), each.shape))
                    fields[name] = Field(path, name, each, sizes, fields, is_grib)
            self.fields += fields.values()


def _checked(path: object) -> Path:
    if not isinstance(path, str | bytes | os.PathLike) or not os.fspath(path):
        shown = repr(path) if isinstance(path, str | int | None) else type(path).__name__
        raise InputError(f"path must be the name of a NetCDF file or a GRIB file, not {shown}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def _expanded(path: Path) -> list[Path]:
    """A file, the NetCDF and GRIB files of a folder, or those that a pattern like *.nc matches."""
    if path.is_dir():
        found = [each for each in path.glob("[!.]*") if each.is_file() and formats.is_known(each)]
    elif path.exists() or not glob.has_magic(str(path)):
        return [path]
    else:
        found = [Path(each) for each in glob.glob(str(path)) if not each.endswith(".idx")]
    if not found:
        raise InputError("no NetCDF or GRIB file is there")
    return sorted(found)


@contextmanager
def _named_errors(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
    except (OSError, ValueError, LookupError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or f"it may be damaged ({error})"
        raise InputError(f"{subject} cannot be read: {cause}") from None
