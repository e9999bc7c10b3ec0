"""What no field changes: which bins hold triplets, how many, and of what mean size and shape."""

from dataclasses import dataclass, replace

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.harmonics import basis_harmonic, basis_parity
from bispoles.core.io.messages import log
from bispoles.core.settings.cuts import ModeCuts
from bispoles.estimators.shells.bases import mirrored_base
from bispoles.estimators.shells.octant import Octant
from bispoles.estimators.shells.sample_points import SamplePoints
from bispoles.estimators.shells.settings import no_triplets
from bispoles.estimators.shells.triple_sums import Term, Weighted, triple_sums

FLAT = 1e-6  # the rms sine at or below which a bin has no azimuth


@dataclass(eq=False)
class ShellGeometry:
    """`totals` is [N, Σ k1, Σ k2, Σ k3, Σ s²] of each candidate bin."""

    octant: Octant
    totals: np.ndarray

    def __post_init__(self) -> None:
        self.settings = self.octant.settings
        self.filled = np.flatnonzero(self.totals[0])
        self.bins = self.octant.modes.candidates[self.filled]
        self.side_harmonics: np.ndarray | None = None  # kept here by the shot noise
        self.counts = self.totals[0, self.filled]
        self.k = self.settings.kappa * self.totals[1:4, self.filled] / self.counts
        self.sine = np.sqrt(self.totals[4, self.filled] / self.counts)

    @classmethod
    def build(cls, octant: Octant, workers: Workers) -> "ShellGeometry":
        modes = octant.modes
        base = mirrored_base(octant)
        one = Weighted(base)
        k = Weighted(base, modes.k)
        quadrupole = [
            Weighted(base, basis_harmonic(2, i, *modes.unit), basis_parity(2, i)) for i in range(5)
        ]
        # Each odd axis brings a factor of i on both sides, and these harmonics have none or two.
        terms: list[Term] = [
            ([one], one, [one]), ([k], one, [one]), ([one], k, [one]), ([one], one, [k]),
            (quadrupole, one, quadrupole),
        ]  # fmt: skip
        points = SamplePoints(octant, True, np.dtype(float))
        totals = triple_sums(modes, points, terms, workers, "Geometry")
        squared_sines = 2 / 3 * (totals[0] - totals[4])
        round_off = 1e-14 * (
            totals[0] + modes.counts[modes.candidates].prod(axis=1) / points.n_points + 1
        )
        totals[0] = np.rint(totals[0])
        totals[4] = np.where(squared_sines > round_off, squared_sines, 0)
        if not totals[0].any():
            raise no_triplets(octant.settings)
        geometry = cls(octant, totals)
        if idle := sorted(set(range(octant.n_shells)) - set(geometry.bins.ravel().tolist())):
            log.warning("No triangle has a side in shell(s) %s, so they have no rows.", idle)
        return geometry

    def kept_share(self, workers: Workers) -> float:
        """The share of these shells' triplets that the cuts keep."""
        whole = Octant(replace(self.settings, cuts=ModeCuts()))
        one = Weighted(mirrored_base(whole))
        points = SamplePoints(whole, True, np.dtype(float))
        every = triple_sums(whole.modes, points, [([one], one, [one])], workers, "Geometry")
        return float(self.counts.sum() / np.rint(every).sum())

    def rows(self) -> dict[str, np.ndarray]:
        """The table's leading columns: every bin of the first multipole, then of the next."""
        multipoles = np.array(self.settings.multipoles)
        n = len(self.bins)
        by_bin = {f"k{side + 1}_bin": self.bins[:, side] for side in range(3)}
        by_bin |= {f"k{side + 1}": self.k[side] for side in range(3)}
        by_bin |= {"sine": self.sine, "n_triplets": self.counts.astype(np.int64)}
        labels = {"ell": multipoles[:, 0].repeat(n), "m": multipoles[:, 1].repeat(n)}
        return labels | {name: np.tile(values, len(multipoles)) for name, values in by_bin.items()}

    def means(self, sums: np.ndarray) -> np.ndarray:
        """One value a row, from sums [multipole, bin] that are weighted with s^m."""
        m = np.array(self.settings.multipoles)[:, 1:]
        return (sums / (self.counts * np.where(self.sine > FLAT, self.sine, np.nan) ** m)).ravel()
