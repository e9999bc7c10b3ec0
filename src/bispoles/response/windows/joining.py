"""One window from several: from its shards, or from those of a survey's regions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.response.windows.making import finished
from bispoles.response.windows.matrices import Matrix
from bispoles.response.windows.record import WindowData
from bispoles.results import combining, likeness


def joined(windows: Sequence[WindowData]) -> WindowData:
    if any(window.is_shard for window in windows):
        return _of_shards(windows)
    return _of_regions(windows)


def _of_shards(shards: Sequence[WindowData]) -> WindowData:
    """Each shard has filled the rows of its own bins, so they add up."""
    first = min(shards, key=lambda window: window.shard)  # it holds the check
    n_shards = first.shard[1]
    if sorted(window.shard for window in shards) != [(i, n_shards) for i in range(n_shards)]:
        raise BispolesError(f"These are not the {n_shards} shards of one window; name each once.")
    for other in shards[1:]:
        difference = likeness.in_survey(first.result, other.result, likeness.NUMERICAL)
        difference = difference or likeness.first_difference(_made_with(first), _made_with(other))
        if difference:
            raise BispolesError(
                f"Two shards differ in {difference}; make them all from one result and its "
                "randoms, with the same options."
            )
    matrices = {}
    for name, matrix in first.matrices.items():
        parts = [shard.matrices[name] for shard in shards]
        matrices[name] = replace(
            matrix,
            values=sum(part.values for part in parts),
            binning=sum(part.binning for part in parts),
            error=np.sum([part.error for part in parts], axis=0),
        )
    return finished(replace(first, matrices=matrices, shard=(0, 1)))


def _made_with(shard: WindowData) -> dict[str, object]:
    """What must be the very same in all shards, where two results may differ by their noise."""
    region = shard.regions[0]
    survey = shard.result.record.survey
    return {
        "precision": shard.precision,
        "seed": str(shard.seed),  # as text, since large seeds differ by less than round-off
        "I_2": region.norm2,
        "I_3": region.norm3,
        "the mean position of the randoms": survey and survey.randoms.centre,
    }


def _of_regions(windows: Sequence[WindowData]) -> WindowData:
    """The rows are combined as the regions' results are."""
    results = [window.result for window in windows]
    result = combining.combined(results)
    of_power = combining.combination(results, "P").matrices(len(POWER_DEGREES))
    of_bispectrum = combining.combination(results, "B").matrices()
    matrices = {
        name: _weighted_sum(
            [window.matrices[name] for window in windows],
            of_power if name == "P" else of_bispectrum,
        )
        for name in windows[0].matrices
    }
    regions = [region for window in windows for region in window.regions]
    return replace(windows[0], result=result, matrices=matrices, regions=regions)


def _weighted_sum(parts: Sequence[Matrix], weights: Sequence[sparse.csr_array]) -> Matrix:
    """On the nodes of all the parts. Regions in one box have the same nodes, which appear once."""
    multipoles = parts[0].multipoles
    every_point = np.concatenate([part.points for part in parts])
    points, node = np.unique(every_point, axis=0, return_inverse=True)
    columns = len(multipoles) * node.reshape(-1, 1) + np.arange(len(multipoles))
    identity = sparse.eye_array(len(points) * len(multipoles), dtype=np.float32, format="csr")
    to_shared_columns = identity[columns.ravel()]

    pairs = [(weight.astype(np.float32), part) for weight, part in zip(weights, parts, strict=True)]
    values = sparse.hstack([weight @ part.values for weight, part in pairs], "csr")
    binning = sparse.hstack([weight @ part.binning for weight, part in pairs], "csr")
    error = np.sqrt(sum((weight @ part.error) ** 2 for weight, part in pairs))
    return Matrix(
        values=values @ to_shared_columns,
        binning=binning @ to_shared_columns,
        points=points,
        multipoles=multipoles,
        error=error,
    )
