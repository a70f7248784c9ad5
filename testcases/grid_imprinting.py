"""One day of the baroclinic wave, seen at the cube corner that is farthest from its trigger."""

from dataclasses import replace

import numpy as np

import dyncore
from dyncore.figures import Figure, Map
from testcases import baroclinic_wave
from testcases._shared import drift, on_globe

CORNER = (-3 * np.pi / 4, -np.arctan(0.5**0.5))
RADIUS = np.radians(10)
HEIGHT = 5e3


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    """The size of w minus its zonal mean within 10° of the corner: at 5 km, and at its worst."""
    from dyncore.post import zonal_anomaly

    mesh = outcome.model.mesh
    angle = on_globe(mesh, dyncore.great_circle_angle(mesh.lon, mesh.lat, *CORNER))
    near = angle <= max(RADIUS, 1.01 * angle.min())  # a coarse mesh has no centre that near
    heights = mesh.layer_height[0]
    anomaly = np.stack(
        [np.asarray(zonal_anomaly(on_globe(mesh, w)))[near] for w in outcome.model.field("w").T]
    )
    at_height = np.array([np.interp(HEIGHT, heights, column) for column in anomaly.T])
    by_layer = np.abs(anomaly).max(axis=1)
    return {
        "corner_w_at_5km": float(np.abs(at_height).max()),
        "corner_w_rms_at_5km": float(np.mean(at_height**2) ** 0.5),
        "corner_w_max": float(by_layer.max()),
        "corner_w_max_height": float(heights[by_layer.argmax()]),
        "mass_drift": drift(outcome.monitor["mass"]),
    }


case = replace(
    baroclinic_wave.case,
    name="grid_imprinting",
    description="Grid imprinting: vertical wind at a cube corner after one day of the wave",
    length="1d",
    # On a fine mesh the usual tolerance leaves a larger error than the one that is measured.
    scheme=replace(baroclinic_wave.case.scheme, solver_rtol=1e-3),
    results=results,
    figures=(
        Figure(
            "corner",
            (
                Map(
                    "w",
                    height=HEIGHT,
                    minus="zonal_mean",
                    region=(-155, -115, -50, -20),
                    units="mm/s",
                    panel_edges=True,
                ),
            ),
        ),
    ),
)

if __name__ == "__main__":
    case.main()
