"""The shell estimator as a plain sum over every closed triplet, straight from its definition."""

import numpy as np
import pandas as pd
from scipy.special import sph_harm_y

BIN = ["k1_bin", "k2_bin", "k3_bin"]


class Triplets:
    """`u[side]` are the integer wave vectors of every ordered triplet of every bin."""

    def __init__(self, shape, box, edges, keep=None):
        half, self.box = (np.array(shape) - 1) // 2, np.broadcast_to(box, 3)
        u = np.indices(2 * half + 1).reshape(3, -1).T - half
        k = 2 * np.pi * u / self.box
        shell = np.searchsorted(edges, np.linalg.norm(k, axis=1) + 1e-9, "right") - 1
        inside = (shell >= 0) & (shell < len(edges) - 1) & u.any(axis=1)
        inside &= True if keep is None else keep(k)
        u, shell = u[inside], shell[inside]
        lookup = np.full(4 * half + 1, -1)
        lookup[*u.T] = range(len(u))
        a, b = np.nonzero(shell[:, None] >= shell)
        c = lookup[*(-u[a] - u[b]).T]
        sides = np.array([a, b, c])[:, (c >= 0) & (shell[b] >= shell[c])]
        self.u, self.shells = u[sides], shell[sides]
        self.k = 2 * np.pi * self.u / self.box
        self.length = np.linalg.norm(self.k, axis=2)
        self.z = self.k[0] / self.length[0, :, None]
        across = self.k[1] - self.z * (self.k[1] * self.z).sum(axis=1, keepdims=True)
        self.sine = np.linalg.norm(across, axis=1) / self.length[2]
        self.sine[self.sine < 1e-12] = 0
        self.x = across / np.maximum(self.sine * self.length[2], 1e-12)[:, None]

    def harmonic(self, ell, m, n):
        """Re Y[triplet, direction] of unit vectors n[direction, axis]."""
        p_z, p_x = np.clip(self.z @ n.T, -1, 1), self.x @ n.T
        phi = np.arctan2(np.sqrt(np.maximum(1 - p_z**2 - p_x**2, 0)), p_x)
        return sph_harm_y(ell, m, np.arccos(p_z), phi).real

    def table(self, multipoles, summand):
        """summand(ell, m) is Re Y Δ Δ Δ / norm of each triplet."""
        columns = dict(zip([*BIN, "k1", "k2", "k3"], [*self.shells, *self.length], strict=True))
        tables = []
        for ell, m in multipoles:
            value = np.sqrt(4 * np.pi * (2 * ell + 1)) * self.sine**m * summand(ell, m)
            terms = columns | {"sine": self.sine**2, "B": value.imag if ell % 2 else value.real}
            bins = pd.DataFrame(terms).groupby(BIN, as_index=False)
            means = bins.mean().assign(ell=ell, m=m, n_triplets=bins.size()["size"])
            means["sine"] **= 0.5
            tables.append(
                means.assign(B=means["B"] / means["sine"].where(means["sine"] > 1e-6) ** m)
            )
        return pd.concat(tables, ignore_index=True)

    def along(self, los, multipoles, values):
        axis = np.eye(3)[["xyz".index(los)]]
        return self.table(multipoles, lambda ell, m: self.harmonic(ell, m, axis)[:, 0] * values)

    def modes(self, side, field):
        return np.fft.fftn(field)[*self.u[side].T] * self.box.prod() / field.size

    def waves(self, side, positions, amplitudes):
        """[triplet, point]: each point's term of Δ."""
        return amplitudes * np.exp(-1j * self.k[side] @ positions.T)


def multipoles(lmax, odd=False, mmax=99):
    return [(ell, m) for ell in range(0, lmax + 1, 2 - odd) for m in range(min(ell, mmax) + 1)]
