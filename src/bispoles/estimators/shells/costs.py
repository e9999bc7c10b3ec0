"""Memory and time of a shell measurement. It needs no compiled code."""

import math

import numpy as np

from bispoles.core.compute.budget import INTERPRETER_BYTES, Plan, expected_seconds
from bispoles.core.compute.machine import GB
from bispoles.estimators.shells.octant import Octant
from bispoles.estimators.shells.sample_points import SamplePoints
from bispoles.estimators.shells.settings import ShellSettings

BYTES_PER_MODE = 400  # of the octant: its tables, and the factors while they are made

WITH_AVX512 = 0.48  # the share of these times that such a core takes
SECONDS_PER_POINT_AND_WAVE = 4.6e-11
SECONDS_PER_POINT_AND_PRODUCT = 2.3e-11
SECONDS_PER_GRID_CELL = 9e-9
MIRRORED_SHARE = 0.5  # an eighth of the points, in double precision and with more padding


def _groups(settings: ShellSettings) -> list[tuple[int, int]]:
    """The number of fields in one list, and the number of multipoles, for each m."""
    orders = [m for _, m in settings.multipoles]
    return [(2 * m + 1, orders.count(m)) for m in sorted(set(orders))]


def n_transforms(octant: Octant, of_points: bool) -> int:
    degrees = [*octant.degrees, *(octant.pair_degrees if of_points else ())]
    return 1 + of_points + sum(2 * ell + 1 for ell in degrees)


def sums_bytes(octant: Octant, threads: int, n_fields: int = 1) -> float:
    """The largest group of one m, in double precision, as flat bins and the shot noise need."""
    modes = octant.modes
    settings = octant.settings
    largest = max(width * (n + 1) + 1 for width, n in _groups(settings))
    shapes = SamplePoints(octant, False, np.dtype(float)).workspace(modes, max(largest, 4))
    workspace = 8 * sum(map(math.prod, shapes))
    local = largest + 2 * settings.lmax + 8 if octant.observer else 0
    factors = len(modes) * (32 * largest + 128 * n_fields + 100 * local)
    bins = (
        len(modes.candidates)
        * len(settings.multipoles)
        * (200 * threads + 70 * len(settings.multipoles))
    )
    return factors + threads * workspace + bins


def peak_bytes(octant: Octant, threads: int, n_fields: int, input_bytes: float) -> float:
    n_arrays = n_fields * n_transforms(octant, of_points=input_bytes > 0)
    fixed = INTERPRETER_BYTES + BYTES_PER_MODE * len(octant.modes) + n_arrays * octant.modes_bytes
    transform = octant.transform_bytes(threads) + input_bytes
    return fixed + max(transform, sums_bytes(octant, threads, n_fields))


def _seconds(octant: Octant, n_fields: int, n_products: int, n_terms: int) -> float:
    modes = octant.modes
    n = octant.n_shells
    products = n_products * n * (n + 4) / 2 + 1.5 * n_terms * len(modes.candidates)
    per_point = (
        SECONDS_PER_POINT_AND_WAVE * n_fields * modes.n_z.sum()
        + SECONDS_PER_POINT_AND_PRODUCT * products
    )
    return per_point * SamplePoints(octant, False, np.dtype(float)).n_points


def sums_seconds(octant: Octant) -> float:
    groups = _groups(octant.settings)
    fields = sum(w * (n + 1) + 1 for w, n in groups) - 2
    products = sum(w * n for w, n in groups)
    single = _seconds(octant, fields, products, len(octant.settings.multipoles))
    return single * octant.settings.real_type.itemsize / 4


def geometry_seconds(octant: Octant) -> float:
    return MIRRORED_SHARE * _seconds(octant, 7, 9, 5)


def modes_seconds(octant: Octant, of_points: bool) -> float:
    """The transforms, and a catalogue's shot noise; not the reading of its points."""
    transforms = (
        SECONDS_PER_GRID_CELL * math.prod(octant.settings.shape) * n_transforms(octant, of_points)
    )
    if of_points and not octant.observer:
        return transforms + 2.5 * MIRRORED_SHARE * sums_seconds(octant)
    return transforms


def describe(octant: Octant, plan: Plan, n_fields: int, reading_seconds: float) -> str:
    """What a dry run prints."""
    settings = octant.settings
    edges = octant.settings.k_edges
    n_bins = len(octant.modes.candidates)
    one_core = (
        geometry_seconds(octant)
        + n_fields * modes_seconds(octant, of_points=reading_seconds > 0)
        + sums_seconds(octant)
    )
    seconds = expected_seconds(one_core, plan.threads, reading_seconds, WITH_AVX512)
    return "\n".join(
        [
            f"grid      {' x '.join(map(str, settings.shape))}",
            f"k         {edges[0]:.4g} to {edges[-1]:.4g} in {octant.n_shells} shell(s)",
            f"bins      up to {n_bins}, for {len(settings.multipoles)} multipole(s)",
            f"memory    up to {plan.peak_bytes / GB:.2g} GB",
            f"time      about {seconds:.0f} s on {plan.threads} thread(s)",
        ]
    )
