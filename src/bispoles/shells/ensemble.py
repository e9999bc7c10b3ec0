"""How the sums of one or many realizations become a result."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bispoles.compute.parallel import Workers
from bispoles.results.assembly import assemble
from bispoles.results.result import Result
from bispoles.shells.covariance import gaussian_covariance
from bispoles.shells.geometry import ShellGeometry
from bispoles.shells.steps import ShellProfile


def make_result(
    geometry: ShellGeometry,
    realizations: Iterable[tuple[np.ndarray, ShellProfile]],
    about: dict[str, Any],
    workers: Workers,
    scatter: bool,
) -> Result:
    """From each realization's scaled sums."""
    values, profiles, shot = [], [], None
    for sums, profile in realizations:
        if profile.shot is not None:
            sums, shot = sums - profile.shot, profile.shot + (0 if shot is None else shot)
        values.append(geometry.means(sums))
        profiles.append(replace(profile, shot=None))

    def mean(name: str) -> np.ndarray:
        return np.mean([getattr(profile, name) for profile in profiles], axis=0)

    covariances = {}
    if profiles[0].side_power is not None:
        covariances["B"] = gaussian_covariance(
            geometry, mean("side_power"), mean("correlation"), workers
        )
    last = {} if shot is None else {"B_shot": geometry.means(shot / len(values))}
    return assemble(
        geometry.rows(),
        {"B": np.array(values)},
        covariances,
        last,
        mean("power"),
        geometry.settings,
        about,
        scatter,
    )
