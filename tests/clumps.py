"""What a footprint makes of known spectra, by simulation alone: no window matrix takes part.

A Poisson process of clumps u has P = u² and B = u u u. The estimators' mean is then an integral
over one clump's place, which is sampled on a randomly shifted lattice.
"""

import numpy as np
import scipy.fft

import bispoles


def simulated_mean(result, randoms, amplitude, n_grid, spacing, rng):
    """B, and P as [shell, multipole]. The clumps are distorted along z, if at all."""
    side, survey = result.settings["box_size"][0], result.about["survey"]
    corner, cell = np.array(survey["box_corner"]), side / n_grid
    waves = 2 * np.pi * np.fft.fftfreq(n_grid, cell)
    kx, ky, kz = np.ix_(waves, waves, waves[: n_grid // 2 + 1])
    k = np.sqrt(kx**2 + ky**2 + kz**2)
    # A fine histogram keeps the edges sharp. Its low modes are the density on the grid.
    fine, step = 3 * n_grid, cell / 3
    index = np.rint((randoms - corner) / step).astype(int) % fine
    counts = np.bincount(np.ravel_multi_index(index.T, (fine,) * 3), minlength=fine**3)
    low = np.rint(waves * side / (2 * np.pi)).astype(int)
    modes = scipy.fft.rfftn(counts.reshape((fine,) * 3))[np.ix_(low, low, range(n_grid // 2 + 1))]
    for along in (kx, ky, kz):
        modes /= np.sinc(along * step / (2 * np.pi))
    density = survey["alpha"] * scipy.fft.irfftn(modes, (n_grid,) * 3) / cell**3

    settings = result.settings | {"shape": n_grid, "threads": 1, "quiet": True}
    if settings.get("observer") is not None:
        settings["observer"] = settings["observer"] - corner
    estimator, profile = bispoles.Estimator(**settings), amplitude(k, kz / np.maximum(k, 1e-30))
    n, totals = round(side / spacing), [0, 0]
    turned = rng.random(3) * side / n + np.indices((n, n, n)).reshape(3, -1).T * side / n
    overlap = scipy.fft.irfftn(
        scipy.fft.rfftn(density**2) * scipy.fft.rfftn(scipy.fft.irfftn(profile) ** 2)
    )
    # Clumps far from the footprint add little, so few of them are drawn.
    chances = np.minimum(20 * abs(overlap[*(turned // cell).astype(int).T]) / overlap.max(), 1)
    for (x, y, z), chance in zip(turned, chances, strict=True):
        if rng.random() < chance:
            clump = scipy.fft.irfftn(profile * np.exp(-1j * (kx * x + ky * y + kz * z))) / cell**3
            found = estimator.measure(density * (clump - np.sum(density * clump) / density.sum()))
            weight = side**3 * (side / n) ** 3 / chance
            totals[0] += weight / survey["I_3"] * found.to_frame()["B"].to_numpy()
            totals[1] += weight / survey["I_2"] * found.power[["P_0", "P_2", "P_4"]].to_numpy()
    return totals
