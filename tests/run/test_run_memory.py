"""A run that cannot fit in memory is refused, and one that can is not."""

import re
import resource
import subprocess
import sys
from importlib import import_module
from types import SimpleNamespace

import psutil
import pytest
from run_cases import environment, run

from dyncore.run.machine import world
from dyncore.run.memory import bytes_per_slot, check_memory, memory_estimate
from dyncore.settings.errors import InputError


def needed(name, mesh, **changes):
    case = import_module(f"testcases.{name}").case
    settings = case.settings(mesh=mesh, **changes)
    return sum(memory_estimate(mesh, 1, bytes_per_slot(settings.scheme, case.setup(settings))))


DRY = {"microphysics": "none", "chemistry": False}


@pytest.mark.parametrize(
    ("name", "fits", "flag"),
    [
        ("baroclinic_wave", {}, "--set=conservative=true"),
        ("baroclinic_wave", {}, "--set=sponge_rate=1e-4"),
        ("baroclinic_wave", {}, "--set=damping_rate=0.05"),
        ("baroclinic_wave", {}, "--set=diffusion_time=1d"),
        ("baroclinic_wave", {}, "--set=engine=assembled"),
        ("baroclinic_wave", {}, "--set=means_from=0"),
        ("moist_baroclinic_wave", {"chemistry": False}, "--set=microphysics=none"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(name, fits, flag, tmp_path, capsys, monkeypatch):
    limit = needed(name, "C6L7", **fits)
    monkeypatch.setattr("dyncore.run.memory.memory_limit", lambda: limit + 1)
    case = import_module(f"testcases.{name}").case
    assert run(case, tmp_path / "run", "--mesh=C6L7", "--length=0", flag) == 2
    assert "GB of memory, and this machine has" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_water_counts_though_no_physics_asks_for_it(tmp_path, capsys, monkeypatch):
    limit = needed("baroclinic_wave", "C6L7", scheme="standard")
    monkeypatch.setattr("dyncore.run.memory.memory_limit", lambda: limit + 1)
    case = import_module("testcases.moist_baroclinic_wave").case
    flags = [f"--set={name}={value}" for name, value in DRY.items()]
    assert run(case, tmp_path / "run", "--mesh=C6L7", "--length=0", *flags) == 2
    assert "GB of memory" in capsys.readouterr().err


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("flag", "kind"), [("-v", resource.RLIMIT_AS), ("-d", resource.RLIMIT_DATA)]
)
def test_a_cap_on_one_process_counts(flag, kind, monkeypatch):
    comm, held = world(), psutil.Process().memory_info()
    cap = 1e9 + (held.vms - held.rss) * (flag == "-v")
    caps = {kind: (cap, cap)} if comm.rank == comm.size - 1 else {}
    monkeypatch.setattr(resource, "getrlimit", lambda k: caps.get(k, 2 * [resource.RLIM_INFINITY]))
    monkeypatch.setattr("dyncore.run.memory.memory_limit", lambda: 1e12)
    check_memory("C48L30", comm, 500)
    with pytest.raises(
        InputError, match=f"GB of memory in one process, and `ulimit {flag}` allows"
    ):
        check_memory("C192L30", comm, 500)


def test_a_prescribed_wind_pays_for_no_dynamics():
    plain = needed("hadley_circulation", "C96L30")
    assert plain == needed("hadley_circulation", "C96L30", diffusion_time="1d")
    assert plain < needed("baroclinic_wave", "C96L30", conservative=True)


def test_layers_cost_by_the_eight():
    by_layers = [needed("baroclinic_wave", f"C96L{layers}") for layers in (24, 31, 32)]
    assert by_layers[0] == by_layers[1] < by_layers[2]


def test_each_node_is_asked_for_its_share_and_the_first_for_the_globe_too():
    def job(limits):
        nodes = [(f"node{rank // 100}", limits[rank >= 100]) for rank in range(2000)]
        return SimpleNamespace(size=2000, rank=0, allgather=lambda _: nodes, allreduce=bool)

    shared, globe = memory_estimate("C896L30", 2000, 500)
    even = shared / 20
    check_memory("C896L30", job([even + globe + 1, even + 1]), 500)
    with pytest.raises(InputError, match="node0, for"):
        check_memory("C896L30", job([even + globe - 1, even + 1]), 500)
    with pytest.raises(InputError, match="node1, for"):
        check_memory("C896L30", job([2 * even, even - 1]), 500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mesh", "changes"),
    [
        ("baroclinic_wave", "C96L30", {}),
        ("baroclinic_wave", "C192L7", {}),
        ("baroclinic_wave", "C96L30", {"conservative": True, "sponge_rate": 1e-4}),
        ("moist_baroclinic_wave", "C96L30", {}),
    ],
)
def test_the_estimate_is_within_a_tenth_of_a_real_peak(name, mesh, changes):
    flags = [f"--set={key}={value}" for key, value in changes.items()]
    command = [sys.executable, "-m", "benchmarks.memory", mesh, f"--case={name}", *flags]
    for _ in range(2):  # the first run may compile
        said = subprocess.check_output(command, env=environment(), text=True)
    peak = 1e9 * float(re.findall(r"([0-9.]+) GB", said)[-1])
    assert needed(name, mesh, **changes) == pytest.approx(peak, rel=0.1)
