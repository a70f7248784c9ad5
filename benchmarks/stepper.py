"""Builds the wave, then takes a step for each line of input and prints what it cost.

`compare.py` runs this text in any commit's tree, so it uses only what every release has.
"""

import json
import resource
import sys
import time

import numpy as np

import dyncore
from testcases import baroclinic_wave


def hills(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """No column is flat, and the wave starts near enough to balance."""
    return 100 * (1.1 + np.sin(17 * lon) * np.cos(lat) ** 2 * np.sin(19 * lat)) ** 2


def smoke(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.cos(lat) ** 2 * (1 + np.sin(lon)) * np.exp(-z / 5e3)


def main(name: str, ground: str, scheme: str, tracers: str) -> None:
    started, case = time.perf_counter(), baroclinic_wave.case
    orography = hills if ground == "rough" else None
    mesh = dyncore.Mesh(name, top=case.top, levels=case.levels, orography=orography)
    model = dyncore.Model(
        mesh,
        baroclinic_wave.initial_state,
        dt=86400 / int(name[1:].upper().partition("L")[0]),
        scheme=case.scheme if scheme == "paper" else dyncore.Scheme(),
        tracers={f"smoke{number}": smoke for number in range(int(tracers))},
    )
    print(json.dumps({"set-up": time.perf_counter() - started}), flush=True)
    cells, unit = mesh.volume.size, 1 if sys.platform == "darwin" else 1024
    for _ in sys.stdin:
        started = time.perf_counter()
        model.step()
        cost = {
            "step": (time.perf_counter() - started) / cells,
            "memory": unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / cells,
            "iterations": model.monitor()["solver_iterations"],
        }
        print(json.dumps(cost), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
