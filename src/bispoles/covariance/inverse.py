"""The inverse of a covariance, for a matrix in which some combinations of rows have no noise.

That is usual here. Where two sides of a triangle share a shell, some sums of multipoles cancel for
any field. They hold no information, and are left out.
"""

import numpy as np

from bispoles.core.errors import BispolesError

# The least variance of a combination that counts, for rows of unit variance.
ROUND_OFF = 1e-6


def whitening(covariance: np.ndarray) -> np.ndarray:
    """W such that W C W^T = 1, so that W^T W is the inverse. It has a row for each combination."""
    sigma = np.sqrt(np.maximum(np.diag(covariance), 0))
    # A multipole that no triangle of its bin feeds has only round-off for noise.
    has_noise = sigma > 1e-10 * np.median(sigma)
    per_sigma = np.divide(1, sigma, out=np.zeros_like(sigma), where=has_noise)
    variances, combinations = np.linalg.eigh(covariance * np.outer(per_sigma, per_sigma))
    kept = variances > ROUND_OFF
    return (combinations[:, kept] / np.sqrt(variances[kept])).T * per_sigma


def hartlap_factor(n_realizations: int, n_values: int) -> float:
    """The inverse of a sample covariance is too large on average; this factor makes up for it."""
    spare = _spare_realizations(n_realizations, n_values, least=2)
    return (spare - 2) / (n_realizations - 1)


def sample_factor(n_realizations: int, whitening: np.ndarray) -> float:
    """Hartlap's factor for the `whitening` of a sample covariance."""
    rank, n_rows = whitening.shape
    # Too few realizations lower the rank themselves, and then only the size can tell.
    return hartlap_factor(n_realizations, rank if rank < n_realizations - 2 else n_rows)


def percival_factor(n_realizations: int, n_values: int, n_parameters: int) -> float:
    """The factor m1 of Percival et al. (2014), for the covariance of fitted parameters."""
    spare = _spare_realizations(n_realizations, n_values, least=4)
    a = 2 / ((spare - 1) * (spare - 4))
    b = (spare - 2) / ((spare - 1) * (spare - 4))
    return (1 + b * (n_values - n_parameters)) / (1 + a + b * (n_parameters + 1))


def _spare_realizations(n_realizations: int, n_values: int, least: int) -> int:
    spare = n_realizations - n_values
    if spare <= least:
        raise BispolesError(
            f"{n_values} values need more than {n_values + least} realizations; measure "
            "more, or fit fewer values."
        )
    return spare
