"""Mocks in a survey's own footprint, Gaussian and with gravity."""

import caps
import numpy as np
import pytest
import spectra
from helpers import largest, snakemake

import bispoles
from bispoles import BispolesError
from bispoles.cli import main
from bispoles.likelihood.mocks import footprint, gravity
from bispoles.theory.gravity import Lattice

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
    mocks = bispoles.simulate(result, randoms, 100, **model, **QUIET)
    expected = window.power(kaiser)[["P_0", "P_2"]].to_numpy().T.ravel()
    assert largest(pulls(mocks, expected, slice(4))) < 3.5
    assert largest(pulls(mocks, window.power(kaiser, False)["P_0"], slice(2))) > 3.5
    np.testing.assert_allclose(mocks.power["P_shot"], result.power["P_shot"], rtol=0.02)
    assert "times the data's power" in caplog.text  # which is not clustered


def test_the_noise_of_gaussian_mocks_keeps_a_sharp_footprint():
    """The variance of P follows the sum of its squared modes, which plain clipping lowers by 8%."""
    u = np.indices((19, 19, 19)).reshape(3, -1) - 9
    u = u[:, np.argsort(np.square(u).sum(axis=0), kind="stable")]
    block = np.prod(np.sinc(u.T * [0.5, 0.6, 0.5]), axis=1)
    grid = footprint._positive(u, block, [20, 20, 20])
    assert grid.min() >= 0
    found = np.fft.fftn(grid / grid.sum())[*u]
    assert np.sum(np.abs(found) ** 2) == pytest.approx(np.sum(block**2), rel=0.05)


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


def test_mocks_take_a_coarser_lattice_where_the_biases_need_one(survey, monkeypatch):
    result, randoms, _ = survey
    lattices = []

    def recorded(*arguments):
        lattices.append(Lattice(*arguments))
        return lattices[-1]

    def simulate(b2):
        options = {"linear_power": spectra.linear, "growth_rate": 0.8, "b1": 1, "b2": b2}
        return bispoles.simulate(result, randoms, 2, **options, **QUIET)

    monkeypatch.setattr(gravity, "Lattice", recorded)
    simulate(b2=0)
    (fine,) = lattices
    # With b1 = 1, the weight needs b2 σ² > -1.
    mocks = simulate(b2=-1.1 / fine.variance)
    assert lattices[-1].variance < fine.variance / 1.1
    assert np.isfinite(mocks.realizations["B"]).all()


def test_the_workflow_plans_mocks_in_shards_and_the_fit(project):
    caps.points(2000, 2000, caps.NORTH, 1).to_csv(project / "galaxies.csv", index=False)
    caps.points(9000, 2000, caps.NORTH, 2).to_csv(project / "randoms.csv", index=False)
    spectra.write_table(project / "pk.txt")
    (project / "fit.yaml").write_text(
        "files: galaxies.csv\nrandoms: randoms.csv\nn_grid: 32\nbox_size: 1600\n"
        "k_edges: [0.01, 0.02, 0.03]\nn_mocks: 100\nshards: 2\nb1: 2\ngrowth_rate: 0.8\n"
        "power_table: pk.txt\nfit_galaxies: true\npriors: [q_par=1, b2=0:1]\n"
    )
    plan = snakemake(project, "-n", "-p", "--configfile", "fit.yaml", config=None).stdout
    assert plan.count("mocks.py") == plan.count("window.py") == 2
    assert "--covariance results/files/mocks.h5" in plan
    assert "--priors=b2=0:1" in plan


def test_mocks_have_no_power_at_waves_longer_than_the_survey():
    """α takes off the mean density, which is all that such waves could see."""
    edges = [0.001, 0.002, 0.01]
    result, randoms = caps.cap(
        ((175, 185), (0, 10), (900, 1050)), 4000, k_edges=edges, power_edges=edges, shot_noise=False
    )
    mocks = bispoles.simulate(result, randoms, 10, power=lambda k, mu: 1e6 + 0 * k, **QUIET)
    assert mocks.power["P_0"][0] < 0.05 * 1e6


def test_clustering_on_small_scales_does_not_add_to_the_shot_noise():
    """The density at the randoms then scatters by about 1, and that must not add to the noise."""
    limits = (170, 190), (0, 20), (900, 1200)
    result, randoms = caps.cap(limits, 500, n=3000, k_edges=[0.05, 0.1], power_edges=[0.05, 0.1])
    mocks = bispoles.simulate(result, randoms, 4, linear_power=spectra.linear, **TRACER, **QUIET)
    assert mocks.power["P_shot"][0] == pytest.approx(result.power["P_shot"][0], rel=0.03)
