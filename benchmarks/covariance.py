"""The sample variance of the paper's field over the analytic and the Gaussian variance.

python benchmarks/covariance.py [N_GRID [N_REALIZATIONS]]
"""

import sys

import numpy as np

import bispoles
from bispoles.paper.quadratic_field import simulate
from bispoles.theory import PowerLaw


def main(n=96, n_realizations=400):
    side = 0.56 * n
    shells = {"k_edges": 2 * np.pi / side * np.arange(0.5, 20, 2), "lmax": 2}
    for options in ({"k1_edges": [2.0, 2.2], "lmax": 6}, shells):
        estimator = bispoles.Estimator(n, side, quiet=True, **options)
        fields = (simulate(n, side, PowerLaw(-2), 0.5, 1, 1, i) for i in range(n_realizations))
        results = [estimator.measure(field) for field in fields]
        mean, rows = results[0], [result.to_frame()["B"] for result in results]
        # The ensemble's mean stands in for one measurement without its noise.
        mean.tables["B"].rows["B"] = np.mean(rows, axis=0)
        mean.power = sum(result.power for result in results) / n_realizations
        sample, table = np.var(rows, axis=0, ddof=1), mean.to_frame()
        gaussian = np.mean([result.to_frame()["sigma_gaussian"] ** 2 for result in results], axis=0)
        shared = np.diag(mean.covariance("analytic") - mean.covariance())
        table = table.assign(analytic=sample / (gaussian + shared), gaussian=sample / gaussian)
        table = table[gaussian > 1e-12 * np.nanmedian(gaussian)]
        if "mu" in table:
            squeezed = table.sort_values(["mu_bin", "t_bin"]).groupby(["ell", "m"]).tail(1)
        else:
            table = table.query("k2_bin > 0")
            squeezed = table.query("k3_bin == 0")
        print(
            "Squeezed:", squeezed.groupby("ell")[["analytic", "gaussian"]].mean().round(2), sep="\n"
        )
        bins = table.groupby(["ell", *table.filter(like="_bin")])["analytic"].mean()
        print(
            "Every bin, averaged over m:",
            bins.groupby("ell").agg(["min", "median", "max"]).round(2),
            sep="\n",
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
