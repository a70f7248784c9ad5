"""Finding the temperature, wind, height and humidity on pressure levels in a set of files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dyncore.inputs.errors import InputError
from dyncore.readers import units
from dyncore.readers.grid import Grid, check_not_rotated, find_grid
from dyncore.readers.ground import CUSTOMARY_UNITS, GROUND_NAMES
from dyncore.readers.netcdf import File, Variable
from dyncore.readers.times import record_times

NAMES_OPTION = "variables= or --set analysis_variables="
UNITS_OPTION = "units= or --set analysis_units="
#: The names of each quantity's variables, with CF's standard names first.
QUANTITIES = {
    "temperature": "air_temperature t ta air tmp temp temperature var130",
    "u": "eastward_wind u ua uwnd ugrd ucomp u_wind u_component_of_wind var131",
    "v": "northward_wind v va vwnd vgrd vcomp v_wind v_component_of_wind var132",
    "height": "geopotential geopotential_height z zg hgt gh ght h z3 height var129",
}
#: It is read only on request, and may lack some of the others' levels.
HUMIDITY = "humidity"
_RELATIVE = "relative_humidity r rh hur rhum relhum var157"
_NAMES = QUANTITIES | {HUMIDITY: f"specific_humidity q hus shum spfh qv sphum var133 {_RELATIVE}"}
_SURFACE_PRESSURE = {"surface_air_pressure", "surface_pressure", "ps", "sp", "psfc", "pres_surface"}
_OWN_LEVELS = r"hybrid|sigma|\beta\b|model.(level|layer)|(ref|approx)\w*\.? (full|half)|^layer$"
#: wgrib2 writes one variable for each level, such as TMP_500mb and TMP_0D4mb.
_ONE_LEVEL = r"_(\d+(?:d\d+)?)mb"
#: What GrADS, THREDDS, NCL and dyncore add to a name.
_ENDINGS = rf"(prs|_isobaric|_p0_l100_\w+|_(gds)?\d+_isbl\w*|_on_pressure|{_ONE_LEVEL})$"
_LEVEL_NAMES = r"(p_?)?lev(el|elist)?s?|isobaric\w*|lv_isbl\d*|(air_)?pres(sure)?(_level)?|p|pfull"


@dataclass(frozen=True)
class Piece:
    """One variable of one file, which holds some levels and times of a quantity."""

    quantity: str
    #: How surely it is that quantity, and its name without the level.
    evidence: int
    stem: str
    path: Path
    name: str
    unit: units.Unit
    grid: Grid
    level_dimension: str | None
    pressures: np.ndarray
    time_dimension: str | None
    times: list[str]
    is_over_ice: bool = False

    @property
    def is_relative(self) -> bool:
        """Whether it is a relative humidity."""
        return self.unit.name in ("%", "fraction")


def find_pieces(
    file: File,
    quantities: Sequence[str],
    names: Mapping[str, str],
    given_units: Mapping[str, str],
    gravity: float,
) -> Iterator[Piece]:
    """All that a file holds of some quantities. `names` and `given_units` are the user's."""
    known = {"temperature": units.TEMPERATURE, "height": units.heights(gravity)}
    for variable in file.variables.values():
        for quantity in quantities:
            evidence = _evidence(variable, quantity, names.get(quantity))
            if not evidence or not (levels := _levels(file, variable, given_units.get("level"))):
                continue
            grid = find_grid(file, variable.sizes)
            check_not_rotated(file, variable)
            time_dimension, times = record_times(file, variable)
            for name, size in variable.sizes.items():
                if size != 1 and name not in (*grid.dimensions, levels[0], time_dimension):
                    raise InputError(
                        f"{variable.name} has {size} values of {name} at each point; keep one"
                    )
            if time_dimension and not times:
                raise InputError(f"{variable.name} has no records")
            option = f"{UNITS_OPTION}{quantity}:UNIT"
            possible, given = known.get(quantity, units.SPEED), given_units.get(quantity)
            if quantity == HUMIDITY:
                possible, given = units.HUMIDITY, given or _pure_number(variable)
            unit = units.unit_of(variable, possible, given, option)
            yield Piece(
                *(quantity, evidence, _stem(variable.name), file.path, variable.name, unit, grid),
                *(*levels, time_dimension, times, _is_over_ice(variable)),
            )


def find_surfaces(file: File, gravity: float) -> Iterator[Piece]:
    """A file's ground and surface pressure, if it leaves no doubt of them."""
    for variable in file.variables.values():
        for quantity, names, known in (
            ("ground", GROUND_NAMES, units.heights(gravity)),
            ("surface_pressure", _SURFACE_PRESSURE, units.PRESSURE),
        ):
            if {variable.name.lower(), variable.text("standard_name")} & names:
                with suppress(InputError):
                    customary = CUSTOMARY_UNITS.get(variable.name.lower())
                    given = None if units.label(variable) else customary
                    unit = units.unit_of(variable, known, given, "")
                    grid = find_grid(file, variable.sizes)
                    yield Piece(
                        *(quantity, 1, variable.name, file.path, variable.name, unit, grid),
                        *(None, np.ones(1), *record_times(file, variable)),
                    )


def surest(pieces: list[Piece], quantity: str, name: str | None, listing: str) -> list[Piece]:
    """The pieces of the one variable that is most likely a quantity."""
    own = [piece for piece in pieces if piece.quantity == quantity]
    if not own:
        sought = f"called {name}" if name else f"({', '.join(_NAMES[quantity].split()[:5])}...)"
        raise InputError(
            f"it has no {quantity} {sought} on pressure levels. Its variables: {listing}. "
            f"Add the file that has it, or name it with {NAMES_OPTION}{quantity}:NAME"
        )
    best = max(piece.evidence for piece in own)
    stems = list(dict.fromkeys(piece.stem for piece in own if piece.evidence == best))
    # A geopotential and its height say the same.
    if len(stems) > 1 and quantity != "height":
        raise InputError(
            f"{' and '.join(stems)} could each be the {quantity}. "
            f"Name one with {NAMES_OPTION}{quantity}:NAME"
        )
    return [piece for piece in own if piece.stem == stems[0]]


def _stem(name: str) -> str:
    return re.sub(_ENDINGS, "", name.lower().replace("-", "_"))


def _evidence(variable: Variable, quantity: str, name: str | None) -> int:
    if name:
        return int(name == variable.name or name.lower() == _stem(variable.name))
    known = _NAMES[quantity].split()
    if quantity == HUMIDITY and _is_relative(variable):
        return 1  # centres differ on what saturates cold air, so the specific one is surer
    declared = variable.text("standard_name") in known[: 2 if quantity == "height" else 1]
    return 2 * (_stem(variable.name) in known) + (1 + (quantity == HUMIDITY)) * declared


def _is_relative(variable: Variable) -> bool:
    return bool({_stem(variable.name), variable.text("standard_name")} & {*_RELATIVE.split()})


def _is_over_ice(variable: Variable) -> bool:
    """Whether it is ECMWF's, NCEP's or CMIP's relative humidity, which are over ice in cold air."""
    is_described = bool(variable.text("long_name", "standard_name"))
    stem = _stem(variable.name)
    is_from_grib = any(key.startswith("grib_") for key in variable.attributes)
    return is_from_grib or stem in ("var157", "hur") or (stem == "r" and is_described)


def _pure_number(variable: Variable) -> str | None:
    """The unit of a humidity that names none. Its values are checked as they are read."""
    if units.label(variable) or units.described(variable, units.HUMIDITY):
        return None
    return "fraction" if _is_relative(variable) else "kg/kg"


def _levels(
    file: File, variable: Variable, unit: str | None
) -> tuple[str | None, np.ndarray] | None:
    """The dimension of a variable's pressure levels and their values in Pa, if it is on any."""
    if one := re.search(f"{_ONE_LEVEL}$", variable.name.lower()):
        return None, np.array([100 * float(one[1].replace("d", "."))])
    for axis in sorted(file.coordinates_of(variable), key=lambda each: not each.sizes):
        texts = [axis.text(key) for key in ("standard_name", "long_name", "units")]
        is_own = axis.text("formula_terms") or any(re.search(_OWN_LEVELS, each) for each in texts)
        if is_own and sum(axis.sizes.values()) > 1:
            raise InputError(
                f"{variable.name} is on a model's own levels ({axis.name}), not on pressure "
                "levels. `cdo ml2pl` interpolates it"
            )
        if is_own or not (
            units.parsed(units.label(axis), units.PRESSURE)
            or axis.text("standard_name") == "air_pressure"
            or re.fullmatch(_LEVEL_NAMES, axis.name.lower())
        ):
            continue
        pressures = axis.whole()
        pressures *= units.unit_of(axis, units.PRESSURE, unit, f"{UNITS_OPTION}level:UNIT").factor
        if not (pressures > 0).all():
            raise InputError(f"the pressures in {axis.name} must all be above zero")
        return next(iter(axis.sizes), None), pressures
    return None
