"""An ensemble of the baroclinic wave, and a picture of how its members drift apart.

    python examples/ensemble.py [FOLDER] [--members 6] [--mesh C24L30] ...

One run lets the wave grow. Each member starts from its last state, with noise added to theta.
Run the script again after an interruption, and it carries on. It works under mpiexec too.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from mpi4py import MPI

from dyncore import post
from testcases.baroclinic_wave import case


def run(folder: Path, *flags: object) -> None:
    """Make a run as the command line would, or carry on with it."""
    has_begun = MPI.COMM_WORLD.bcast((folder / "summary.json").exists())
    if status := case.run(["--out", folder, *flags, *["--resume"] * has_begun]):
        sys.exit(status)


def draw(folders: list[Path], noise: float) -> Figure:
    """The spread of surface pressure: a map at the last time, and its growth."""
    members = [xr.load_dataset(folder / "fields.nc") for folder in folders]
    # The mesh is the same in all, so only the pressure gains the dimension `member`.
    ensemble = xr.concat(members, "member", data_vars=["surface_pressure"])
    days = ((ensemble.time - ensemble.time[0]) / np.timedelta64(1, "D")).values
    last = post.regrid(ensemble.isel(time=[-1])).surface_pressure.squeeze("time") / 100
    variance = (ensemble.surface_pressure / 100).var("member", ddof=1)
    growth = np.sqrt(variance.weighted(ensemble.cell_area).mean("face"))

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    figure.suptitle(f"Surface pressure in {len(members)} members, from {noise:g} K of noise in θ")
    chart, curve = figure.subplots(1, 2, width_ratios=(2, 1))
    spread = chart.contourf(last.lon, last.lat, last.std("member", ddof=1), cmap="YlOrRd")
    figure.colorbar(spread, label="standard deviation (hPa)")
    isobars = chart.contour(last.lon, last.lat, last.mean("member"), colors="k", linewidths=0.5)
    chart.clabel(isobars, fontsize=7)
    chart.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    chart.set_title(f"Spread and ensemble mean (hPa) after {days[-1]:.3g} days")
    curve.semilogy(days[1:], growth[1:], marker=".")
    curve.set(xlabel="days", ylabel="standard deviation (hPa)", title="Global root mean square")
    return figure


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/ensemble"))
    parser.add_argument("--members", type=int, default=6)
    parser.add_argument("--mesh", default="C24L30")
    parser.add_argument("--spin-up", default="5d", help="the length of the first run")
    parser.add_argument("--length", default="8d", help="the length of each member")
    parser.add_argument("--perturb", type=float, default=0.1, help="the noise, in K")
    given = parser.parse_args(arguments)
    if given.members < 2 or given.perturb <= 0:
        parser.error("a spread needs at least two members, and noise above 0 K")

    spin_up = given.folder / "spin_up"
    output = ("--output-every", "12h", "--set", "output_fields=surface_pressure")
    run(spin_up, "--mesh", given.mesh, "--length", given.spin_up, *output)
    folders = [given.folder / f"member_{member}" for member in range(given.members)]
    for member, folder in enumerate(folders):
        start = ("--start-from", spin_up, "--perturb", given.perturb, "--member", member)
        run(folder, *start, "--length", given.length)
    if MPI.COMM_WORLD.rank == 0:
        draw(folders, given.perturb).savefig(given.folder / "spread.png", dpi=130)
        print(f"the spread is in {given.folder / 'spread.png'}")


if __name__ == "__main__":
    main()
