"""A survey that is only planned: its bins, its mean and its Gaussian covariance."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import check_edges, finite_numbers, whole_number
from bispoles.core.settings.common import POWER_DEGREES, list_multipoles
from bispoles.likelihood.priors import Priors, with_priors
from bispoles.likelihood.vector import DataVector
from bispoles.response.binned import continuum
from bispoles.response.foreign_windows import bins_of
from bispoles.theory.blur import Blur
from bispoles.theory.models import PowerModel, evaluate_power
from bispoles.theory.protocol import FittedModel, completed, parameters_of
from bispoles.theory.quadrature import Orientations

MOST_ELL = 8
SPARE_NODES = 7  # of the orientations: three linear spectra have the degree 12


def vector_of(
    power_edges: ArrayLike | None, k_edges: ArrayLike | None, lmax: int, mmax: int | None
) -> DataVector:
    """Zeros, for every multipole of every bin that holds triangles."""
    lmax = whole_number("lmax", lmax, 0, MOST_ELL)
    mmax = lmax if mmax is None else whole_number("mmax", mmax, 0)
    if power_edges is None and k_edges is None:
        raise BispolesError("A forecast needs bins; give power_edges, k_edges or both.")
    rows: list[dict[str, object]] = []
    if power_edges is not None:
        shells = range(len(check_edges("power_edges", power_edges)) - 1)
        rows += [
            {"statistic": "P", "ell": ell, "k_bin": i} for ell in POWER_DEGREES for i in shells
        ]
    if k_edges is not None:
        edges = check_edges("k_edges", k_edges)
        triplets = itertools.combinations_with_replacement(range(len(edges) - 1), 3)
        bins = sorted(
            (i, j, k) for k, j, i in triplets if edges[j + 1] + edges[k + 1] > edges[i] * (1 + 1e-9)
        )
        rows += [
            {"statistic": "B", "ell": ell, "m": m, "k1_bin": i, "k2_bin": j, "k3_bin": k}
            for ell, m in list_multipoles(lmax, odd=False)
            for i, j, k in bins
            if m <= mmax
        ]
    return DataVector.from_table(pd.DataFrame(rows).assign(value=0), power_edges, k_edges)


def truth_and_priors(
    model: FittedModel, truth: Mapping[str, float], priors: Priors | None
) -> tuple[dict[str, float], Priors]:
    """Every parameter's true value, and priors that pull none away from it."""
    table = parameters_of(model, {*truth, *(priors or ())})
    chosen = with_priors(table, priors)
    fixed = {name: chosen[name].mean for name in priors or () if chosen[name].is_fixed}
    values = completed(table, fixed | dict(truth))
    centred = {
        name: (values[name], parameter.width)
        for name, parameter in chosen.items()
        if math.isfinite(parameter.width)
    }
    # An optional parameter is fixed, unless a prior names it.
    centred |= {name: (values[name], 0) for name in table.keys() - parameters_of(model, ())}
    return values, centred | dict(priors or {})


def mean_and_covariance(
    vector: DataVector,
    model: FittedModel,
    values: Mapping[str, float],
    volume: float,
    density: float | None,
    blur: Blur,
) -> tuple[np.ndarray, np.ndarray]:
    """Each mode pairs only with itself, and brings the model's P and the shot noise."""
    density = getattr(model, "density", None) if density is None else density
    if density is None or not density > 0:
        raise BispolesError(f"density is {density!r}; give the galaxies per (Mpc/h)³, or inf.")
    if len(finite_numbers("volume", volume)) != 1 or volume < 1e3:
        raise BispolesError(f"volume is {volume!r}; give it in (Mpc/h)³, as in 5e9.")
    if not callable(getattr(model, "power", None)):
        raise BispolesError("A forecast needs the model's P for its errors; give it `power`.")
    power = blur.power(model.power(**values))
    rows = vector.rows
    bispectrum = blur.bispectrum(model.bispectrum(**values)) if len(rows.bispectrum) else None

    def total_power(k: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return evaluate_power(power, *np.broadcast_arrays(k, mu)) + 1 / density

    covariance = np.zeros((len(vector), len(vector)))
    for statistic, first, block_of in [("P", 0, _of_power), ("B", len(rows.power), _of_bispectrum)]:
        for one in bins_of(rows, statistic):
            places = first + np.array(one.rows)
            covariance[np.ix_(places, places)] = block_of(one, total_power) / volume
    return vector.model(power=power, bispectrum=bispectrum), covariance


def _of_power(one: continuum.Bin, power: PowerModel) -> np.ndarray:
    """The volume times the covariance of one shell's multipoles."""
    k, measures = continuum.measures_of(one.limits)
    mu, weights = legendre.leggauss(2 * SPARE_NODES)
    ell = np.ravel(one.multipoles)
    legendres = (2 * ell + 1) * legendre.legvander(mu, ell.max())[:, ell]
    squares = measures @ power(k, mu) ** 2 / measures.sum() * weights / 2
    modes_per_volume = measures.sum() / (2 * np.pi**2)
    return 2 * (legendres.T * squares) @ legendres / modes_per_volume


def _of_bispectrum(one: continuum.Bin, power: PowerModel) -> np.ndarray:
    """Likewise of one bin's (Scoccimarro et al. 1998). A triangle also pairs with its swaps."""
    sides, measures = continuum.measures_of(one.limits)
    shares = measures / measures.sum()
    orientations = Orientations(max(ell for ell, _ in one.multipoles) + SPARE_NODES, upper=True)
    weights = continuum.weights_of(one, sides, shares, orientations)
    products = power(sides.T[..., None], continuum.cosines_of(sides, orientations)).prod(axis=0)
    products *= np.outer(shares, orientations.solid_angle / (4 * np.pi))
    triangles_per_squared_volume = 8 * np.pi**2 * measures.sum() / (2 * np.pi) ** 6
    means = np.einsum("ano,bno,no->ab", weights, weights, products, optimize=True)
    return len(continuum.swaps_of(one.limits)) * means / triangles_per_squared_volume
