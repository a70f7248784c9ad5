"""The peak memory of a run with its output: `python -m benchmarks.memory [MESH] [--rough]`."""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.stepper import hills
from dyncore.inputs.mesh_spec import parse_mesh
from testcases import baroclinic_wave


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", default="C128L30")
    parser.add_argument("--rough", action="store_true", help="with hills in every column")
    options = parser.parse_args()
    case = baroclinic_wave.case
    if options.rough:
        case = replace(case, setup=lambda s: replace(baroclinic_wave.setup(s), orography=hills))
    settings = case.settings(mesh=options.mesh)
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--length={4 * settings.dt}", f"--output-every={2 * settings.dt}"]
        flags += [f"--checkpoint-every={2 * settings.dt}", f"--out={folder}"]
        if status := case.run([f"--mesh={options.mesh}", *flags]):
            raise SystemExit(status)
        peak = json.loads(Path(folder, "summary.json").read_text("utf-8"))["peak_memory_bytes"]
    n, layers = parse_mesh(settings.mesh)
    print(f"peak memory  {peak / 1e9:.2f} GB = {peak / (6 * n * n * layers):.0f} bytes per cell")


if __name__ == "__main__":
    main()
