"""Mocks in a survey's own footprint, Gaussian and with gravity."""

import json
from dataclasses import replace

import caps
import numpy as np
import pandas as pd
import pytest
import spectra
from helpers import largest, snakemake

import bispoles
from bispoles import BispolesError
from bispoles.cli import main
from bispoles.estimators.binnings import make_binning
from bispoles.mocks import footprint
from bispoles.mocks import with_gravity as gravity
from bispoles.response.windows.record import settings_of
from bispoles.response.windows.survey_modes import to_grid
from bispoles.theory.lagrangian import TRUSTED, Lattice, Tracer

TRACER = {"growth_rate": 0.8, "b1": 2.0}
QUIET = {"progress": False}


def kaiser(k, mu):
    return (2 + 0.8 * mu**2) ** 2 * spectra.linear(k)


@pytest.fixture(scope="module")
def survey():
    result, randoms = caps.cap(caps.NORTH, n=10_000, lmax=2)
    return result, randoms, bispoles.Window(result, randoms, precision=0.05, progress=False)


def pulls(mocks, model, rows):
    values = mocks.vector().realizations[:, rows]
    return (values.mean(axis=0) - model) / values.std(axis=0) * np.sqrt(len(values))


@pytest.mark.parametrize("model", [{"power": kaiser}, TRACER | {"linear_power": spectra.linear}])
def test_mocks_have_the_windowed_power_and_the_surveys_shot_noise(survey, model, caplog):
    result, randoms, window = survey
    mocks = bispoles.simulate(result, randoms, 250, **model, **QUIET)
    expected = window.power(kaiser)[["P_0", "P_2"]].to_numpy().T.ravel()
    assert largest(pulls(mocks, expected, slice(4))) < 3.5
    assert largest(pulls(mocks, window.power(kaiser, False)["P_0"], slice(2))) > 3.5
    np.testing.assert_allclose(mocks.power["P_shot"], result.power["P_shot"], rtol=0.02)
    assert "times the data's power" in caplog.text  # which is not clustered


@pytest.mark.parametrize("sides", [(0.5, 0.6, 0.5), (0.8, 0.8, 0.1), (0.3, 0.7, 0.45)])
def test_the_noise_of_gaussian_mocks_keeps_a_sharp_footprint(sides):
    """The variance of P follows the sum of its squared modes, which clipping lowers by 16%."""
    u = np.indices((19, 19, 19)).reshape(3, -1) - 9
    u = u[:, np.argsort(np.square(u).sum(axis=0), kind="stable")]
    block = np.prod(np.sinc(u.T * sides), axis=1)
    grid = footprint.made_positive(to_grid(u, block.astype(np.complex64), [20, 20, 20]), True)
    assert grid.min() >= 0
    found = np.fft.fftn(grid / grid.sum())[*u]
    assert np.sum(np.abs(found) ** 2) == pytest.approx(np.sum(block**2), rel=0.03)


# A tenth of the real power, so that the mocks with gravity are linear to a few parts in 1000.
FAINT = [
    {"power": lambda k, mu: kaiser(k, mu) / 10},
    TRACER | {"linear_power": lambda k: spectra.linear(k) / 10},
]


@pytest.mark.parametrize("model", FAINT)
def test_mocks_of_a_thin_slab_have_the_power_of_waves_beyond_their_grid(model):
    """The slab is 12 Mpc/h thick. The truth is a sum over the modes of a far finer grid."""
    sides = np.array([750, 750, 12])
    box = np.array([800, 800, 200])
    edges = [0.02, 0.035, 0.05]
    rng = np.random.default_rng(0)
    points = pd.DataFrame(rng.random((140_000, 3)) * sides, columns=list("xyz"))
    points["NZ"] = 40_000 / sides.prod()
    options = {"k_edges": edges, "power_edges": edges, "lmax": 0, "los": "x", "quiet": True}
    randoms = points[40_000:]
    result = bispoles.measure(points[:40_000], box, randoms=randoms, n_grid=32, **options)
    mocks = bispoles.simulate(result, randoms, 100, **model, **QUIET)

    def waves(shape):
        axes = (2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in zip(shape, box, strict=True))
        return np.reshape(np.meshgrid(*axes), (3, -1)).T

    true = waves((32, 32, 128))[1:]
    lengths = np.linalg.norm(true, axis=1)
    power = kaiser(lengths, true[:, 0] / lengths) / 10
    measured = waves((16, 16, 4))
    shells = np.digitize(np.linalg.norm(measured, axis=1), edges)

    def transform(k):
        return np.prod(np.sinc(k * sides / (2 * np.pi)), axis=-1)

    def windowed(k):
        """The second term is the mean that α takes off."""
        return (transform(k - true) - transform(k) * transform(true)) ** 2 @ power

    expected = [np.mean(list(map(windowed, measured[shells == shell]))) for shell in (1, 2)]
    assert largest(pulls(mocks, np.multiply(expected, sides.prod() / box.prod()), slice(2))) < 3.5


def test_mocks_keep_every_shell_of_p_where_cells_are_unequal():
    result, randoms = caps.cap(
        caps.NORTH, power_edges=[0.01, 0.02, 0.03, 0.058], n_grid=[96, 32, 32]
    )
    for model in ({}, TRACER | {"linear_power": spectra.linear}):
        np.testing.assert_allclose(
            bispoles.simulate(result, randoms, 1, **model).power["k"], result.power["k"]
        )


def test_caps_that_are_simulated_with_one_seed_are_independent():
    """The second is a moved copy of the first, so the same numbers would give the same mocks."""
    catalogues = [caps.points(n, 2000, caps.NORTH, n) for n in (2000, 20_000)]
    values = []
    for shift in (0, 4096):
        galaxies, randoms = (own.assign(x=own["x"] + shift) for own in catalogues)
        result = bispoles.measure(galaxies, 1600, randoms=randoms, los="z", **caps.OPTIONS)
        values.append(bispoles.simulate(result, randoms, 50).realizations["B"][:, 0])
    assert abs(np.corrcoef(values)[0, 1]) < 3.5 / np.sqrt(50)


@pytest.mark.parametrize(("binning", "longest"), [("shells", 0.1), ("tripolar", 0.2)])
def test_the_lattice_is_true_up_to_the_longest_side_of_a_triangle(binning, longest):
    """A tripolar bin fixes two sides, and the third can be their sum."""
    edges = [0.05, 0.1]
    settings = make_binning(256, 2000, binning=binning, k_edges=edges, power_edges=edges).settings
    coarse = replace(settings, shape=(8, 8, 8))
    trusted = TRUSTED * np.pi * gravity.lattice_shape(coarse, 0.1, False)[0] / 2000
    assert longest <= trusted < 1.15 * longest


@pytest.mark.slow
def test_mocks_depend_on_the_seed_and_not_on_shards_or_threads(survey, tmp_path):
    result, randoms, _ = survey
    result.save(tmp_path / "result.h5")
    randoms.to_parquet(tmp_path / "randoms.parquet")
    table = spectra.write_table(tmp_path / "pk.txt")
    flags = ["--randoms", str(tmp_path / "randoms.parquet"), "-n", "4", "--seed", "3"]
    flags += ["--power-table", table, "--b1", "2", "--growth-rate", "0.8"]
    paths = [str(tmp_path / f"{i}.h5") for i in range(2)]
    for i, path in enumerate(paths):
        main(["simulate", str(tmp_path / "result.h5"), *flags, "--shard", str(i), "2", "-o", path])
    main(["stack", *paths, "-o", str(tmp_path / "mocks.h5")])
    joined = bispoles.load(tmp_path / "mocks.h5").realizations["B"]
    options = TRACER | {"linear_power": table, "threads": 1}
    whole = bispoles.simulate(result, randoms, 4, seed=3, **options).realizations["B"]
    assert largest(joined - whole) < 1e-4 * largest(whole)
    other = bispoles.simulate(result, randoms, 4, seed=4, **options).realizations["B"]
    assert largest(other - whole) > 0.1 * largest(whole)


@pytest.mark.parametrize("model", [{"power": kaiser}, TRACER | {"linear_power": spectra.linear}])
def test_the_radial_constraint_takes_off_power_along_the_line_of_sight(survey, model):
    result, randoms, window = survey
    mocks = bispoles.simulate(result, randoms, 20, radial_constraint=True, **model, **QUIET)
    plain = bispoles.simulate(result, randoms, 20, **model, **QUIET)
    vector = result.vector(k_range=(0, 0))
    change = vector.model(window, power=kaiser, radial=mocks) - vector.model(window, power=kaiser)
    means = [own.vector(k_range=(0, 0)).values for own in (mocks, plain)]
    np.testing.assert_allclose(change, means[0] - means[1], rtol=1e-4)
    assert change[2] < 2 * change[0] < 0  # P_2 and P_0 of the first shell
    with pytest.raises(BispolesError, match="radial_constraint=True"):
        vector.model(window, power=kaiser, radial=plain)


def test_impossible_mocks_are_refused(survey):
    result, randoms, _ = survey
    with_gravity = TRACER | {"linear_power": spectra.linear}
    for options, message in [
        (with_gravity | {"b1": 15}, "negative densities"),
        (with_gravity | {"b2": 90}, "without bound"),
        (TRACER, "need linear_power"),
        ({"power": lambda k, mu: -k}, "negative or not finite"),
        ({"shard": (0, 5)}, "fewer shards"),
    ]:
        with pytest.raises(BispolesError, match=message):
            bispoles.simulate(result, randoms, 2, **options)
    box = bispoles.measure(np.zeros((16, 16, 16)), 100, k_edges=[0.1, 0.2], lmax=0)
    with pytest.raises(BispolesError, match="for a box"):
        bispoles.simulate(box, randoms, 2)


def test_mocks_take_a_coarser_lattice_where_the_biases_need_one(survey):
    result, randoms, _ = survey
    settings = settings_of(result)
    usual = gravity.linear_end(settings, spectra.linear, Tracer(1, 0, 0.8))
    # With b1 = 1, the weight needs b2 σ² > -1.
    b2 = -1.1 / Lattice([64] * 3, settings.box_size, spectra.linear, usual).variance
    assert gravity.linear_end(settings, spectra.linear, Tracer(1, b2, 0.8)) < usual
    options = {"linear_power": spectra.linear, "growth_rate": 0.8, "b1": 1, "b2": b2}
    mocks = bispoles.simulate(result, randoms, 2, **options, **QUIET)
    assert np.isfinite(mocks.realizations["B"]).all()


def test_the_workflow_makes_mocks_in_shards_and_fits_with_them(project):
    caps.points(2000, 2000, caps.NORTH, 1).to_csv(project / "galaxies.csv", index=False)
    caps.points(20_000, 2000, caps.NORTH, 2).to_csv(project / "randoms.csv", index=False)
    table = spectra.write_table(project / "pk.txt")
    (project / "fit.yaml").write_text(
        "files: galaxies.csv\nrandoms: randoms.csv\nn_grid: 32\nbox_size: 1600\nlmax: 0\n"
        "k_edges: [0.01, 0.03]\npower_edges: [0.01, 0.02, 0.03]\nn_mocks: 30\nshards: 2\n"
        "b1: 0.5\ngrowth_rate: 0.2\npower_table: pk.txt\nwindow_precision: 0.1\n"
        "fit_galaxies: true\nmax_steps: 10\n"
        "priors: {amplitude: 1, q_par: 1, q_perp: 1, b2: [0, 1], b_tidal: 0}\n"
    )
    snakemake(project, "results/files/galaxies/corner.png", "--configfile", "fit.yaml", config=None)

    folder = project / "results/files"
    options = caps.OPTIONS | {"k_edges": [0.01, 0.03]}
    randoms = project / "randoms.csv"
    result = bispoles.measure(project / "galaxies.csv", 1600, randoms=randoms, **options)
    mocks = bispoles.simulate(
        result, randoms, 30, seed=1, linear_power=table, b1=0.5, growth_rate=0.2
    )
    found = bispoles.load(folder / "mocks.h5").realizations["B"]
    assert largest(found - mocks.realizations["B"]) < 1e-3 * largest(found)
    model = bispoles.theory.Galaxies(table, 1 / result.power["P_shot"].mean())
    priors = {"amplitude": 1, "q_par": 1, "q_perp": 1, "b2": (0, 1), "b_tidal": 0}
    best = bispoles.Likelihood(
        result.vector(), mocks, model, folder / "window.h5", priors
    ).maximise()
    written = json.loads((folder / "galaxies/best_fit.json").read_text())
    assert written["chi2"] == pytest.approx(best.chi2, rel=0.01)
    assert abs(written["values"]["b1"] - best.values["b1"]) < 0.01 * best.errors["b1"]
    assert "30 mocks, fitted one by one" in (folder / "galaxies/summary.md").read_text()


def test_mocks_have_no_power_at_waves_longer_than_the_survey():
    """α takes off the mean density, which is all that such waves could see."""
    edges = [0.005, 0.007, 0.03]
    result, randoms = caps.cap(
        ((175, 185), (0, 10), (900, 1050)), 1000, k_edges=edges, power_edges=edges, shot_noise=False
    )

    def power(k, mu):
        return 1e6 + 0 * k

    mocks = bispoles.simulate(result, randoms, 100, power=power, **QUIET)
    # Without the survey's noise, which is not subtracted here.
    noise = bispoles.simulate(result, randoms, 100, power=lambda k, mu: 0 * k, **QUIET)
    mocks.tables["P"].realizations["P_0"] -= noise.power["P_0"].to_numpy()
    # A white field keeps the share 1 - |w|² of its power, where w is the footprint's transform.
    waves = 2 * np.pi / 1000 * (np.indices((13, 13, 13)).reshape(3, -1).T - 6)
    places = randoms[list("xyz")].to_numpy()[:2000]
    kept = 1 - np.abs(np.exp(1j * waves @ places.T).mean(axis=1)) ** 2
    shells = np.digitize(np.linalg.norm(waves, axis=1), edges)
    expected = [1e6 * kept[shells == shell].mean() for shell in (1, 2)]
    assert expected[0] < 0.1 * 1e6
    assert largest(pulls(mocks, expected, slice(2))) < 3.5


def test_clustering_on_small_scales_does_not_add_to_the_shot_noise():
    """The density at the randoms then scatters by about 1, and that must not add to the noise."""
    limits = (170, 190), (0, 20), (900, 1200)
    result, randoms = caps.cap(limits, 500, n=3000, k_edges=[0.05, 0.1], power_edges=[0.05, 0.1])
    mocks = bispoles.simulate(result, randoms, 16, linear_power=spectra.linear, **TRACER, **QUIET)
    assert mocks.power["P_shot"][0] == pytest.approx(result.power["P_shot"][0], rel=0.03)
