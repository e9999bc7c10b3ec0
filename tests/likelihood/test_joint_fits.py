"""Joint fits, fits of the cosmology, their command, their workflow, and Cobaya."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import snakemake

from bispoles import BispolesError, DataVector, Likelihood, theory
from bispoles.cli import main
from bispoles.likelihood import term_tables

POWER_EDGES = np.linspace(0.02, 0.2, 13)
K_EDGES = [0.02, 0.04, 0.06]
TRUTH = {"omega_cdm": 0.128, "log_a": 2.95}
SAMPLES = {"north": {"b1": 2.1, "b2": 0.5}, "south": {"b1": 1.8, "b2": -0.5}}
PRIORS = {"h": 0.6736, "omega_b": 0.02237, "b_tidal": 0}
COSMOLOGY = theory.Cosmology(0.5, 0.31)


class Line(theory.ModelWithTerms):
    """P is a straight line in k, so every fit has a closed form."""

    parameters = pd.DataFrame({"mean": 0.0, "width": 1e3}, ["level", "slope"])
    linear = ("level", "slope")

    def power_terms(self, k, mu, values):
        return values["level"] + values["slope"] * k


class PlainLine(Line):
    def power(self, **parameters):
        return super().power(**parameters)


def line_data(values):
    table = pd.DataFrame({"statistic": "P", "ell": 0, "k_bin": range(4), "value": values})
    return DataVector.from_table(table, [1, 2, 3, 4, 5])


@pytest.mark.parametrize("second_model", [Line, PlainLine])
def test_a_joint_fit_is_the_least_squares_of_all_rows(second_model):
    one, other = line_data([1, 3, 4, 7]), line_data([11, 12, 15, 16])
    joint = Likelihood.joint(
        {
            "a": Likelihood(one, np.eye(4), Line()),
            "b": Likelihood(other, 4 * np.eye(4), second_model(), priors={"slope": (1, 0.5)}),
        },
        shared=["slope"],
    )
    k = one.model(power=lambda k, mu: k)
    rows = [[1, 0, x] for x in k] + [[0, 0.5, x / 2] for x in k] + [[0, 0, 2]]
    design = np.vstack([rows, [[1e-3, 0, 0], [0, 1e-3, 0]]])
    target = np.concatenate([one.values, other.values / 2, [2, 0, 0]])
    names = ["a.level", "b.level", "slope"]
    best = joint.maximise()
    expected = np.linalg.lstsq(design, target)[0]
    np.testing.assert_allclose([best.values[name] for name in names], expected, atol=1e-3)
    covariance = np.linalg.inv(design.T @ design)
    np.testing.assert_allclose(best.covariance.loc[names, names], covariance, rtol=0.01)
    assert joint.to_frame()["sample"].tolist() == ["a"] * 4 + ["b"] * 4
    fits = joint.fit_each([np.append(one.values + 1, other.values)])
    assert fits["a.level"][0] == pytest.approx(expected[0] + 1, abs=1e-3)


def test_each_sample_has_its_own_factors_for_a_sample_covariance():
    vectors = {"a": line_data([1, 3, 4, 7]), "b": line_data([11, 12, 15, 16])}
    singles = {
        name: Likelihood(vectors[name], np.eye(4), Line(), covariance_mocks=n_mocks)
        for name, n_mocks in {"a": 12, "b": None}.items()
    }
    errors = Likelihood.joint(singles).maximise().errors
    for name, single in singles.items():
        assert errors[f"{name}.slope"] == pytest.approx(single.maximise().errors["slope"])
    # Hartlap's factor is 6 / 11, and Percival's for two parameters is (10 / 7) / (12 / 7).
    assert (errors["a.slope"] / errors["b.slope"]) ** 2 == pytest.approx(11 / 6 * 10 / 12, rel=1e-4)


def test_samples_that_do_not_go_together_are_refused():
    def single(values, **priors):
        return Likelihood(line_data(values), np.eye(4), Line(), priors=priors)

    one, other = single([1, 2, 3, 4], slope=1), single([2, 3, 4, 5], slope=2)
    for arguments, message in [
        ([{"a": one, "b": other}, ["slope"]], "different priors"),
        ([{"a": one, "b": other}, ["tilt"]], "tilt is no parameter"),
        ([{"a": one, "b": one}], "count twice"),
        ([{"a": one, "a.level": other}], "a dot"),
        ([{"a b": one, "A_b": other}], "overlap by name"),
        ([[one, other]], "by name"),
    ]:
        with pytest.raises(BispolesError, match=message):
            Likelihood.joint(*arguments)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two samples without noise, as tables; and the quick path of their joint fit."""
    folder = tmp_path_factory.mktemp("samples")
    model = theory.Galaxies(COSMOLOGY, 3e-4)
    for name, biases in SAMPLES.items():
        options = {"volume": 3e9, "power_edges": POWER_EDGES, "k_edges": K_EDGES, "mmax": 0}
        (sample,) = Likelihood.forecast(model, TRUTH | biases, **options).samples
        labels = sample.response.rows.labels
        labels.assign(value=sample.values).to_csv(folder / f"{name}.csv", index=False)
        sigma = sample.noise.sigma
        root = sigma[:, None] * np.linalg.pinv(sample.noise.whitening * sigma)
        np.save(folder / f"{name}.npy", root @ root.T)
    listed = {name: {"data": f"{name}.csv", "covariance": f"{name}.npy"} for name in SAMPLES}
    common = {"redshift": 0.5, "assumed_omega_m": 0.31, "mean_density": 3e-4, "priors": PRIORS}
    common |= {"k_edges": K_EDGES, "power_edges": {"from": 0.02, "to": 0.2, "step": 0.015}}
    (folder / "samples.yaml").write_text(yaml.dump(common | {"samples": listed}))
    flags = ["--quick-path", str(folder / "quick.h5"), "--max-steps", "100"]
    main(["fit", str(folder / "samples.yaml"), *flags, "-o", str(folder / "fit")])
    return folder


def joint_of(folder, **options):
    singles = {}
    for name in SAMPLES:
        vector = DataVector.from_table(folder / f"{name}.csv", POWER_EDGES, K_EDGES)
        model = theory.Galaxies(COSMOLOGY, 3e-4)
        singles[name] = Likelihood(vector, folder / f"{name}.npy", model, priors=PRIORS)
    return Likelihood.joint(singles, **options)


def test_the_command_finds_the_cosmology_of_two_samples(folder):
    best = json.loads((folder / "fit/best_fit.json").read_text())
    truth = TRUTH | COSMOLOGY.derived(**TRUTH) | {"north.b1": 2.1, "south.b1": 1.8}
    # The priors of b2 pull a little.
    for name in ("omega_cdm", "log_a", "Omega_m", "sigma8", "north.b1", "south.b1"):
        assert abs(best["values"][name] - truth[name]) < 0.1 * best["errors"][name]
    assert best["errors"]["Omega_m"] == pytest.approx(best["errors"]["omega_cdm"] / 0.6736**2, 1e-3)
    summary = (folder / "fit/summary.md").read_text()
    assert "in 2 samples" in summary
    assert "| sigma8 |" in summary
    assert "misses" not in summary
    chain = pd.read_csv(folder / "fit/chain.txt", sep=" ", header=None).iloc[:, 2:]
    chain.columns = [line.split()[0] for line in (folder / "fit/chain.paramnames").open()]
    omega_m = (chain["omega_cdm"] + 0.02237 + 0.06 / 93.14) / 0.6736**2
    np.testing.assert_allclose(chain["Omega_m*"], omega_m, rtol=1e-4)


def test_a_saved_quick_path_is_used_where_it_holds_and_not_beyond(folder, monkeypatch):
    measure = term_tables.TermTables.measure
    calls = []

    def counted(model, expansion, *arguments):
        calls.append(len(expansion.points))
        return measure(model, expansion, *arguments)

    monkeypatch.setattr(term_tables.TermTables, "measure", counted)
    joint = joint_of(folder, quick_path=folder / "quick.h5")
    best = joint.maximise()
    assert not calls

    def plain(values):
        total = 0
        for sample in joint.samples:
            own = sample.own_values(values)
            model = sample.response.of_model(sample.model, own)
            total += np.sum((sample.noise.whitening @ (sample.values - model)) ** 2)
        priors = (joint.parameters[name] for name in best.covariance)
        pulls = [
            (values[name] - prior.mean) / prior.width
            for name, prior in zip(best.covariance, priors, strict=True)
        ]
        return -(total + np.sum(np.square(pulls))) / 2

    values = {name: best.values[name] for name in joint.parameters}
    for omega_cdm in (0.132, 0.2):
        moved = values | {"omega_cdm": omega_cdm}
        assert joint(moved) == pytest.approx(plain(moved), rel=2e-3)
    assert calls == [1, 1]
    assert joint(best.values) == joint(values)
    with pytest.raises(BispolesError, match=r"is not a bispoles quick path|damaged"):
        joint_of(folder, quick_path=folder / "north.npy")


@pytest.mark.slow
def test_a_cosmology_that_camb_refuses_has_no_posterior(folder):
    vector = DataVector.from_table(folder / "north.csv", POWER_EDGES, K_EDGES)
    priors = PRIORS | TRUTH | {"wa": (0.9, 0.3)}
    model = theory.Galaxies(COSMOLOGY, 3e-4)
    vector = vector.select(vector.labels["statistic"] == "B")
    likelihood = Likelihood(vector, folder / "north.npy", model, priors=priors)
    assert likelihood(wa=1.01, b1=2) == -np.inf
    assert np.isfinite(likelihood(wa=0.5, b1=2))


def test_cobaya_loads_the_likelihood_and_holds_its_priors(folder):
    from cobaya.model import get_model

    options = {"samples": str(folder / "samples.yaml"), "quick_path": str(folder / "quick.h5")}
    parameters = {
        "omch2": {"prior": {"min": 0.1, "max": 0.2}},
        "logA": {"prior": {"min": 2, "max": 4}, "drop": True},
        "As": {"value": "lambda logA: 1e-10 * np.exp(logA)"},
        "H0": 67.36,
        "ombh2": 0.02237,
    }
    text = yaml.dump({"likelihood": {"bispoles.cobaya.Samples": options}, "params": parameters})
    model = get_model(text)
    joint = joint_of(folder, quick_path=folder / "quick.h5")
    biases = {"north.b1": 2, "north.b2": 1, "south.b1": 1.8, "south.b2": -2}
    point = {"omch2": 0.13, "logA": 3} | {name.replace(".", "_"): b for name, b in biases.items()}
    assert set(model.parameterization.sampled_params()) == set(point)
    without_priors = joint(omega_cdm=0.13, log_a=3, **biases) + (1 + 4) / 25 / 2
    assert model.loglike(point, return_derived=False) == pytest.approx(without_priors, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("redshift: 0.5", "redshift: half"), "give a number"),
        (("redshift: 0.5\n", ""), "In the sample north: These data do not know their redshift"),
        (("mean_density", "density"), "did you mean mean_density"),
        (("south:", "north:"), "sets north twice"),
        (("b_tidal: 0", "east.b_tidal: 0"), "names no sample"),
    ],
)
def test_a_wrong_file_of_samples_is_refused(folder, change, message):
    (folder / "wrong.yaml").write_text((folder / "samples.yaml").read_text().replace(*change))
    with pytest.raises(SystemExit, match=message):
        main(["fit", str(folder / "wrong.yaml"), "-o", str(folder / "wrong")])
    assert not (folder / "wrong").exists()


@pytest.mark.slow
def test_the_workflow_fits_samples_and_does_nothing_else(folder, project):
    config = {"samples": str(folder / "samples.yaml"), "max_steps": 0}
    (project / "joint.yaml").write_text(yaml.dump(config))
    snakemake(project, "--configfile", "joint.yaml", config=None)
    assert {path.name for path in (project / "results/samples").iterdir()} == {
        "galaxies",
        "logs",
        "settings",
    }
    found, expected = (
        json.loads((place / "best_fit.json").read_text())
        for place in (project / "results/samples/galaxies", folder / "fit")
    )
    assert found["values"] == pytest.approx(expected["values"], rel=1e-4, abs=1e-4)


@pytest.mark.slow
def test_the_workflow_fits_a_surveys_cosmology_at_its_own_redshift(project):
    rng = np.random.default_rng(0)
    for name, n in {"galaxies": 3000, "randoms": 30_000}.items():
        ra, sine, cube = rng.uniform([150, 0, 0.25**3], [210, 0.7, 0.4**3], (n, 3)).T
        columns = {"RA": ra, "DEC": np.degrees(np.arcsin(sine)), "Z": np.cbrt(cube)}
        pd.DataFrame(columns).to_csv(project / f"{name}.csv", index=False)
    (project / "fit.yaml").write_text(
        "files: galaxies.csv\nrandoms: randoms.csv\nn_grid: 32\nomega_m: 0.31\nlmax: 0\n"
        "k_edges: [0.01, 0.03]\npower_edges: [0.01, 0.02, 0.03]\nwindow_precision: 0.1\n"
        "fit_galaxies: true\nmax_steps: 0\n"
        "priors: {omega_cdm: 0.12, h: 0.68, omega_b: 0.022, log_a: [3, 0.1], b1: [1, 0.1]}\n"
    )
    snakemake(project, "results/files/galaxies/summary.md", "--configfile", "fit.yaml", config=None)
    best = json.loads((project / "results/files/galaxies/best_fit.json").read_text())["values"]
    fitted = {name: best[name] for name in ("omega_cdm", "h", "omega_b", "log_a")}
    assert best["sigma8"] == pytest.approx(COSMOLOGY.derived(**fitted)["sigma8"], rel=1e-3)
