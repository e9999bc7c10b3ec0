"""Surveys: the stored direct sums, their columns, their guards, and mocks in the workflow."""

import caps
import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from helpers import DATA, assert_same, largest, snakemake
from shell_sums import BIN

import bispoles
from bispoles import BispolesError
from bispoles.cli import main
from bispoles.inputs.surveys import tracers
from bispoles.likelihood.against_mocks import chi_squared

GALAXIES, RANDOMS = (pd.read_csv(DATA / f"survey_{name}.csv") for name in ("data", "randoms"))
EDGES = [0.004, 0.009, 0.014, 0.019, 0.024]
COARSE = {"box_size": 2000, "n_grid": 24, "k_edges": EDGES[:3], "lmax": 2, "omega_m": 0.31}


def measure(galaxies=GALAXIES, randoms=RANDOMS, **options):
    return bispoles.measure(galaxies, randoms=randoms, **COARSE | options)


def test_reference(tmp_path):
    files = [DATA / "survey_data.csv", "--randoms", DATA / "survey_randoms.csv"]
    flags = ["--omega-m", 0.31, "--n-grid", 128, "--box-size", 2000, "--k-edges", *EDGES]
    main(list(map(str, ["measure", *files, *flags, "-o", tmp_path / "s.h5"])))
    result, expected = bispoles.load(tmp_path / "s.h5"), pd.read_csv(DATA / "shells_survey.csv")
    table = result.to_frame()
    assert result.about["survey"]["I_3"] == pytest.approx(5.8679e-12, rel=1e-4)
    assert_same(table.eval("B = B + B_shot"), expected, 2e-3)
    assert_same(table.query("ell == 0"), expected.query("ell == 0").eval("B = B_distinct"), 2e-3)
    shot = expected["B"] - expected["B_distinct"]
    miss = (table["B_shot"] - shot) / shot.groupby([table[name] for name in BIN]).transform("first")
    assert miss[table["ell"] > 0].abs().median() < 0.02
    assert "sigma_gaussian" not in table
    main(["plot", str(tmp_path / "s.h5"), "--ell", "0"])
    assert (tmp_path / "s_survey.png").stat().st_size > 10_000


def uniform(n, seed):
    """A constant density in a cone across RA = 0."""
    ra, sine, cube = np.random.default_rng(seed).uniform([-40, -0.2, 0.2], [40, 0.7, 1], (n, 3)).T
    z = np.linspace(0, 0.4, 400)
    distance = FlatLambdaCDM(100, 0.31).comoving_distance(z).value
    return pd.DataFrame(
        {
            "RA": ra % 360,
            "DEC": np.degrees(np.arcsin(sine)),
            "Z": np.interp(1000 * np.cbrt(cube), distance, z),
        }
    )


VOLUME = np.radians(80) * 0.9 * 0.8e9 / 3


def test_unclustered_points_give_zero():
    estimator = bispoles.Estimator(
        24, 1500, k_edges=[0.01, 0.02, 0.03], lmax=2, threads=1, quiet=True
    )
    density, sizes = 300 / VOLUME, np.random.default_rng(0).poisson(300, 60)
    results = [
        estimator.measure(
            uniform(n, i), randoms=uniform(3000, 100 + i).assign(NZ=density), omega_m=0.31
        )
        for i, n in enumerate(sizes)
    ]
    values = np.array([result.to_frame()["B"] for result in results])
    assert np.sqrt(np.mean((values.mean(0) / values.std(0, ddof=1)) ** 2 * 60)) < 1.5
    assert abs(values[:, :4].mean()) < 0.1 * results[0].to_frame()["B_shot"][:4].mean()
    power = pd.concat(result.power[2:] for result in results)
    assert power["P_shot"].mean() == pytest.approx(1.1 / density, rel=0.03)
    assert abs(np.average(power["P_0"], weights=power["n_modes"])) < 0.05 / density


def test_the_box_and_the_normalisation_follow_from_the_randoms(capsys):
    result = measure(uniform(2000, 0), uniform(400_000, 1), box_size=None, n_grid=16, lmax=0)
    assert "n̄ is estimated from the randoms" in capsys.readouterr().err
    assert result.settings["box_size"][0] == pytest.approx(
        1.2 * 2000 * np.sin(np.radians(40)), rel=0.01
    )
    assert result.about["survey"]["I_3"] == pytest.approx(2000**3 / VOLUME**2, rel=0.02)


def cartesian(table):
    ra, dec = np.radians(table["RA"]), np.radians(table["DEC"])
    r = FlatLambdaCDM(100, 0.31).comoving_distance(table["Z"].to_numpy()).value
    xyz = {
        "x": r * np.cos(dec) * np.cos(ra) + 500,
        "y": r * np.cos(dec) * np.sin(ra),
        "z": r * np.sin(dec),
    }
    return table.drop(columns=["RA", "DEC", "Z"]).assign(**xyz)


def sdss(table, combined, **more):
    pairs, failures = 1 + np.arange(len(table)) % 2, 1 + np.arange(len(table)) % 3
    systematic = table["WEIGHT"] / combined(pairs, failures)
    return table.drop(columns="WEIGHT").assign(
        WEIGHT_SYSTOT=systematic, WEIGHT_CP=pairs, WEIGHT_NOZ=failures, **more
    )


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (cartesian, {"omega_m": None, "observer": [500, 0, 0]}),
        (lambda t: sdss(t, lambda cp, noz: cp + noz - 1), {}),
        (lambda t: sdss(t, lambda cp, noz: cp * noz, COMP_BOSS=1.0), {}),
        (lambda t: t.rename(columns={"NZ": "NX"}).assign(WEIGHT_COMP=2.0, WEIGHT_SYS=3.0), {}),
        (
            lambda t: t.drop(columns="WEIGHT_FKP"),
            {"fkp_p0": (1 / GALAXIES.WEIGHT_FKP[0] - 1) / GALAXIES.NZ[0]},
        ),
        (
            lambda t: pd.concat([t, t[:9].assign(Z=-0.1), t[:9].assign(Z=3.0, WEIGHT=np.nan)]),
            {"z_range": [0, 2]},
        ),
        (
            lambda t: Table.from_pandas(
                t.eval("RA = RA / 57.29577951308232\nDEC = DEC / 57.29577951308232"),
                units={"RA": "rad"},
            ),
            {},
        ),
    ],
)
def test_other_columns_give_the_same_survey(change, options):
    found = measure(change(GALAXIES), [change(RANDOMS[:200]), change(RANDOMS[200:])], **options)
    assert_same(found, measure(), 1e-4)


@pytest.mark.parametrize(
    ("galaxies", "options", "message"),
    [
        (GALAXIES.eval("RA = RA / 57.3\nDEC = DEC / 57.3"), {}, "radians"),
        (GALAXIES.eval("Z = Z * 3e5"), {"z_range": [0, 1]}, "must be cz"),
        (GALAXIES.eval("DEC = DEC + 90"), {}, "out of range"),
        (GALAXIES.eval("Z = Z - 0.3"), {}, "negative redshift"),
        (GALAXIES.eval("RA = RA + 120"), {}, "differ in sky"),
        (GALAXIES.eval("Z = Z / 2"), {}, "differ in depth"),
        (pd.concat([GALAXIES] * 3), {}, "fewer randoms than galaxies"),
        (GALAXIES.assign(WEIGHT=GALAXIES.WEIGHT.shift()), {}, "WEIGHT = nan"),
        (GALAXIES.drop(columns="WEIGHT_FKP"), {}, "Only one of .* has FKP weights"),
        (GALAXIES, {"binning": "shapes", "k_edges": None}, "randoms need --binning shells"),
        (GALAXIES, {"box_size": 1000}, "the box does not hold"),
        (GALAXIES, {"omega_m": None}, "give --omega-m"),
        (GALAXIES, {"z_range": [2, 3]}, "within z_range"),
        (GALAXIES, {"observer": [1, 2, 3]}, "leave out observer"),
        (GALAXIES, {"velocity_factor": 0.01}, "no use in a survey"),
    ],
)
def test_guards(galaxies, options, message):
    with pytest.raises(BispolesError, match=message):
        measure(galaxies, **options)


def test_chi_squared_is_unbiased_and_its_p_is_uniform():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2000, 21, 5)) @ rng.normal(size=(5, 5))
    tests = pd.DataFrame([chi_squared(draw[1:], draw[0]) for draw in draws])
    assert tests["chi2"].mean() == pytest.approx(5, abs=0.3)
    np.testing.assert_allclose(
        np.quantile(tests["p"], [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.035
    )


@pytest.mark.slow
def test_mocks_share_their_randoms_and_meet_the_data(project):
    (project / "data").mkdir()
    tables = {f"mock_{i}": uniform(300, i) for i in range(3)} | {"randoms": uniform(20_000, 9)}
    for name, table in tables.items():
        Table.from_pandas(table).write(project / "data" / f"{name}.fits")
    config = ["n_grid=24", "k_edges=[0.01,0.02,0.03]", "lmax=2", "data=data/mock_2.fits"]
    targets = [f"results/survey/{name}" for name in ("summary.md", "figures/survey.png")]
    done = snakemake(
        project, *targets, "--configfile", "config/survey.yaml", "--config", *config, config=None
    )
    assert done.stderr.count("(Rule: randoms)") == 1
    options = {"box_size": None, "k_edges": [0.01, 0.02, 0.03]}
    each = [
        measure(tables[f"mock_{i}"], tables["randoms"], **options).to_frame()["B"] for i in range(3)
    ]
    table = bispoles.load(project / "results/survey/multipoles.csv").to_frame()
    np.testing.assert_allclose(
        table[["B", "B_data"]].T, [np.mean(each[:2], axis=0), each[2]], atol=1e-5 * largest(each[2])
    )
    assert "The data against the mocks" in (project / targets[0]).read_text()


@pytest.mark.parametrize("options", [{}, {"fkp_p0": 1e4}, {"norm_cell": 100}])
@pytest.mark.parametrize("most", [10**6, 8000])
def test_an_estimated_norm_does_not_depend_on_the_order_of_the_randoms(options, most, monkeypatch):
    monkeypatch.setattr(tracers, "SAMPLED_FOR_DENSITY", most)
    galaxies, randoms = (caps.points(n, 1, caps.NORTH, n)[list("xyz")] for n in (2000, 20_000))
    first, second = (
        bispoles.measure(galaxies, 1600, randoms=rows, **caps.OPTIONS | options).record.survey.norms
        for rows in (randoms, randoms.sample(frac=1, random_state=0))
    )
    assert first == pytest.approx(second, rel=1e-5)
