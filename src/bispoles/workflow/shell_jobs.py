"""The size of the shell estimator's jobs."""

from bispoles.compute.machine import GB
from bispoles.shells import costs
from bispoles.shells.octant import Octant
from bispoles.workflow.jobs import SECONDS_PER_FILE_BYTE, Job, budget_for, common_jobs, field_bytes

PREDICTION_SECONDS = 120  # its triplets are sampled, so this does not grow with the grid
PREDICTION_BYTES = 0.4 * GB  # of each thread's voxels


def store_bytes(octant: Octant) -> float:
    return octant.modes_bytes * costs.n_transforms(octant, of_points=False)


def default_budget(octant: Octant, input_bytes: float) -> float:
    return budget_for(
        costs.make_plan(octant, 2, None, 1, input_bytes, here=False).peak_bytes, octant
    )


def size_jobs(
    octant: Octant, threads: int, budget_gb: float, input_bytes: float, file_bytes: float,
    n_realizations: int, shards: int, predicts: bool,
) -> dict[str, Job]:  # fmt: skip
    reading = costs.make_plan(octant, threads, budget_gb, 1, input_bytes, here=False)
    threads, store = reading.threads, store_bytes(octant)
    peak = costs.make_plan(octant, threads, budget_gb, here=False).peak_bytes
    n_multipoles = len(octant.settings.multipoles)
    moments = 1e5 + 16 * len(octant.modes.candidates) * n_multipoles
    table, sums = moments * (n_realizations + 10 + n_multipoles), costs.sums_seconds(octant)
    step_one = costs.modes_seconds(octant, input_bytes > 0) + SECONDS_PER_FILE_BYTE * file_bytes
    ensemble_disk = table + n_realizations * shards * moments
    return common_jobs(octant, threads, table, n_realizations) | {
        "geometry": Job(threads, peak, moments, costs.geometry_seconds(octant)),
        "rings": Job(threads, reading.peak_bytes, field_bytes(octant) + store, step_one),
        "accumulate": Job(threads, peak, store + moments, sums / shards),
        "ensemble": Job(threads, peak + 3 * table, ensemble_disk, 5 + 0.05 * n_realizations),
        "predict": Job(
            threads, 2 * peak + threads * PREDICTION_BYTES, table, PREDICTION_SECONDS + 4 * sums
        ),
    }
