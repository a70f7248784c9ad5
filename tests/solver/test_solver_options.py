"""Every option of the kernels' solver takes effect or is refused."""

from functools import cache

import numpy as np
import pytest
from firedrake.petsc import PETSc
from step_parts import step_of

import dyncore
from testcases.baroclinic_wave import initial_state


@cache
def mesh():
    return dyncore.Mesh("C6L6")


def stepped(parameters=None):
    scheme = dyncore.Scheme(solver_rtol=1e-6)
    model = dyncore.Model(
        mesh(), initial_state, dt="2h", scheme=scheme, solver_parameters=parameters
    )
    model.step()
    return model


@cache
def usual_wind():
    return stepped().field("u")


@pytest.mark.parametrize(
    "parameters, per_solve",
    [
        ({"ksp_norm_type": "none", "ksp_max_it": 7}, 8),
        ({"ksp": {"type": "richardson", "norm_type": "none", "max_it": 2}}, 3),
        ({"ksp_min_it": 25}, 26),
        ({"ksp_atol": 1e30}, 1),
        ({"ksp_type": "preonly", "mat_type": "matfree"}, 1),
    ],
)
def test_options_set_the_number_of_iterations(parameters, per_solve):
    assert stepped(parameters).monitor()["solver_iterations"] == 4 * per_solve
    assert not [name for name in PETSc.Options().getAll() if name.startswith("dyncore_")]


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_a_norm_that_is_not_computed_is_not_taken_for_zero():
    late = stepped({"ksp_check_norm_iteration": 3})
    assert np.abs(late.field("u") - usual_wind()).max() < 1e-4


@pytest.mark.parallel([1, 3])
def test_options_that_cannot_act_are_refused_by_name():
    for name, value in {
        "pc_type": "lu",
        "mat_type": "aij",
        "ksp_rtoll": 1e-3,
        "ksp_type": "gmress",
        "fieldsplit_exner_pc_type": "ilu",
        "fieldsplit_wind_pc_type": "sor",
        "ksp_gmres_restart": 10,
    }.items():
        with pytest.raises(dyncore.InputError, match=f"{name}={value}"):
            stepped({name: value})


FIXED = {"ksp_convergence_test": "skip", "ksp_max_it": 15}
INNER = {"type": "gcr", "convergence_test": "skip", "max_it": 2}


@pytest.mark.parametrize(
    "parameters",
    [
        FIXED,
        FIXED | {"ksp_norm_type": "none"},
        FIXED | {"ksp_type": "bcgs", "ksp_max_it": 8},
        {"ksp_convergence_test": "default"},
        {"fieldsplit_exner_ksp": INNER},
    ],
)
def test_petscs_own_convergence_tests_give_the_usual_answer(parameters):
    assert np.abs(stepped(parameters).field("u") - usual_wind()).max() < 1e-4


def test_a_right_hand_side_of_zero_is_solved_whatever_the_test():
    solver = step_of(stepped(FIXED)).engine.solver
    solver.rhs.zeroEntries()
    solver._system.measure(*solver.layout.read(solver.rhs))
    assert solver.solve() and solver.solution.norm() == 0


def test_options_that_break_down_are_refused_when_the_model_is_built():
    overshooting = {"ksp_type": "richardson", "ksp_richardson_scale": 1e100}
    with pytest.raises(dyncore.InputError, match="ksp_convergence_test=skip.*not finite"):
        stepped(FIXED | overshooting)
