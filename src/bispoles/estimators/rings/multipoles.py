"""From sums in fine bins to multipoles. Both estimators are linear maps of the moments."""

import numpy as np
from scipy import sparse

from bispoles.core.compute.parallel import serial_blas
from bispoles.estimators.rings.fine_bins import FineBins
from bispoles.estimators.rings.moments import BinSums, unpack
from bispoles.estimators.rings.settings import RingSettings, no_triangles
from bispoles.estimators.rings.unmixing import METHODS, unmixing_weights

ESTIMATORS = ("B", "B_unmixed")  # the paper's Eq. 13, and least squares
INDEX = ("ell", "m", "k1_bin", "mu_bin", "t_bin")
UNSAMPLED = 1e-12  # Σ |Y|² N / Σ N at which a multipole is undefined
VALUES_AT_ONCE = 300_000


class Multipoles:
    """The rows of a result, built from a geometry's "means", "norms" and "normal" sums."""

    def __init__(self, settings: RingSettings, sums: BinSums) -> None:
        binning = FineBins(settings)
        self.binning = binning
        self._fine = np.flatnonzero(sums["means"][:, 0])
        if not len(self._fine):
            raise no_triangles(settings)
        n_multipoles = len(binning.ell)
        self._row = np.empty((len(self._fine), n_multipoles), dtype=np.intp)
        tables: list[dict[str, np.ndarray]] = []
        with serial_blas():
            grids = {n: self._coarsen(n, sums) for n in set(settings.shape_bins)}
        for i, (ell, m) in enumerate(settings.multipoles):
            bins, member, means, norms, weights, method = grids[settings.n_shape_bins(ell)]
            self._row[:, i] = member + sum(len(table["ell"]) for table in tables)
            count = means[:, 0]
            direct = np.zeros((len(bins), binning.n_columns))
            norm = np.where(norms[:, i] > UNSAMPLED * count, norms[:, i], np.nan)
            direct[:, i] = np.sqrt((2 * ell + 1) / (4 * np.pi)) / norm
            tables.append(
                dict(zip(INDEX, [*np.full((len(bins), 2), (ell, m)).T, *bins.T], strict=True))
                | {
                    "k1": settings.kappa * means[:, 1] / count,
                    "mu": means[:, 2] / count,
                    "t": means[:, 3] / count,
                    "n_triangles": np.rint(count).astype(np.int64),
                    "unmixing": np.array(METHODS)[method[:, i]],
                    "B": direct,
                    "B_unmixed": weights[:, i],
                }
            )
        self.rows = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        self.unmixing = self.rows.pop("unmixing")
        self._weights = {name: self.rows.pop(name) for name in ESTIMATORS}

    def _coarsen(self, n_shape_bins: int, sums: BinSums) -> tuple[np.ndarray, ...]:
        coarse = self.binning.coarse(n_shape_bins, self._fine)
        bins, member = np.unique(coarse, axis=0, return_inverse=True)
        member = member.ravel()
        add = sparse.csr_array(
            (np.ones(len(member)), (member, self._fine)), shape=(len(bins), self.binning.n_bins)
        )
        fits = [
            unmixing_weights(unpack(add[part] @ sums["normal"], self.binning), self.binning)
            for part in self._slices(len(bins))
        ]
        weights, method = map(np.concatenate, zip(*fits, strict=True))
        return bins, member, add @ sums["means"], add @ sums["norms"], weights, method

    def __len__(self) -> int:
        return len(self.unmixing)

    def estimate(self, moments: np.ndarray, estimator: str = "B") -> np.ndarray:
        """One value a row, from moments [bin, column] of Δ Δ Δ / V."""
        weights = self._weights[estimator]
        moments = moments[self._fine]
        parts = [np.einsum("fc,fc->f", weights[rows], moments) for rows in self._row.T]
        return np.bincount(self._row.T.ravel(), np.concatenate(parts), len(self))

    def estimates(self, moments: np.ndarray, shot: np.ndarray | None) -> dict[str, np.ndarray]:
        """Both estimators without the shot noise, and what that took from "B"."""
        if shot is None:
            return {name: self.estimate(moments, name) for name in ESTIMATORS}
        return self.estimates(moments - shot, None) | {"B_shot": self.estimate(shot)}

    def scaled_to_monopole(self, parts: np.ndarray, monopoles: np.ndarray) -> np.ndarray:
        """[row, part] of "B", from sums [bin, part, multipole] whose size each bin's row sets."""
        parts = parts[self._fine]
        rows = self._row.T
        weights = np.nan_to_num(
            [self._weights["B"][bin_rows, i] for i, bin_rows in enumerate(rows)]
        )
        totals = np.bincount(rows[0], weights[0] * parts[..., 0].sum(axis=1))
        weights *= monopoles[rows[0]] / np.maximum(totals[rows[0]], 1e-300)
        found = np.zeros((len(self), parts.shape[1]))
        for i, bin_rows in enumerate(rows):
            np.add.at(found, bin_rows, weights[i, :, None] * parts[..., i])
        return found

    def covariances(self, noise: np.ndarray) -> dict[str, sparse.csr_array]:
        return {name: self.covariance(noise, name) for name in ESTIMATORS}

    def average(self, totals: np.ndarray) -> np.ndarray:
        """One value a row, from N-weighted totals [bin, multipole]."""
        total = np.bincount(self._row.ravel(), totals[self._fine].ravel(), len(self))
        return total / self.rows["n_triangles"]

    def covariance(self, noise: np.ndarray, estimator: str = "B") -> sparse.csr_array:
        """The covariance of the rows, from the "noise" sums. It is 0 where a row is NaN."""
        blocks = []
        with serial_blas():
            for part in self._slices(len(self._fine)):
                weights = np.nan_to_num(self._weights[estimator][self._row[part]])
                moments = unpack(noise[self._fine[part]], self.binning)
                blocks.append(weights @ moments @ weights.swapaxes(1, 2))
        i, j = np.broadcast_arrays(self._row[:, :, None], self._row[:, None, :])
        entries = np.concatenate(blocks).ravel(), (i.ravel(), j.ravel())
        return sparse.csr_array(entries, shape=(len(self), len(self)))

    def _slices(self, n_bins: int) -> list[slice]:
        """A few bins at a time, so that their unpacked matrices stay small."""
        step = max(1, VALUES_AT_ONCE // self.binning.n_columns**2)
        return [slice(start, min(start + step, n_bins)) for start in range(0, n_bins, step)]
