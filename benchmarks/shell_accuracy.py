"""The validation figures of the shell estimator.

python benchmarks/shell_accuracy.py covariance          300 Gaussian realizations
python benchmarks/shell_accuracy.py prediction          theory.discrete against a noise-free field
python benchmarks/shell_accuracy.py observer OUT.png    a field distorted about a near observer
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.fft

import bispoles
from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.paper.quadratic_field import simulate
from bispoles.plots import style

BOX, POWER = 2 * np.pi, theory.PowerLaw(-2)  # so that k counts fundamental modes
BIN = ["k1_bin", "k2_bin", "k3_bin"]


def wave_vectors(n):
    k = np.meshgrid(*[np.fft.fftfreq(n, 1 / n)] * 2, np.arange(n // 2 + 1), indexing="ij")
    return np.array(k), np.where(np.any(k, axis=0), np.sum(np.square(k), axis=0), np.inf)


def covariance():
    estimator = bispoles.Estimator(64, BOX, k_edges=range(1, 23, 3), threads=1, quiet=True)
    results = list(
        Workers(2).map(
            lambda i: estimator.measure(simulate(64, BOX, POWER, 0, 1, 2, i)).to_frame(),
            range(300),
            "Realizations",
        )
    )
    sample = np.var([table["B"] for table in results], axis=0, ddof=1)
    gaussian = np.mean([table["sigma_gaussian"] ** 2 for table in results], axis=0)
    ratios = results[0].assign(ratio=sample / gaussian).groupby(["ell", "m"])["ratio"]
    print("sample / Gaussian variance in the median bin:", ratios.median().round(3).to_dict())


def prediction(n=192):
    """A field with Δ = Z / k has the bispectrum Z1 Z2 Z3 / (V k1 k2 k3)."""
    k, squared = wave_vectors(n)
    field = scipy.fft.irfftn((1 + k[2] ** 2 / squared) / np.sqrt(squared)) * (n / BOX) ** 3
    result = bispoles.measure(field, BOX, k_edges=range(1, 65, 3), precision="double")

    def model(k1, k2, k3, *cosines):
        return theory.models.kaiser(1, *cosines) / (BOX**3 * k1 * k2 * k3)

    table = result.to_frame()
    misses = (theory.discrete(model, result)["B"] - table["B"]).abs()
    print(f"worst miss: {(misses / table.groupby(BIN)['B'].transform('first')).max():.2%} of B_0")


def observer(path, n=96, f_ng=0.01, n_pairs=12):
    """δ + β (n·∇)² ∇⁻² δ with β = 1, where n points from a tenth of a box below one face."""
    place, (k, squared) = BOX * np.array([0.5, 0.5, -0.1]), wave_vectors(n)
    sight = np.indices((n, n, n)) * BOX / n - place[:, None, None, None]
    sight /= np.linalg.norm(sight, axis=0)

    def distorted(f, i):
        field = simulate(n, BOX, POWER, f, 0, 1, i).astype(float)
        potential = scipy.fft.rfftn(field) / squared
        for a, b in np.ndindex(3, 3):
            field += sight[a] * sight[b] * scipy.fft.irfftn(k[a] * k[b] * potential)
        return field

    bins = {"k_edges": range(8, 33, 4), "quiet": True}
    estimators = {
        "from the observer": bispoles.Estimator(n, BOX, observer=place, **bins),
        "along a fixed axis": bispoles.Estimator(n, BOX, **bins),
    }
    found = dict.fromkeys(estimators, 0)
    for i, sign in np.ndindex(n_pairs, 2):  # the Gaussian noise is the same for f and -f
        field = distorted((-1) ** sign * f_ng, i)
        for name, estimator in estimators.items():
            result = estimator.measure(field)
            found[name] += (-1) ** sign * result.to_frame()["B"] / (2 * n_pairs)

    table = theory.discrete(theory.LocalQuadratic(POWER, f_ng, 1), result).assign(**found)
    columns = ["B_continuum", *found]
    table[columns] = table[columns].div(table.groupby(BIN)["B_continuum"].transform("first"), 0)
    for name in found:
        for label, rows in {"m = 0": table.query("m == 0"), "m > 0": table.query("m > 0")}.items():
            miss = np.sqrt(np.mean((rows[name] - rows["B_continuum"]) ** 2))
            print(f"{name}, {label}: rms miss {miss:.2%} of the monopole")
    style.save_figure(observer_figure(table, list(found)), path)


@style.styled
def observer_figure(table, names):
    figure, axes = plt.subplots(3, 3, figsize=(11, 7), sharex=True)
    for ax, ((ell, m), rows) in zip(axes.flat, table.groupby(["ell", "m"]), strict=True):
        ax.plot(rows["B_continuum"].to_numpy(), color="black", lw=0.9, label="continuum")
        for name, colour, marker in zip(names, (style.BLUE, style.ORANGE), "ox", strict=True):
            ax.plot(rows[name].to_numpy(), marker, color=colour, ms=3.5, label=name)
        ax.set_ylabel(f"{style.symbol(ell, m)} / continuum $B_0^0$")
    for ax in axes[-1]:
        ax.set_xlabel("triangle index")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


{work.__name__: work for work in (covariance, prediction, observer)}[sys.argv[1]](*sys.argv[2:])
