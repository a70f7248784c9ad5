"""Held-Suarez in Dinosaur at T42L30 and 32 bits: a day for each line of input, and its CPU time.

`climate.py` runs this with the Python of an environment that has the package `dinosaur`.
"""

import sys
import time

import jax
from dinosaur import (
    coordinate_systems,
    held_suarez,
    primitive_equations,
    primitive_equations_states,
    scales,
    sigma_coordinates,
    spherical_harmonic,
    time_integration,
    units,
    xarray_utils,
)

STEP = 1200


def main() -> None:
    grid, levels = spherical_harmonic.Grid.T42(), sigma_coordinates.SigmaCoordinates.equidistant(30)
    coords, planet = coordinate_systems.CoordinateSystem(grid, levels), units.SimUnits.from_si()
    start, fixed = primitive_equations_states.isothermal_rest_atmosphere(
        coords, planet, p1=5e3 * scales.units.pascal
    )
    temperature, ground = fixed[xarray_utils.REF_TEMP_KEY], fixed[xarray_utils.OROGRAPHY]
    equations = [
        primitive_equations.PrimitiveEquations(temperature, grid.to_modal(ground), coords, planet),
        held_suarez.HeldSuarezForcing(coords, planet, temperature),
    ]
    dt = planet.nondimensionalize(STEP * scales.units.second)
    step = time_integration.imex_rk_sil3(time_integration.compose_equations(equations), dt)
    damping = time_integration.exponential_step_filter(grid, dt)
    filtered = time_integration.step_with_filters(step, [damping])
    day = jax.jit(time_integration.repeated(filtered, 86400 // STEP))
    state = start(jax.random.PRNGKey(0))
    for _ in sys.stdin:
        started = time.process_time()
        state = jax.block_until_ready(day(state))
        print(time.process_time() - started, flush=True)


if __name__ == "__main__":
    main()
