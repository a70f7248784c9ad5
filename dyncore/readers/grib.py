"""GRIB 1 and 2 through cfgrib, with one dataset for each parameter on each kind of level."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cfgrib
import eccodes
import xarray as xr

from dyncore.settings.errors import InputError

_LEVELS = ("isobaricInhPa", "isobaricInPa", "hybrid", "sigma", "surface")


@dataclass
class _Messages(Mapping):
    """Some of a file's messages, each read when it is asked for."""

    stream: cfgrib.FileStream
    offsets: list[Any]

    def __getitem__(self, offset: Any) -> Any:
        return self.stream[offset]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets)


def datasets(path: Path) -> Iterator[xr.Dataset]:
    """Those on the ground, on pressures or on a model's levels, by the time for which they hold."""
    stream = cfgrib.FileStream(str(path), errors="raise")
    steps: dict[tuple[Any, ...], dict[Any, float]] = defaultdict(dict)
    try:
        for offset, message in stream.items():
            kind = tuple(message[key] for key in ("typeOfLevel", "paramId", "stepType"))
            steps[*kind, message["md5GridSection"]][offset] = message["endStep:int"]
    except (eccodes.CodesInternalError, EOFError) as error:
        raise InputError(f"its GRIB is damaged or cut short ({error})") from None
    for kind in [kind for kind in steps if kind[0] in _LEVELS] or steps:
        # Of messages for one time cfgrib keeps the last, which is to be the shortest forecast.
        offsets = sorted(steps[kind], key=steps[kind].__getitem__, reverse=True)
        messages: Any = _Messages(stream, offsets)
        yield xr.open_dataset(
            messages,
            engine="cfgrib",
            decode_cf=False,
            cache=False,
            time_dims=["valid_time"],
            read_keys=["pv"],
            ignore_keys=["dataType", "edition", "subCentre"],
            errors="ignore",
        )
