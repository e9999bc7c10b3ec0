"""The box with gravity: where tree level ends, and the time of 2LPT.

python benchmarks/gravity_box.py end LINEAR_POWER_TABLE OUT.png
python benchmarks/gravity_box.py wrong results/gravity/multipoles.h5
python benchmarks/gravity_box.py speed
"""

import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from common import seconds

import bispoles
from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.paper.fields import field_of
from bispoles.paper.gravity_field import tracer_of
from bispoles.plots.style import BLUE, GREEN, ORANGE, save_figure, styled, symbol
from bispoles.theory import models
from bispoles.theory.lagrangian import Lattice

MODEL = {"b1": 2.0, "b2": -0.5, "growth_rate": 0.75, "paired": True}
N_GRID = 96
BOX = 1000
EDGES = np.linspace(0.01, 0.15, 8)
SHARES = {0.01: BLUE, 0.3: GREEN, 1: ORANGE}  # of the table's power
MULTIPOLES = (0, 0), (2, 0), (2, 2)


def ratios(power, n_pairs):
    """[pair, multipole, k1 bin]: the amplitude of tree level that fits each."""
    estimator = bispoles.Estimator(N_GRID, BOX, k_edges=EDGES, lmax=2, quiet=True)
    options = {"seed": 1, "los": "z", "workers": Workers(2)}
    result = bispoles.stack(
        estimator.measure(field_of(MODEL, power).realization(N_GRID, BOX, number=number, **options))
        for number in range(2 * n_pairs)
    )
    table = result.to_frame()
    table["model"] = theory.discrete(tracer_of(MODEL).tree_level(power), result)["B"]
    pairs = np.nan_to_num(result.realizations["B"]).reshape(n_pairs, 2, -1).mean(axis=1)
    found = []
    for ell, m in MULTIPOLES:
        for _, rows in table.query(f"ell == {ell} and m == {m}").groupby("k1_bin"):
            weights = np.nan_to_num(rows["model"] / rows["sigma_gaussian"] ** 2)
            found.append(pairs[:, rows.index] @ weights / (np.nan_to_num(rows["model"]) @ weights))
    return np.reshape(np.transpose(found), (n_pairs, len(MULTIPOLES), -1))


@styled
def figure_of(by_share):
    figure, axes = plt.subplots(1, len(MULTIPOLES), figsize=(11, 3.6), sharey=True)
    k = (EDGES[1:] + EDGES[:-1]) / 2
    for i, (panel, multipole) in enumerate(zip(axes, MULTIPOLES, strict=True)):
        panel.axhline(1, color="black", linewidth=0.6)
        for shift, (share, each) in enumerate(by_share.items()):
            error = each[:, i].std(axis=0, ddof=1) / np.sqrt(len(each))
            style = {"color": SHARES[share], "marker": "o", "markersize": 4}
            label = f"{share:g} × the real power"
            panel.errorbar(
                k[1:] + 0.001 * (shift - 1),
                each[:, i, 1:].mean(axis=0),
                error[1:],
                label=label,
                **style,
            )
        panel.set(title=symbol(*multipole), xlabel="$k_1$ [$h$/Mpc]", ylim=(0.4, 1.3))
    axes[0].set_ylabel("measured / tree level")
    axes[0].legend(loc="lower left")
    return figure


def end(table, output, n_pairs=24):
    linear = theory.read_power_table(table, "h/Mpc", "Mpc/h")
    by_share = {
        share: ratios(lambda k, share=share: share * linear(k), n_pairs) for share in SHARES
    }
    for share, each in by_share.items():
        print(share, each.mean(axis=0).round(3), sep="\n")
    save_figure(figure_of(by_share), output)


def wrong(path):
    """The rms Δ of the run of config/gravity.yaml, against tree level with a term less."""
    result = bispoles.load(path)
    table = result.to_frame()
    right = tracer_of(MODEL).tree_level(theory.PowerLaw(-1, 1))

    def report(name, model):
        deviations = (table["B"] - theory.discrete(model, result)["B"]) / table["sigma_mean"]
        print(f"{name}: rms Δ {np.sqrt(np.mean(deviations**2)):.2f}", flush=True)

    report("without the tidal bias", replace(right, b_tidal=0))
    kernels = models.second_order_kernels
    models.second_order_kernels = lambda *k: [kernels(*k)[i] for i in (0, 0, 2)]
    report("F2 in place of G2", right)


def speed(n=256):
    lattice = Lattice([n] * 3, [1000] * 3, theory.PowerLaw(-1, 1))
    noise = np.random.default_rng(0).standard_normal(lattice.shape, np.float32)

    def move():
        for _ in lattice.points(lattice.displacements(noise), tracer_of(MODEL), 2):
            pass

    print(f"2LPT on {n}³, with places and weights: {seconds(move):.2f} s")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
