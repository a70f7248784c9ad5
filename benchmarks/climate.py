"""Times a day of Held-Suarez beside a spectral model: `python -m benchmarks.climate PYTHON`.

PYTHON is that of an environment with the package `dinosaur`. The two take turns, on one core.
"""

import argparse
import os
import statistics
import subprocess
import time
from pathlib import Path

from dyncore.run.machine import petsc_arguments
from testcases import held_suarez


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--mesh", default="C24L30")
    parser.add_argument("--days", type=int, default=4)
    parser.add_argument("--start-from", help="a spun-up run, whose winds need more substeps")
    options = parser.parse_args()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with petsc_arguments():
        model = held_suarez.case.model(
            mesh=options.mesh, scheme="standard", start_from=options.start_from
        )
    command = [options.python, Path(__file__).parent / "spectral_day.py"]
    ours, theirs = [], []
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as other:
        assert other.stdout is not None
        for _ in range(1 + options.days):  # the first day compiles
            print(file=other.stdin, flush=True)
            theirs.append(float(other.stdout.readline()))
            started = time.process_time()
            model.advance("1d", progress=False)
            ours.append(time.process_time() - started)
    ratios = [one / other for one, other in zip(ours[1:], theirs[1:], strict=True)]
    print(f"CPU seconds a day: dyncore at {options.mesh} {statistics.median(ours[1:]):.2f}", end="")
    print(f", Dinosaur at T42L30 {statistics.median(theirs[1:]):.2f}")
    print(f"ratio {statistics.median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    main()
