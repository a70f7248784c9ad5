"""An analysis's whole columns on pressure levels, whatever levels and quantities its files have."""

import numpy as np

from dyncore.readers import humidity, soundings, units
from dyncore.readers.analysis_files import AnalysisFiles
from dyncore.readers.grid import CLOSE
from dyncore.readers.quantities import is_over_ice
from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet

#: A model's levels are put on pressures no further apart than this share of the greatest.
_WIDEST_LAYER = 0.025


class Air:
    """Columns at `lat` and `lon`, on `pressures`. Making it checks what whole maps can show."""

    def __init__(self, files: AnalysisFiles, planet: Planet, is_humidity_unit_given: bool) -> None:
        self._files, self._planet = files, planet
        self.has_humidity = "humidity" in files.pieces
        self._rows = self._rows_with_wind()
        self.lat, self.lon = files.lat[self._rows], files.lon
        self.pressures = files.pressures
        if files.is_on_model_levels or "height" not in files.pieces:
            self._use_the_surface()
        self._check_pressures()
        if not files.is_on_model_levels and "height" in files.pieces:
            self._check_levels_are_isobaric()
        if self.has_humidity and not is_humidity_unit_given:
            self._check_humidity_is_not_too_small()

    def columns(self, rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
        """The geopotential, temperature, u, v and any specific humidity, as (level, row, column).

        With a humidity, the temperature is the virtual one.
        """
        try:
            return self._columns(self._rows[rows], columns)
        except soundings.UnusableColumn as error:
            lat, lon = self.lat[rows[error.column[0]]], self.lon[columns[error.column[1]]]
            raise InputError(f"{error} at latitude {lat:g}, longitude {lon:g}") from None

    def mean_temperature_at_the_top(self) -> float:
        """From a few circles of latitude that stand for equal areas."""
        circles = np.degrees(np.arcsin(np.linspace(-11 / 12, 11 / 12, 12)))
        rows = np.abs(self.lat[:, None] - circles).argmin(axis=0)
        for pressure in self._files.pressures[::-1]:
            top = self._map("temperature", pressure)[rows]
            if (top > 0).any():
                return float(top[top > 0].mean(dtype=float))
        raise InputError("the temperature is missing everywhere, or is not in its units")

    def _columns(self, *block: np.ndarray) -> list[np.ndarray]:
        files, planet = self._files, self._planet
        temperature, u, v = (files.read(name, *block) for name in ("temperature", "u", "v"))
        if (cold := temperature <= 0).any():
            what = f"the temperature is {temperature[cold][0]:g} K, so its units seem to be wrong,"
            raise soundings.UnusableColumn(what, cold.any(axis=0))
        pressure = files.pressures[:, None, None]
        if files.is_on_model_levels:
            a, b = files.coefficients().astype("f4")[..., None, None]
            pressure = a + b * files.read("surface_pressure", *block)
        water = []
        if self.has_humidity:
            water.append(self._specific_humidity(block, pressure, temperature))
            temperature *= humidity.virtual_factor(water[0], planet)
        if "height" in files.pieces:
            geopotential = planet.gravity * files.read("height", *block)
        else:
            surface = files.read("surface_pressure", *block)[0]
            geopotential = soundings.above_the_ground(pressure, temperature, surface, planet)
            if "ground" in files.pieces:
                geopotential += planet.gravity * files.read("ground", *block)
        fields = [geopotential, temperature, u, v, *water]
        if files.is_on_model_levels:
            levels = (soundings.at_pressure(p, pressure, fields, planet) for p in self.pressures)
            fields = [np.array(each, np.float32) for each in zip(*levels)]
        soundings.fill_air(self.pressures, fields[0], fields[1], planet)
        soundings.fill_wind(self.pressures, fields[2], fields[3])
        return fields

    def _specific_humidity(
        self, block: tuple[np.ndarray, ...], pressure: np.ndarray, temperature: np.ndarray
    ) -> np.ndarray:
        files, piece = self._files, self._files.pieces["humidity"][0]
        own = files.levels_of("humidity")
        values = humidity.on_levels(
            files.read("humidity", block[0], block[1], own), own, files.pressures
        )
        is_relative = piece.unit.name in ("%", "fraction")
        values = humidity.checked(values, is_relative, temperature)
        if is_relative:
            values *= humidity.over_ice(temperature) if is_over_ice(piece.field) else 1
            values = humidity.from_relative(values, pressure, temperature, self._planet)
        elif piece.field.text("standard_name") == "humidity_mixing_ratio":
            values /= 1 + values
        return humidity.filled(values.astype(np.float32), files.pressures)

    def _map(self, quantity: str, pressure: float = 1.0) -> np.ndarray:
        columns = np.arange(self.lon.size)
        return self._files.read(quantity, self._rows, columns, np.array([pressure]))[0]

    def _rows_with_wind(self) -> np.ndarray:
        """East and north mean nothing at a pole, so some files leave the wind out there."""
        files, rows = self._files, np.arange(self._files.lat.size)
        columns = np.arange(files.lon.size)
        aloft = files.pressures[[np.abs(files.pressures - 0.4 * files.pressures[0]).argmin()]]
        for pole in rows[np.abs(files.lat) > 90 - CLOSE]:
            if any(np.isnan(files.read(name, pole[None], columns, aloft)).any() for name in "uv"):
                rows = rows[rows != pole]
        return rows

    def _use_the_surface(self) -> None:
        files, usual = self._files, self._planet.reference_pressure
        surface = self._map("surface_pressure")
        if not (surface > 0).all():
            raise InputError("its surface pressure has missing values")
        if not 0.03 < surface.mean() / usual < 30:
            raise InputError(
                f"its surface pressure is about {surface.mean() / 100:.4g} hPa, far from the "
                f"planet's reference_pressure of {usual / 100:g} hPa. If its units are wrong, "
                f"give them with {units.OPTION}surface_pressure:UNIT"
            )
        if "height" not in files.pieces:
            if "ground" in files.pieces:
                if np.isnan(self._map("ground")).any():
                    raise InputError("its ground has missing values")
            elif surface.min() < 0.9 * np.median(surface):  # lower than in any storm
                raise InputError(
                    f"heights are to be found from the ground, but {files.absence('ground')}"
                )
            else:
                files.notes.append("it has no heights and no ground, which is taken to be flat")
        if files.is_on_model_levels:
            a, b = files.coefficients()
            own = a + b * float(surface.max())
            parts = np.ceil(-np.diff(own) / (_WIDEST_LAYER * own[0])).astype(int)
            between = (np.linspace(*each, endpoint=False) for each in zip(own, own[1:], parts))
            self.pressures = np.concatenate([*between, own[-1:]])

    def _check_pressures(self) -> None:
        lowest, usual = self.pressures[0], self._planet.reference_pressure
        if not 0.03 < lowest / usual < 30:
            raise InputError(
                f"its lowest level is at {lowest / 100:g} hPa, far from the planet's "
                f"reference_pressure of {usual / 100:g} hPa. If the levels' units are wrong, "
                f"give them with {units.OPTION}level:UNIT"
            )
        if lowest < 0.8 * usual:
            self._files.notes.append(
                f"its lowest level is at {lowest / 100:g} hPa, and all below that is extrapolated"
            )

    def _check_levels_are_isobaric(self) -> None:
        """Some models label their own levels with the pressures that they have at sea level."""
        planet, lowest, pieces = self._planet, self.pressures[0], self._files.pieces
        height, temperature = self._map("height", lowest), self._map("temperature", lowest)
        if not (np.isfinite(height).all() and (temperature > 0).all()):
            return  # only pressure levels pass below the ground
        scale = planet.gas_constant * temperature.mean() / planet.gravity
        ground = self._map("ground") / scale if "ground" in pieces else None
        depth = None
        if "surface_pressure" in pieces:
            depth = np.log(self._map("surface_pressure").clip(1e-9))
        above, below = height.max() - np.median(height), np.median(height) - height.min()
        # No weather lifts a pressure level this far, and so near the ground.
        has_peaks = lowest > 0.8 * planet.reference_pressure and above > max(
            0.12 * scale, 2 * below
        )
        if has_peaks or soundings.follows_the_ground(height / scale, ground, depth):
            raise InputError(
                f"its lowest level follows the ground, from {height.min():.0f} to "
                f"{height.max():.0f} m, so it is on a model's own levels, not on pressure levels. "
                "Take a file that gives their hybrid or sigma coefficients"
            )

    def _check_humidity_is_not_too_small(self) -> None:
        """Refuse a kg/kg that is labelled g/kg, or a fraction that is labelled per cent."""
        files, unit = self._files, self._files.pieces["humidity"][0].unit
        if unit.factor == 1:
            return
        lowest = files.levels_of("humidity")[0]
        relative = self._map("humidity", lowest)
        if unit.name != "%":
            temperature = self._map("temperature", files.pressures[0])
            with np.errstate(all="ignore"):  # a temperature that cannot be is refused later
                relative /= humidity.from_relative(1.0, lowest, temperature, self._planet)
        if 0 < (most := np.nan_to_num(relative).max()) < 2 * unit.factor:
            raise InputError(
                f"in its units, {unit.name}, the humidity at {lowest / 100:g} hPa is nowhere above "
                f"{100 * most:.2g} % of saturation, so it seems to be "
                f"{'a fraction' if unit.name == '%' else 'in kg/kg'}. "
                f"Say which it is with {units.OPTION}humidity:UNIT"
            )
