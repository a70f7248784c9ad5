"""The peak memory of a run with its output: `python -m benchmarks.memory [MESH] [--rough]`.

Any other flags, such as `--set conservative=true`, go to the case.
"""

import argparse
import json
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from benchmarks.stepper import hills
from dyncore.settings.mesh_spec import parse_mesh_name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("mesh", nargs="?", default="C128L30")
    parser.add_argument("--case", default="baroclinic_wave", help="a module of testcases")
    parser.add_argument("--rough", action="store_true", help="with hills in every column")
    options, others = parser.parse_known_args()
    case = given = import_module(f"testcases.{options.case}").case
    if options.rough:
        case = replace(given, setup=lambda s: replace(given.setup(s), orography=hills))
    settings = case.settings(mesh=options.mesh)
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--length={4 * settings.dt}", f"--output-every={2 * settings.dt}"]
        flags += [f"--checkpoint-every={2 * settings.dt}", f"--out={folder}"]
        if status := case.run([f"--mesh={options.mesh}", *flags, *others]):
            raise SystemExit(status)
        peak = json.loads(Path(folder, "summary.json").read_text("utf-8"))["peak_memory_bytes"]
    horizontal, layers = parse_mesh_name(settings.mesh)
    cells = horizontal.column_count * layers
    print(f"peak memory  {peak / 1e9:.2f} GB = {peak / cells:.0f} bytes per cell")


if __name__ == "__main__":
    main()
