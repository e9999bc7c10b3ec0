"""The likelihood, against closed forms and against the plain model."""

import json
from types import SimpleNamespace
from typing import ClassVar

import emcee
import numpy as np
import pandas as pd
import predictions
import pytest
from helpers import largest
from scipy import stats

import bispoles
from bispoles import BispolesError, Likelihood
from bispoles.cli import main
from bispoles.covariance import inverse
from bispoles.covariance.noise import Noise, chance_of_lower_chi2
from bispoles.likelihood import checks
from bispoles.likelihood.chain import sample
from bispoles.likelihood.marginal import Marginal
from bispoles.likelihood.priors import with_priors
from bispoles.plots.style import figure_bytes
from bispoles.public import fitted_files, galaxy_fit
from bispoles.response.response import Response
from bispoles.theory.protocol import Ridge

EDGES = [0.02, 0.04, 0.06]
BINNINGS = {
    "rings": {"k1_edges": [0.04, 0.06], "lmax": 2, "shape_bins": 2},
    "shells": {"k_edges": EDGES, "lmax": 2},
    "tripolar": {"k_edges": EDGES, "binning": "tripolar"},
}
TRUTH = {"amplitude": 1.1, "growth_rate": 0.8, "b1": 1.9, "q_par": 1.03, "q_perp": 0.98, "b2": -0.5}
TRUTH |= {"alpha2": 10, "c1": 20, "noise_b": 0.3}
NO_DISTANCES = {"q_par": 1.03, "q_perp": 0.98}


def box(name, seed=0, **options):
    field = np.random.default_rng(seed).normal(size=(32, 32, 32))
    power_edges = np.linspace(0.02, 0.14, 13)
    return bispoles.measure(
        field, 640, power_edges=power_edges, quiet=True, **BINNINGS[name] | options
    )


def without_noise(vector, model):
    """The model's values, by the exact sums over a box's modes; and errors of a few percent."""
    data = vector.model(power=model.power(**TRUTH), bispectrum=model.bispectrum(**TRUTH))
    labels = vector.labels
    sizes = pd.Series(np.abs(data)).groupby(labels["statistic"]).transform("median").to_numpy()
    return data, np.diag((np.where(labels["statistic"] == "P", 0.01, 0.05) * sizes) ** 2)


def n_fitted(vector, covariance, model, values):
    """The trace of the matrix that takes data to their fit, from the plain model's slopes."""
    window = (
        None if "k1_edges" in vector.rows.result.settings else bispoles.Window(vector.rows.result)
    )

    def plain(**changed):
        moved = values | changed
        return vector.model(
            window, power=model.power(**moved), bispectrum=model.bispectrum(**moved)
        )

    widths = model.parameters["width"].fillna(np.inf)
    steps = (0.01 * widths).replace(np.inf, 0.001)
    here = plain()
    slopes = np.array([(plain(**{n: values[n] + step}) - here) / step for n, step in steps.items()])
    fisher = slopes / covariance.diagonal() @ slopes.T
    return np.trace(np.linalg.solve(fisher + np.diag(widths**-2), fisher))


class Line:
    """A user's model, in which everything is Gaussian."""

    parameters: ClassVar = {
        "level": {"default": 0},
        "slope": {"default": 0, "low": -50, "high": 50},
    }

    def power(self, level, slope):
        return lambda k, mu: level + slope * k + 0 * mu


@pytest.fixture(scope="module")
def line():
    """Its vector, its design matrix, and data with unit errors."""
    vector = box("rings").vector(k_range=(0, 0))
    design = np.array([vector.model(power=Line().power(*unit)) for unit in np.eye(2)]).T
    return vector, design, design @ [3, 10] + np.random.default_rng(0).normal(size=len(vector))


@pytest.mark.parametrize("name", BINNINGS)
def test_a_model_without_noise_is_found_again(galaxies, name, caplog):
    vector = box(name).vector()
    data, covariance = without_noise(vector, galaxies)
    priors = {
        name: (value, galaxies.parameters["width"][name]) for name, value in list(TRUTH.items())[5:]
    }
    likelihood = Likelihood(vector, covariance, galaxies, priors=priors, data=data)
    best = likelihood.maximise()
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert best.chi2 < 0.3
    assert abs(len(vector) - best.dof - n_fitted(vector, covariance, galaxies, best.values)) < 0.6
    for parameter, value in TRUTH.items():
        assert abs(best.values[parameter] - value) < 0.3 * best.errors[parameter]

    # With every parameter given, the posterior is the plain model's χ² and the priors.
    moved = best.values | {"q_par": 1.04, "b_tidal": 0.2, "noise_bf": 0.5}
    plain = vector.model(power=galaxies.power(**moved), bispectrum=galaxies.bispectrum(**moved))
    table = galaxies.parameters.dropna(subset="width")
    means = pd.Series(TRUTH).reindex(table.index).fillna(0)
    chi2 = np.sum((plain - data) ** 2 / np.diag(covariance))
    chi2 += (((pd.Series(moved)[table.index] - means) / table["width"]) ** 2).sum()
    assert np.sqrt(-2 * likelihood(**moved)) == pytest.approx(np.sqrt(chi2), abs=0.3)


def test_linear_parameters_are_integrated_out_exactly(galaxies):
    vector = box("rings").vector(k_range=(0, 0))
    data, covariance = without_noise(vector, galaxies)
    likelihood = Likelihood(vector, covariance, galaxies, data=data)
    widths = galaxies.parameters["width"].drop(likelihood.names)

    def log_evidence(values):
        mean = vector.model(power=galaxies.power(**values))
        steps = [
            vector.model(power=galaxies.power(**values, **{name: width})) - mean
            for name, width in widths.items()
        ]
        return stats.multivariate_normal(mean, covariance + np.transpose(steps) @ steps).logpdf(
            data
        )

    one = {name: TRUTH[name] for name in ("amplitude", "growth_rate", "b1", *NO_DISTANCES)}
    other = one | {"amplitude": 0.7, "b1": 3, "growth_rate": 1.25}
    expected = log_evidence(one) - log_evidence(other)
    assert likelihood(**one) - likelihood(**other) == pytest.approx(expected, rel=0.02, abs=0.05)
    assert likelihood(**one | {"b1": -1}) == -np.inf


def test_a_users_model_gives_least_squares_and_a_chain_with_the_same_errors(line, tmp_path):
    vector, design, data = line
    likelihood = Likelihood(vector, np.eye(len(data)), Line(), priors={"slope": (8, 5)}, data=data)
    covariance = np.linalg.inv(design.T @ design + np.diag([0, 1 / 25]))
    values = covariance @ (design.T @ data + [0, 8 / 25])
    errors = np.sqrt(np.diag(covariance))
    best = likelihood.maximise()
    np.testing.assert_allclose(list(best.values.values()), values, rtol=1e-3)
    np.testing.assert_allclose(list(best.errors.values()), errors, rtol=1e-2)
    assert best.dof == len(data) - round(2 - covariance[1, 1] / 25)
    assert best.chi2 == pytest.approx(np.sum((data - design @ values) ** 2), rel=1e-3)

    chain = likelihood.sample(seed=1)
    assert chain.converged
    assert largest((chain.samples.mean() - values) / errors) < 0.15
    np.testing.assert_allclose(chain.samples.std(), errors, rtol=0.1)
    text, names, ranges = chain.save(tmp_path / "chain")
    np.testing.assert_allclose(np.loadtxt(text)[:, 2:], chain.samples, rtol=1e-6)
    assert names.read_text().split()[::2] == ["level", "slope"]
    assert ranges.read_text().split() == ["level", "N", "N", "slope", "-50", "50"]


def test_a_short_chain_says_so_and_depends_on_its_seed_alone(line, caplog):
    vector, _, data = line
    likelihood = Likelihood(vector, np.eye(len(data)), Line(), data=data)
    first, second, third = (likelihood.sample(seed, max_steps=10) for seed in (0, 0, 1))
    assert not first.converged
    assert "has not converged" in caplog.text
    assert first.samples.equals(second.samples)
    assert not first.samples.equals(third.samples)


def test_mocks_bring_the_factors_of_hartlap_and_percival():
    estimator = bispoles.Estimator(
        16, 320, k_edges=EDGES, power_edges=[0.03, 0.06, 0.09], lmax=0, threads=1
    )
    rng = np.random.default_rng(0)
    mocks = bispoles.stack(estimator.measure(rng.normal(size=(16, 16, 16))) for _ in range(25))
    vector = estimator.measure(rng.normal(size=(16, 16, 16))).vector(k_range=(0, 0))
    matrix = mocks.vector(k_range=(0, 0)).covariance("sample")
    plain, corrected = (
        Likelihood(vector, own, Line(), priors={"slope": 0}).maximise() for own in (matrix, mocks)
    )
    hartlap = (25 - 6 - 2) / 24
    assert corrected.chi2 == pytest.approx(hartlap * plain.chi2, rel=1e-4)
    gain = np.sqrt(mocks.percival_factor(6, 1) / hartlap)
    assert corrected.errors["level"] == pytest.approx(gain * plain.errors["level"], rel=1e-3)


def test_a_chain_far_from_the_best_fit_warns(line, caplog):
    vector, _, data = line
    best = Likelihood(vector, np.eye(len(data)), Line(), data=data).maximise()
    samples = pd.DataFrame({"level": best.values["level"] + np.linspace(-1, 1, 50)})
    checks.warn_of_projection(best, samples)
    assert "priors' volume" not in caplog.text
    checks.warn_of_projection(best, samples + 2)
    assert "priors' volume" in caplog.text


def test_an_edge_and_a_bad_chi2_warn(line, caplog):
    vector, design, data = line
    Likelihood(vector, np.eye(len(data)), Line(), data=data + 100 * design[:, 1]).maximise()
    assert "slope ends at 50, the edge of its prior" in caplog.text
    caplog.clear()
    Likelihood(vector, np.eye(len(data)) / 9, Line(), data=data).maximise()
    assert "the model or the covariance is wrong" in caplog.text


def test_what_cannot_be_fitted_is_refused(line, galaxies):
    vector, _, data = line
    unit = np.eye(len(data))
    too_few = np.cov(np.random.default_rng(0).normal(size=(len(data), 10)))
    for covariance, options, message in [
        (unit, {"priors": {"tilt": 1}}, "tilt is no parameter"),
        (unit, {"priors": {"slope": (1, 2, 3)}}, "mean and its width"),
        (unit, {"data": data[1:]}, "for each of the vector's 36 rows"),
        (too_few, {}, "singular"),
        (0 * unit, {}, "singular"),
        (-unit, {}, "not symmetric and positive"),
        (unit[1:, 1:], {}, "shape"),
        ("gausian", {}, "is no file"),
    ]:
        with pytest.raises(BispolesError, match=message):
            Likelihood(vector, covariance, Line(), **options)
    with pytest.raises(BispolesError, match="lengths in Mpc, and the model in Mpc/h"):
        Likelihood(box("rings", length_unit="Mpc").vector(), "gaussian", galaxies)
    with pytest.raises(BispolesError, match="no method bispectrum"):
        Likelihood(box("rings").vector(), "gaussian", Line())


def test_the_command_writes_a_fit_and_the_pulls_of_mocks(galaxies, tmp_path, monkeypatch, capsys):
    mocks = bispoles.stack(box("shells", seed) for seed in range(40))
    data, covariance = without_noise(mocks.vector(), galaxies)
    each = np.random.default_rng(0).multivariate_normal(data, covariance, 40)
    *power, bispectrum = np.split(each, [12, 24, 36], axis=1)
    for table, columns in (
        ("P", dict(zip(["P_0", "P_2", "P_4"], power, strict=True))),
        ("B", {"B": bispectrum}),
    ):
        for name, values in columns.items():
            mocks.tables[table].realizations[name] = values
            mocks.tables[table].rows[name] = values.mean(axis=0)
    mocks.save(tmp_path / "mocks.h5")
    np.save(tmp_path / "covariance.npy", covariance)
    monkeypatch.setattr(fitted_files, "Galaxies", lambda *arguments: galaxies)
    fixed = [
        f"{name}={TRUTH.get(name, 0)}"
        for name in galaxies.parameters.index
        if name not in ("b1", "growth_rate", "c1")
    ]
    flags = ["--covariance", str(tmp_path / "covariance.npy"), "--power-table", "pk.txt"]
    flags += ["--priors", *fixed, "--truth", "b1=1.9", "growth_rate=0.8"]
    main(["fit", str(tmp_path / "mocks.h5"), *flags, "-o", str(tmp_path / "fit")])

    best = json.loads((tmp_path / "fit/best_fit.json").read_text())
    assert best["converged"]
    assert abs(best["values"]["b1"] - 1.9) < best["errors"]["b1"]
    fits = pd.read_csv(tmp_path / "fit/mocks.csv")
    for name in ("b1", "growth_rate", "c1"):
        pulls = (fits[name] - TRUTH[name]) / fits[f"sigma_{name}"]
        assert pulls.std() == pytest.approx(1, abs=0.35)
    np.testing.assert_allclose(fits["pull_b1"], (fits["b1"] - 1.9) / fits["sigma_b1"], atol=0.05)
    chain = np.loadtxt(tmp_path / "fit/chain.txt")
    np.testing.assert_allclose(
        chain[:, 2:].std(axis=0),
        [best["errors"][name] for name in ("growth_rate", "b1", "c1")],
        rtol=0.15,
    )
    assert "40 mocks, fitted one by one" in capsys.readouterr().out
    assert {"corner.png", "residuals.png"} < {path.name for path in (tmp_path / "fit").iterdir()}
    with pytest.raises(SystemExit, match="write growth_rate="):
        main(
            [
                "fit",
                str(tmp_path / "mocks.h5"),
                *flags,
                "--priors",
                "b2:0",
                "-o",
                str(tmp_path / "other"),
            ]
        )
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize("is_log_power", [False, True])
def test_walkers_that_move_in_products_with_the_amplitude_sample_the_same_posterior(is_log_power):
    """With no information, the chain must give back the flat priors."""

    class Nothing:
        linear = ("c1",)

        def __call__(self, values):
            return np.zeros((2, 3))

    table = {
        "amplitude": {"low": 0.5, "high": 2},
        "b1": {"low": 0, "high": 4},
        "c1": {"mean": 3, "width": 2},
    }
    parameters = with_priors(table, None)
    marginal = Marginal(Nothing(), parameters, np.zeros(3), None, lambda values: {})
    options = {"ridges": [Ridge("amplitude", {"b1": 2}, None, is_log_power)], "reported": {}}
    options |= {"seed": 0, "most_steps": 2000, "progress": False}
    found = sample(marginal, marginal.start, np.eye(2), **options)
    expected = pd.Series({"amplitude": 1.25, "b1": 2, "c1": 3})
    assert largest((found.samples.mean() - expected) / found.samples.std()) < 0.2
    assert found.samples["c1"].std() == pytest.approx(2, rel=0.1)


def test_the_radial_correction_is_part_of_the_model(line):
    vector, design, data = line
    mocks = box("rings")
    mocks.tables["B"].rows["B_radial"] = 0.0
    for name, change in zip(["P_0", "P_2", "P_4"], np.split(2 * design[:, 0], 3), strict=True):
        mocks.power[f"{name}_radial"] = change
    plain, corrected = (
        Likelihood(vector, np.eye(len(data)), Line(), data=data, radial=radial)
        .maximise()
        .values["level"]
        for radial in (None, mocks)
    )
    assert corrected == pytest.approx(plain - 2, abs=1e-3)


def white_mocks(n, seed=0):
    """Results whose six rows of P have unit Gaussian noise, around a level of 3."""
    options = {"k_edges": EDGES, "power_edges": [0.03, 0.06, 0.09], "lmax": 0, "quiet": True}
    rng = np.random.default_rng(seed)
    mocks = bispoles.stack([bispoles.measure(rng.normal(size=(16, 16, 16)), 320, **options)])
    mocks.about["n_realizations"] = n
    mocks.realizations["B"] = rng.normal(size=(n, len(mocks.to_frame())))
    for name, level in {"P_0": 3, "P_2": 0, "P_4": 0}.items():
        values = rng.normal(level, 1, (n, 2))
        mocks.tables["P"].realizations[name] = values
        mocks.power[name] = values.mean(axis=0)
    return mocks


def test_percivals_factor_is_the_true_scatter_over_the_promised_one():
    """Two amplitudes, fitted to 100 values with the covariance of 200 mocks.

    The factor is about 2. Its formula is a series, which is right to a few parts in 200 - 100.
    """
    mocks = np.random.default_rng(0).normal(size=(400, 200, 100))
    mocks -= mocks.mean(axis=1, keepdims=True)
    inverses = inverse.hartlap_factor(200, 100) * np.linalg.inv(mocks.mT @ mocks / 199)
    promised = np.linalg.inv(inverses[:, :2, :2])
    weights = promised @ inverses[:, :2]
    ratio = np.sum(weights**2) / np.trace(promised.sum(axis=0))
    assert inverse.percival_factor(200, 100, 2) == pytest.approx(ratio, rel=0.04)


def test_a_mock_of_the_covariance_is_fitted_with_that_of_the_others():
    mocks = white_mocks(23)
    vector = mocks.vector(k_range=(0, 0))
    each = vector.realizations
    fits = Likelihood(vector, mocks, Line(), priors={"slope": 0}).fit_each(each[:3])
    design = vector.model(power=Line().power(1, 0))
    for number, fit in fits.iterrows():
        others = np.cov(np.delete(each, number, axis=0).T)
        precision = inverse.hartlap_factor(22, 6) * np.linalg.inv(others)
        level = design @ precision @ each[number] / (design @ precision @ design)
        residual = each[number] - level * design
        assert fit["level"] == pytest.approx(level, rel=1e-3)
        assert fit["chi2"] == pytest.approx(residual @ precision @ residual, rel=1e-3)


def test_the_chance_of_a_chi2_allows_for_the_noise_of_a_sample_covariance():
    """Five of 20 values are fitted, with 45 mocks. The plain χ² would put 4% in the top 1%."""
    rng = np.random.default_rng(0)
    mocks = rng.normal(size=(5000, 45, 15))  # the fitted values drop out of χ²
    mocks -= mocks.mean(axis=1, keepdims=True)
    data = rng.normal(size=(5000, 15, 1))
    squares = data.mT @ np.linalg.solve(mocks.mT @ mocks / 44, data)
    noise = Noise(np.eye(20), np.ones(20), n_mocks=45)
    chi2 = inverse.hartlap_factor(45, 20) * squares.ravel()
    chances = [chance_of_lower_chi2([noise], value, 15) for value in chi2]
    assert stats.kstest(chances, "uniform").pvalue > 0.001


@pytest.mark.parametrize("factor", [5, 100, 1e6])
def test_a_covariance_that_is_too_large_warns(line, factor, caplog):
    vector, design, data = line
    matrix = factor * np.eye(len(data))
    Likelihood(vector, matrix, Line(), data=design @ [3, 10]).maximise()
    assert "χ² is only" not in caplog.text
    Likelihood(vector, matrix, Line(), data=data).maximise()
    assert "χ² is only" in caplog.text


def test_samplers_may_give_a_dict_or_an_array_and_start_no_search(line):
    vector, _, data = line
    calls = []

    class Counted(Line):
        def power(self, **parameters):
            calls.append(parameters)
            return super().power(**parameters)

    likelihood = Likelihood(vector, np.eye(len(data)), Counted(), data=data)
    expected = likelihood(level=3, slope=9)
    assert len(calls) == 1
    assert likelihood({"slope": 9, "level": 3}) == likelihood(np.array([3.0, 9.0])) == expected
    sampler = emcee.EnsembleSampler(4, 2, likelihood, parameter_names=likelihood.names)
    state = sampler.run_mcmc(np.random.default_rng(0).normal(size=(4, 2)), 1)
    assert state.log_prob[0] == likelihood(state.coords[0])
    with pytest.raises(BispolesError, match="one number for each of level, slope"):
        likelihood([1, 2, 3])


@pytest.mark.parametrize("prior", [{"q_par": 0}, {"q_perp": -1}, {"amplitude": -1}])
def test_an_impossible_fixed_value_is_refused(line, galaxies, prior):
    with pytest.raises(BispolesError, match="give a positive value"):
        Likelihood(line[0], np.eye(len(line[0])), galaxies, priors=prior)


def test_what_the_model_cannot_reach_is_refused_or_warned_of(galaxies, caplog):
    def fit(top):
        edges = {"k_edges": [0.05, 0.1], "power_edges": [top - 0.1, top]}
        vector = bispoles.measure(np.zeros((32,) * 3), 150, **edges).vector(k_range=(0, 0))
        Likelihood(vector, np.eye(3), galaxies, priors={"b1": -0.5})

    fit(0.4)
    assert "does not hold for real galaxies" in caplog.text
    assert "b1 is fixed at -0.5, outside its range" in caplog.text
    with pytest.raises(BispolesError, match=r"the model ends at 0\.5"):
        fit(0.6)


def test_any_name_stays_text_and_one_parameter_has_a_figure(line, tmp_path):
    vector, _, data = line
    names = ["my amp", "my_amp", "A%#$\\"]

    class Mine:
        parameters: ClassVar = {name: {"mean": 1, "width": 1} for name in names}

        def power(self, **values):
            return lambda k, mu: values[names[0]] + 0 * k

    chain = Likelihood(vector, np.eye(len(data)), Mine(), data=data).sample(max_steps=10)
    lines = chain.save(tmp_path / "chain")[1].read_text().splitlines()
    assert [line.split()[0] for line in lines] == ["my_amp", "my_amp_", "A____"]
    assert figure_bytes(chain.plot())
    (ax,) = chain.plot(names[:1], truth={"my amp": 3}).axes
    assert list(ax.lines[-1].get_xdata()) == [3, 3]


def test_the_chains_file_keeps_a_walker_together_and_gives_each_rows_posterior(galaxies, tmp_path):
    vector = box("rings").vector(k_range=(0, 0))
    data, covariance = without_noise(vector, galaxies)
    priors = NO_DISTANCES | {"amplitude": 1.1, "b2": -0.5, "b_tidal": 0}
    likelihood = Likelihood(vector, covariance, galaxies, priors=priors, data=data)
    chain = likelihood.sample(max_steps=200)
    table = np.loadtxt(chain.save(tmp_path / "chain")[0])
    for row in table[::200]:
        values = dict(zip(chain.samples, row[2:], strict=True))
        assert -row[1] == pytest.approx(likelihood(**values), abs=1e-3)
    assert chain.samples["b1"].autocorr() > 0.3  # it is thinned to a quarter of that time


def test_the_quick_path_damps_the_wiggles_as_the_model_does(galaxies):
    """At its centre it has no error but that of the window's nodes, which both ways share."""
    result = bispoles.measure(np.zeros((32,) * 3), 400, k_edges=[0.09, 0.11], lmax=2, quiet=True)
    response = Response(result.vector(power_range=(0, 0)).rows, None, for_fit=True)
    values = galaxies.parameters["default"].to_dict() | {"growth_rate": 1.5, "b1": 2}
    parameters = with_priors(galaxies.parameters, {"q_par": 1, "q_perp": 1})
    quick = predictions.quick_at(values, galaxies, parameters, response)(values)[0]
    plain = response.of_model(galaxies, values)
    assert largest(quick - plain) < 3e-4 * largest(plain)


@pytest.fixture
def command(galaxies, tmp_path, monkeypatch):
    """Runs `bispoles fit` on a box whose P is the model's, with errors that are far too small."""
    result = box("shells")
    data, covariance = without_noise(result.vector(), galaxies)
    data += np.random.default_rng(0).normal(size=len(data)) * np.sqrt(30 * covariance.diagonal())
    result.power[["P_0", "P_2", "P_4"]] = data[:36].reshape(3, -1).T
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fitted_files, "Galaxies", lambda *arguments: galaxies)
    result.save("box.h5")
    np.save("covariance.npy", covariance)
    words = "--covariance covariance.npy --power-table pk.txt --k-range 0 0 -o fit --priors "
    words += "q_par=1 q_perp=1 b2=0 b_tidal=0"
    return lambda *more, result="box.h5": main(["fit", result, *words.split(), *more])


def test_the_best_fit_is_written_first_with_its_warnings(command, tmp_path, monkeypatch):
    command("--max-steps", "10")
    summary = (tmp_path / "fit/summary.md").read_text()
    assert "the model or the covariance is wrong" in summary
    assert "- The chain has not converged" in summary
    values = json.loads((tmp_path / "fit/best_fit.json").read_text())["values"]
    assert f"amplitude | {values['growth_rate'] * values['amplitude']:.4g} |" in summary

    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(Likelihood, "sample", interrupted)
    with pytest.raises(SystemExit):
        command("b1=2")
    assert json.loads((tmp_path / "fit/best_fit.json").read_text())["values"]["b1"] == 2
    assert not (tmp_path / "fit/chain.txt").exists()
    command("--max-steps", "0")
    assert "There is no chain." in (tmp_path / "fit/summary.md").read_text()


def test_a_fit_of_no_free_parameter_gives_its_chi2(command, galaxies, tmp_path):
    others = galaxies.parameters.index.drop(["q_par", "q_perp", "b2", "b_tidal"])
    command(*(f"{name}={TRUTH.get(name, 0)}" for name in others))
    assert "for 36 degrees of freedom" in (tmp_path / "fit/summary.md").read_text()


def test_a_fit_does_not_write_over_its_input(command, tmp_path):
    (tmp_path / "fit").mkdir()
    bispoles.load("box.h5").save("fit/model.csv")
    with pytest.raises(SystemExit, match="is also an input"):
        command(result="fit/model.csv")


def test_the_true_amplitude_of_mocks_is_a_ratio_of_amplitudes(galaxies):
    made_with = {"b1": 2, "b2": 0, "growth_rate": 0.7, "k": 0.1}
    made_with["linear_power"] = 4 * galaxies.linear_power(0.1)
    mocks = SimpleNamespace(about={"mocks": made_with})
    single = SimpleNamespace(model=galaxies, likelihood=SimpleNamespace(parameters={}))
    assert galaxy_fit._truth_of(mocks, single)["amplitude"] == pytest.approx(2)
