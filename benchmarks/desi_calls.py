"""Two caps in different boxes through the real lsstypes, with the calls of desi-clustering.

python benchmarks/desi_calls.py    # lsstypes must be importable
"""

import tempfile
from pathlib import Path

import lsstypes
import numpy as np
from scipy.special import eval_legendre

import bispoles
from bispoles import theory
from bispoles.estimators.triangles import in_frame
from bispoles.estimators.tripolar.pairs import pole_weights

CAPS = {"north": ((140, 220), (0, 45), 2400), "south": ((-25, 25), (-25, 15), 1700)}
OPTIONS = {
    "omega_m": 0.315,
    "n_grid": 160,
    "diagonal": True,
    "k_edges": 0.005 * np.arange(17),
    "power_edges": 0.001 * np.arange(151),
    "fkp_p0": 1e4,
    "fkp_in_alpha": True,
    "density_power": -1 / 3,
    "plain_power": True,
    "quiet": True,
}


def linear(k):
    return 2e6 * k / (1 + (k / 0.02) ** 2) ** 1.15 * (1 + 0.05 * np.sin(105 * k) / (1 + 100 * k**2))


def power(k, mu):
    return linear(k) * (2 + 0.75 * mu**2) ** 2


def sky(n, ra, dec, rng):
    sine = rng.uniform(*np.sin(np.radians(dec)), n)
    z = rng.uniform(0.4**3, 0.6**3, n) ** (1 / 3)
    return {"RA": rng.uniform(*ra, n) % 360, "DEC": np.degrees(np.arcsin(sine)), "Z": z}


def power_multipoles(tree):
    mu, weights = np.polynomial.legendre.leggauss(12)
    return np.concatenate(
        [
            (ell + 0.5)
            * power(pole.coords("k", center="mid_if_edges")[:, None], mu)
            @ (weights * eval_legendre(ell, mu))
            for ell, pole in zip(tree.ells, tree, strict=True)
        ]
    )


def tripolar_multipoles(tree, model):
    """By quadrature over the angle between the two sides, and over the line of sight."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    few, few_weights = np.polynomial.legendre.leggauss(8)
    turns = (np.arange(8) + 0.5) * np.pi / 8
    cosine, p_z, turn = (own.ravel() for own in np.meshgrid(nodes, few, turns, indexing="ij"))
    share = np.outer(weights, few_weights).repeat(8) / 32
    first = np.array([0 * cosine, 0 * cosine, 1 + 0 * cosine])
    second = np.array([np.sqrt(1 - cosine**2), 0 * cosine, cosine])
    across = np.sqrt(1 - p_z**2)
    los = np.array([across * np.cos(turn), across * np.sin(turn), p_z])
    poles = [tuple(map(int, own)) for own in tree.ells]
    projector = pole_weights(poles, in_frame(first, second, los, np.ones((3, 1)))) * share
    values = []
    for k1, k2 in next(iter(tree)).coords("k"):
        sides = np.array([k1 * first, k2 * second, -k1 * first - k2 * second])
        k = np.linalg.norm(sides, axis=1)
        values.append(projector @ model(*k, *(sides * los).sum(axis=1) / k))
    return np.transpose(values).ravel()


def combine_caps(items):
    """As desi-clustering does it."""
    total = lsstypes.sum(items)
    if isinstance(total, lsstypes.WindowMatrix):
        for label, pole in total.observable.items():
            own = [item.observable.get(**label) for item in items]
            norms = [each.values("norm").mean() for each in own]
            pole.attrs.update(zeff=np.average([each.attrs["zeff"] for each in own], weights=norms))
    return total


def report(name, found, expected, n_poles):
    found = np.reshape(found, (n_poles, -1))
    expected = np.reshape(expected, (n_poles, -1))
    misses = abs(found - expected) / expected[0]
    print(f"{name}: largest miss {misses.max(axis=1).round(4)} of the monopole, by multipole")


def main(folder):
    rng = np.random.default_rng(1)
    results = []
    windows = []
    for name, (ra, dec, box) in CAPS.items():
        randoms = sky(1_000_000, ra, dec, rng)
        results.append(
            bispoles.measure(sky(100_000, ra, dec, rng), box, randoms=randoms, **OPTIONS)
        )
        windows.append(bispoles.Window(results[-1], randoms, precision=0.01))
        results[-1].export(folder / f"{name}.h5", "none")
        windows[-1].export(folder / f"{name}_window.h5")

    def summed(ending):
        return combine_caps([lsstypes.read(str(folder / f"{name}{ending}.h5")) for name in CAPS])

    data = summed("_power")
    window = summed("_window_power")
    ours = bispoles.combine(results)
    print(
        "zeff:", window.observable.get(ells=0).attrs["zeff"], "ours:", ours.about["survey"]["zeff"]
    )
    print("z of the theory:", window.theory.get(ells=0).z)

    # Ours, joined in fives as lsstypes joins them: by the modes of the first cap.
    model = bispoles.combine(windows).power(power)
    shell = ours.power_bins()
    counts = results[0].power["n_modes"].to_numpy()[np.isin(results[0].power_bins(), shell)]
    kept = (shell >= 20) & (shell < 120)
    expected = [
        np.bincount(shell[kept] // 5 - 4, (counts * model[name])[kept])
        / np.bincount(shell[kept] // 5 - 4, counts[kept])
        for name in model
    ]
    chosen = data.select(k=slice(0, None, 5)).select(k=(0.02, 0.12))
    matched = window.at.observable.match(chosen)
    for name, theory_side in {
        "P, all of the theory": matched.theory,
        "P, the theory cut at 0.5": matched.theory.select(k=(0, 0.5)).get([0, 2, 4]),
        "P, the theory matched to the data's bins": data.get([0, 2, 4]),
        "P, and cut at 1.1 times the last k": data.select(k=(0, 0.132)).get([0, 2, 4]),
    }.items():
        own = matched.at.theory.match(theory_side)
        report(name, own.value() @ power_multipoles(own.theory), expected, 3)

    tree_level = theory.SecondOrder(linear, b1=2, b2=-0.5, growth_rate=0.75)
    matched = summed("_window").at.observable.match(summed("").select(k=(0.02, 0.08)))
    expected = bispoles.combine(windows).bispectrum(tree_level)[ours.to_frame()["k1"] > 0.02]
    report("B", matched.value() @ tripolar_multipoles(matched.theory, tree_level), expected, 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
