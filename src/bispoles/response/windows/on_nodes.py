"""A model's multipoles on a window's nodes."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.theory.models import evaluate_power
from bispoles.theory.quadrature import Orientations, integrate

SPARE_NODES = 6  # of the quadrature, beyond the highest multipole of the columns
SPARE_NODES_OF_TERMS = 2
FEWEST_NODES_OF_TERMS = 8  # up to ℓ = 6 they are exact for tree level, which has the degree 8
N_ENDS = 6  # that are tried, for a model that does not reach the last node


def multipoles_at(
    model: Callable[..., np.ndarray], points: np.ndarray, multipoles: np.ndarray, needed: float
) -> tuple[np.ndarray, float]:
    """[node, multipole], and the k up to which the model could give them. Beyond that they are 0.

    Sharp edges of a footprint reach to far higher k than a table of P may have. The model must
    reach the `needed` k.
    """
    longest = points.max(axis=1)
    ends = np.geomspace(longest.max() * (1 + 1e-9), needed, N_ENDS)
    for end in ends[ends > needed * (1 + 1e-9)]:
        try:
            return _up_to(end, model, points, multipoles), end
        except ValueError:  # as a table, or one of SciPy's interpolations, raises beyond its end
            continue
    return _up_to(needed, model, points, multipoles), needed


def terms_at(
    terms: Callable[..., np.ndarray], points: np.ndarray, multipoles: np.ndarray, workers: Workers
) -> np.ndarray:
    """[node and multipole, term], for terms of B that are even and of low degree in the cosines."""
    n_nodes = max(int(multipoles[:, 0].max()) + SPARE_NODES_OF_TERMS, FEWEST_NODES_OF_TERMS)
    orientations = Orientations(n_nodes, upper=True)
    projector = orientations.projector(list(map(tuple, multipoles)))
    pieces = [arguments for _, arguments in orientations.triangles(*_shapes(points))]
    values = np.concatenate(
        list(workers.map(lambda piece: terms(*piece) @ projector, pieces, "Terms")), axis=1
    )
    return values.reshape(len(values), -1).T


def _shapes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """k1, μ and t of triangles with these sides."""
    k1, k2, k3 = points.T
    return k1, np.minimum((k1**2 + k2**2 - k3**2) / (2 * k1 * k2), 1), k2 / k1


def _up_to(
    end: float, model: Callable[..., np.ndarray], points: np.ndarray, multipoles: np.ndarray
) -> np.ndarray:
    kept = points.max(axis=1) <= end
    n_nodes = int(multipoles[:, 0].max()) + SPARE_NODES
    values = np.zeros((len(points), len(multipoles)))
    if points.shape[1] == 1:
        mu, weights = legendre.leggauss(2 * n_nodes)
        ell = multipoles[:, 0]
        projector = legendre.legvander(mu, ell.max())[:, ell] * (ell + 0.5) * weights[:, None]
        values[kept] = evaluate_power(model, *np.broadcast_arrays(points[kept], mu)) @ projector
    else:
        values[kept] = integrate(
            model, *_shapes(points[kept]), list(map(tuple, multipoles)), n_nodes
        )
    if not np.isfinite(values).all():
        raise BispolesError(
            f"The model is not finite everywhere from k = {points.min():.3g} to "
            f"{points[kept].max():.3g}, which the window reaches; let it cover that range."
        )
    return values
