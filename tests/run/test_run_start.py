"""Models from run folders, ensemble members, and resuming without the files of the start."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from run_cases import HillParameters, arrays, real, run, summary

from dyncore import InputError, parameter


@pytest.fixture(scope="module")
def spin_up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spin_up")
    assert run(real, folder, "--length=1h", "--set=alpha=0.6") == 0
    return folder


@pytest.mark.parallel([1, 3])
def test_a_member_has_noise_of_its_own_that_is_the_same_on_any_number_of_ranks():
    model = real.model(perturb=0.5, member=3)
    alone = real.model(perturb=0.5, member=3, comm=MPI.COMM_SELF)
    with pytest.warns(UserWarning, match="member cannot take effect: perturb is 0"):
        calm = real.model(member=3, comm=MPI.COMM_SELF)
    own = np.argsort(alone.mesh.column_ids)[model.mesh.column_ids]
    assert_allclose(model.field("theta"), alone.field("theta")[own], rtol=1e-14)
    noise = alone.field("theta") - calm.field("theta")
    assert abs(noise.mean()) < 0.06 and abs(noise.std() - 0.5) < 0.04  # 3 standard errors
    assert_array_equal(alone.field("pressure"), calm.field("pressure"))
    law = 287.05 * alone.field("density") * alone.field("temperature")
    assert_allclose(law, alone.field("pressure"), rtol=1e-13)


def test_a_model_starts_from_a_run_folder_as_a_run_does(spin_up, tmp_path):
    stored = arrays(spin_up / "fields.nc")["theta"][-1]

    def noise(model):
        return model.to_xarray("theta").theta.values.reshape(stored.shape) - stored

    model = real.model(start_from=str(spin_up))
    assert (model.time, model.scheme.alpha, np.abs(noise(model)).max()) == (0, 0.6, 0)
    one, two = (noise(real.model(start_from=spin_up, perturb=0.1, member=n)) for n in (1, 2))
    assert abs(np.corrcoef(one.ravel(), two.ravel())[0, 1]) < 0.12  # 3 standard errors

    flags = ("--start-from", spin_up, "--perturb=0.1", "--member=2")
    assert run(real, tmp_path, *flags, "--length=0") == 0
    assert_array_equal(arrays(tmp_path / "fields.nc")["theta"][0] - stored, two)
    assert summary(tmp_path)["settings"].items() >= {"perturb": 0.1, "member": 2}.items()
    # Neither resuming nor branching adds the noise again.
    assert run(real, tmp_path, *flags, "--resume", "--length=1h") == 0
    member = real.model(start_from=spin_up, perturb=0.1, member=2)
    member.step()
    assert_array_equal(noise(real.model(start_from=tmp_path)), noise(member))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh": "C5L6"}, "A state cannot change its mesh"),
        ({"mountain_height": 500}, "the orography differs"),
        ({"alhpa": 0.5}, "did you mean alpha"),
        ({"perturb": 1000}, "would make theta negative"),
        ({"start_from": "nowhere"}, "cannot read the checkpoint"),
        ({"start_from": 3}, "must be a run folder or a checkpoint"),
    ],
)
def test_a_model_that_cannot_start_so_is_refused(changes, message, spin_up):
    with pytest.raises(InputError, match=message):
        real.model(**{"start_from": spin_up} | changes)


@dataclass(frozen=True, kw_only=True)
class FromFile(HillParameters):
    start_file: str = parameter("", "holds the wind and the height of the hill")


def setup_from_file(settings):
    if stored := settings.restart:
        usual = real.setup(settings)
        return replace(usual, initial_state=stored.initial_state, orography=stored.orography)
    wind, height = np.loadtxt(settings.parameters.start_file)
    own = replace(settings.parameters, wind=wind, mountain_height=height)
    return real.setup(replace(settings, parameters=own))


@pytest.mark.slow_under_mpi
@pytest.mark.parallel([1, 3])
def test_a_run_goes_on_exactly_without_the_file_that_made_its_start(tmp_path, capsys):
    comm = MPI.COMM_WORLD
    root = comm.bcast(tmp_path)
    own = FromFile(start_file=str(root / "start.txt"))
    case = replace(real, setup=setup_from_file, parameters=own, unchecked_files=["start_file"])
    if comm.rank == 0:
        (root / "start.txt").write_text("30 800")
    comm.barrier()
    assert run(case, root / "whole", "--length=2h") == run(case, root / "half", "--length=1h") == 0
    if comm.rank == 0:
        (root / "start.txt").unlink()
    capsys.readouterr()
    assert run(case, root / "half", "--resume", "--length=2h") == 0
    assert not capsys.readouterr().err
    whole, half = (arrays(root / name / "fields.nc") for name in ("whole", "half"))
    for name in "u", "theta", "surface_pressure":
        assert_array_equal(half[name][-1], whole[name][-1])
    assert case.model(start_from=root / "half").monitor()["max_wind"] > 25
    with pytest.raises(InputError, match="Give its new path with --set start_file=PATH"):
        case.model(start_from=root / "half", temperature=300)
