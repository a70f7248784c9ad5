"""A variable of a file, which is read and unpacked a part at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from dyncore.settings.errors import InputError

#: Numbers that mark gaps in files which declare no fill value.
NEGATIVE_MARKS = (-99999, -32768, -32767, -9999.9, -9999, -8888, -999.99, -999.9, -999)
#: No height, wind or temperature is this large, but marks such as 1e20 and -9.99e8 are.
_LARGEST_VALUE = 1e8
_NO_UNITS = ("1", "-", "~", "?", "none", "unknown", "unitless", "dimensionless", "n/a")


@dataclass(frozen=True, eq=False)
class Field:
    """`stored` is lazy and packed. `others` are those of its NetCDF file, or its axes in GRIB."""

    path: Path
    name: str
    stored: xr.Variable
    sizes: dict[str, int]
    others: Mapping[str, "Field"]
    #: In GRIB, any part of a map costs as much to read as the whole.
    is_grib: bool

    @property
    def beside(self) -> list["Field"]:
        """The others that have no dimension but its own."""
        others = (each for each in self.others.values() if each is not self)
        return [each for each in others if each.sizes.keys() <= self.sizes.keys()]

    @cached_property
    def coordinates(self) -> list["Field"]:
        """Those along one of its dimensions, and those that it names. Single values come last."""
        named = self.text("coordinates").split()
        found = [each for each in self.beside if len(each.sizes) == 1 or each.name.lower() in named]
        return sorted(found, key=lambda each: (not each.sizes, each.name not in self.sizes))

    @cached_property
    def fill_values(self) -> set[float]:
        """Those that it declares, unpacked. NaN, which xarray always writes, declares nothing."""
        keys = "_fillvalue", "missing_value"
        found = (np.r_[self._limits(key), self.unpacked(self._numbers(key))] for key in keys)
        return {value for values in found for value in values if not np.isnan(value)}

    @property
    def units(self) -> str:
        """The text of its units, or "" if it has none to speak of."""
        return "" if (text := self.text("units", "unit")) in _NO_UNITS else text

    def text(self, *keys: str) -> str:
        """The first of these attributes that is not empty, in lower case."""
        texts = (str(self.stored.attrs.get(key, "")).strip("\0 \t\r\n") for key in keys)
        return next(filter(None, texts), "").lower()

    def check_single(self, *dimensions: str) -> None:
        """Refuse it if it is empty, or has several values along any dimension but these."""
        for name, size in self.sizes.items():
            if not size:
                raise InputError(f"{self.name} has no records")
            if size > 1 and name not in dimensions:
                raise InputError(f"{self.name} has {size} values of {name} at each point; keep one")

    def whole(self) -> np.ndarray:
        """All values of a coordinate, in a row."""
        return self.unpacked(self.stored.to_numpy()).ravel()

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        """What numbers of the stored type stand for."""
        if self.text("_unsigned") == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        scale, offset = self._numbers("scale_factor", 1)[0], self._numbers("add_offset", 0)[0]
        return stored.astype(float) * scale + offset

    def decoded(self, stored: np.ndarray) -> np.ndarray:
        """Unpacked, with NaN for gaps. xarray's decoding would not heed a valid range."""
        found, ends = self.unpacked(stored), np.sort(self._limits("valid_range"))
        least = max([-_LARGEST_VALUE, *ends[:1], *self._limits("valid_min")])
        most = min([_LARGEST_VALUE, *ends[1:2], *self._limits("valid_max")])
        found[(found < least - 1e-6 * abs(least)) | (found > most + 1e-6 * abs(most))] = np.nan
        for value in self.fill_values:
            found[np.abs(found - value) <= 1e-7 * abs(value)] = np.nan
        return found

    def _numbers(self, key: str, *default: float) -> np.ndarray:
        value = self.stored.attrs.get(key, default)
        if not isinstance(value, str):
            return np.ravel(value)
        try:
            return np.array(value.replace(",", " ").split(), float)
        except ValueError:
            raise InputError(f"the {key} of {self.name} is {value!r}, not a number") from None

    def _limits(self, key: str) -> np.ndarray:
        """CF gives these numbers the packed type. Older files have them unpacked, as floats."""
        numbers, is_packed = self._numbers(key), self.stored.dtype.kind != "f"
        return numbers if is_packed and numbers.dtype.kind == "f" else self.unpacked(numbers)
