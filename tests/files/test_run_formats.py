"""fields.nc in other people's tools, as an xarray Dataset, and as VTK."""

from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from run_cases import arrays, real, run, stand_in

from dyncore.files.vtk import write_vtk
from dyncore.settings.errors import InputError
from transport import cubed_sphere

RADIUS = real.planet.radius
FLAGS = ("--mesh", "C5L6", "--dt", "1h", "--length", "4h", "--set", "pressure_levels=1e5,5e4")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert run(real, folder, *FLAGS) == 0
    return folder


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_opens_it(folder, engine):
    with xarray.open_dataset(folder / "fields.nc", engine=engine) as fields:
        assert_array_equal((fields.time - fields.time[0]) / np.timedelta64(1, "h"), [0, 2, 4])
        assert fields.u.dims == fields.smoke.dims == ("time", "layer", "face")
        assert fields.theta.dims == ("time", "level", "face")
        assert fields.lowest_u.dims == ("time", "face")
        assert (fields.u.units, fields.smoke.units) == ("m s-1", "1")
        exact = 20 * (1 + fields.layer_height / RADIUS) * np.cos(np.radians(fields.lat))
        assert abs(fields.u[0] - exact).max() < 0.5
        below_ground = fields.pressure_level > fields.surface_pressure
        assert below_ground.any()
        assert (fields.temperature_on_pressure.isnull() == below_ground).all()


def test_uxarray_opens_it_and_its_areas_sum_to_the_spheres(folder):
    import uxarray

    fields = uxarray.open_dataset(folder / "fields.nc", folder / "fields.nc")
    assert (fields.uxgrid.n_face, fields.uxgrid.n_node, fields.uxgrid.n_edge) == (150, 152, 300)
    areas = fields.uxgrid.face_areas.values
    assert_allclose(areas * RADIUS**2, fields["cell_area"].values, rtol=1e-5)  # its default rule
    total = fields.uxgrid.calculate_total_face_area(quadrature_rule="gaussian", order=8)
    assert total == pytest.approx(4 * np.pi, rel=1e-12)
    assert fields["u"].dims == ("time", "layer", "n_face")


@pytest.mark.parametrize("name", ["fields.nc", "means.nc"])
def test_iris_opens_it_on_its_mesh(folder, name):
    import iris

    wind = iris.load_cube(folder / name, iris.NameConstraint("eastward_wind", var_name="u"))
    assert (wind.location, wind.units) == ("face", "m s-1")
    assert wind.mesh.face_node_connectivity.shape == (150, 4)
    assert_array_equal(wind.data, arrays(folder / name)["u"])
    assert wind.coord("time").has_bounds() == (name == "means.nc")
    assert_array_equal(wind.coord("latitude").points, arrays(folder / name)["lat"])


def test_corners_go_anticlockwise_round_the_centres(folder):
    fields = arrays(folder / "fields.nc")
    centres, nodes = (
        cubed_sphere.east_north_up(*np.radians([fields[f"{at}lon"], fields[f"{at}lat"]]))[:, 2]
        for at in ("", "node_")
    )
    corners = nodes[fields["face_nodes"]]
    turns = np.cross(corners, np.roll(corners, -1, axis=1))
    assert (np.einsum("fca,fa->fc", turns, centres) > 0).all()


@pytest.mark.parallel([1, 3])
def test_a_model_converts_to_what_the_file_holds(tmp_path):
    from mpi4py import MPI

    shared = MPI.COMM_WORLD.bcast(tmp_path)
    assert run(real, shared, "--length", "1h", "--dt", "1h") == 0
    model = real.model()
    model.step()
    converted = model.to_xarray()
    model.step()  # the dataset is a copy
    with xarray.open_dataset(shared / "fields.nc") as fields:
        del fields.attrs["title"], fields.attrs["case"]
        xarray.testing.assert_identical(converted, fields.isel(time=[1]))
    MPI.COMM_WORLD.Barrier()


def test_vtk_holds_the_cells_and_the_fields(folder):
    import meshio

    listed = ElementTree.parse(write_vtk(folder)).findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in listed] == [0, 7200, 14400]
    grid, fields = meshio.read(folder / listed[0].get("file")), arrays(folder / "fields.nc")
    data = {name: values[0].squeeze() for name, values in grid.cell_data.items()}
    assert_array_equal(data["smoke"], fields["smoke"][0].ravel())

    corners = grid.points[grid.cells_dict["hexahedron"]]
    heights = np.linalg.norm(corners, axis=-1).mean(axis=1) - RADIUS
    assert_allclose(heights, fields["layer_height"].ravel(), atol=1e-6)
    assert (np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]) > 0).all()
    rotation = np.cross([0, 0, 20 / RADIUS], corners.mean(axis=1))
    assert np.abs(data["wind"] - rotation).max() < 1


def test_overwriting_a_run_removes_its_vtk_files(tmp_path):
    with pytest.raises(InputError, match=r"cannot convert .*fields\.nc"):
        write_vtk(tmp_path)
    assert run(stand_in, tmp_path, "--length", "1h") == 0
    assert write_vtk(tmp_path).exists()
    assert run(stand_in, tmp_path, "--length", "1h", "--overwrite") == 0
    assert not (tmp_path / "vtk").exists() and not (tmp_path / "fields.pvd").exists()
