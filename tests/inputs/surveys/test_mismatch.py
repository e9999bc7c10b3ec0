"""Surveys as analysts have them: each gives the right value, or says why it cannot."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, snakemake

import bispoles
from bispoles import BispolesError
from bispoles.cli import main
from bispoles.workflow.randoms import randoms_of

SMALL = {"n_grid": 16, "lmax": 0}
SKY = SMALL | {"omega_m": 0.31}


def sky(n, seed, ra=(120, 220)):
    values = np.random.default_rng(seed).uniform([ra[0], 0, 0.4], [ra[1], 45, 0.7], (n, 3))
    return pd.DataFrame(values, columns=["RA", "DEC", "Z"])


def cube(n, seed, **columns):
    values = np.random.default_rng(seed).uniform(1000, 2000, (n, 3))
    return pd.DataFrame(values, columns=list("xyz")).assign(**columns)


def norm(result):
    return result.about["survey"]["I_3"]


def warnings(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


@pytest.mark.slow
def test_caps_with_unlike_randoms_are_noticed_and_can_be_combined(caplog, tmp_path):
    caps = [(150, 210), (330, 390)]
    galaxies = [sky(20_000 + 9000 * i, i, ra) for i, ra in enumerate(caps)]
    randoms = [sky(n, n, ra) for n, ra in zip((100_000, 125_000), caps, strict=True)]
    bispoles.measure(pd.concat(galaxies), randoms=randoms, **SKY)
    assert "bispoles combine" in warnings(caplog)

    caplog.clear()
    paths = [str(tmp_path / name) for name in ("north.h5", "south.h5", "both.h5")]
    options = SKY | {"k_edges": [0.004, 0.008, 0.012], "box_size": 2400}
    each = [
        bispoles.measure(g, randoms=r, **options) for g, r in zip(galaxies, randoms, strict=True)
    ]
    assert warnings(caplog) == ""
    for result, path in zip(each, paths, strict=False):
        result.save(path)
    main(["combine", *paths[:2], "-o", paths[2]])
    both = bispoles.load(paths[2])
    for table, column, name in (("B", "B", "I_3"), ("B", "B_shot", "I_3"), ("P", "P_2", "I_2")):
        values, weights = zip(
            *((r.tables[table].rows[column], r.about["survey"][name]) for r in each), strict=True
        )
        np.testing.assert_allclose(both.tables[table].rows[column], np.average(values, 0, weights))
        assert both.about["survey"][name] == sum(weights)
    with pytest.raises(BispolesError, match="differ in k_edges"):
        bispoles.combine([each[0], bispoles.measure(galaxies[1], randoms=randoms[1], **SKY)])


def test_another_depth_is_noticed_and_strong_clustering_is_not(caplog):
    galaxies, rng = sky(30_000, 0), np.random.default_rng(1)
    peaked = rng.random(len(galaxies)) < np.exp(-0.5 * ((galaxies.Z - 0.53) / 0.1) ** 2)
    bispoles.measure(galaxies[peaked], randoms=sky(60_000, 2), **SKY)
    assert "differ in depth" in warnings(caplog)
    caplog.clear()
    for seed in range(10):  # clumps of 30, whose noise is 30 times Poisson's
        clumps = pd.concat([sky(500, seed)] * 30) + rng.normal(0, 0.002, (15_000, 3))
        bispoles.Estimator(16, 4000, lmax=0).dry_run(clumps, randoms=sky(40_000, 99), omega_m=0.31)
    assert warnings(caplog) == ""


def test_a_density_column_is_checked_and_columns_can_be_named(caplog):
    def measure(columns, **options):
        caplog.clear()
        return bispoles.measure(
            cube(5000, 0, **columns), randoms=cube(50_000, 1, **columns), **SMALL, **options
        )

    measure({"NZ": 1e-5})
    assert " is 2 times" in warnings(caplog) or " is 2.1 times" in warnings(caplog)
    expected = 5000 * 5e-6**2 * 0.25**3
    assert norm(measure({"nz": 5e-6, "ws": 1, "wc": 0.25})) == pytest.approx(expected)
    named = measure({"a": 5e-6, "b": 1, "c": 0.25}, density="a", weights="b", fkp_weights="c")
    assert (norm(named), warnings(caplog)) == (pytest.approx(expected), "")
    measure({"NZ": 5e-6, "sys_wt": 2.0})
    assert "sys_wt" in warnings(caplog)


@pytest.mark.parametrize("fkp_p0", [None, 1e5])
@pytest.mark.parametrize("footprint", ["cube", "cone"])
def test_the_estimated_density_gives_the_true_norm(footprint, fkp_p0):
    def points(n, seed):
        if footprint == "cube":
            return cube(n, seed, NZ=1e-5)
        u = np.random.default_rng(seed).uniform([0, 0, 1000], [1.5, 0.7, 1600], (n, 3)).T
        across = u[2] * np.sqrt(1 - u[1] ** 2)
        xyz = {"x": across * np.cos(u[0]), "y": across * np.sin(u[0]), "z": u[2] * u[1]}
        return pd.DataFrame(xyz).assign(NZ=10_000 / (1.5 * 0.7 * 600 * u[2] ** 2))

    options = SMALL | {"randoms": points(100_000, 1), "fkp_p0": fkp_p0}
    true, estimated = (
        bispoles.measure(points(10_000, 0), **options, density=d) for d in (None, "none")
    )
    assert norm(estimated) == pytest.approx(norm(true), rel=0.02)


def test_rows_are_cut_before_they_are_judged(caplog):
    galaxies, options = sky(2000, 0).assign(WEIGHT=1.0), SKY | {"z_range": [0.4, 0.7]}
    bad = [
        galaxies[:50].assign(Z=999_999),
        galaxies[:9].assign(Z=np.nan),
        sky(900, 3, (0, 50)).assign(WEIGHT=0.0),
    ]
    found, twin = (
        bispoles.measure(g, randoms=sky(8000, 1), **options)
        for g in (pd.concat([galaxies, *bad]), galaxies)
    )
    assert_same(found, twin, 1e-9)
    assert found.about["inputs"][0]["read"]["cut"] == {"outside z_range": 59, "of weight 0": 900}


def test_galaxies_and_randoms_have_their_own_columns():
    galaxies, randoms = sky(1000, 0), sky(5000, 1)
    twin = bispoles.measure(galaxies, randoms=randoms, **SKY)
    for given, theirs, options in [
        (galaxies.assign(RSDZ=galaxies.Z, Z=1.0), randoms, {"positions": ["RA", "DEC", "RSDZ"]}),
        (galaxies, randoms.assign(ZR=randoms.Z, Z=1.0), {"randoms_positions": ["RA", "DEC", "ZR"]}),
        (galaxies.rename(columns={"Z": "redshift"}).assign(x=1.0, y=2.0, z=3.0), randoms, {}),
        (
            galaxies.assign(i=0).to_numpy(),
            randoms.to_numpy(),
            {"columns": "ra dec z i", "randoms_columns": "ra dec z"},
        ),
    ]:
        assert_same(bispoles.measure(given, randoms=theirs, **SKY, **options), twin, 1e-9)

    def with_distances(table):
        from astropy.cosmology import FlatLambdaCDM

        return table.assign(
            DIST=FlatLambdaCDM(100, 0.31).comoving_distance(table.Z.to_numpy()).value
        )

    options = {"randoms": with_distances(randoms), "positions": ["RA", "DEC", "DIST"], **SMALL}
    assert_same(bispoles.measure(with_distances(galaxies), **options), twin, 1e-5)
    with pytest.raises(BispolesError, match="are angles"):
        bispoles.measure(galaxies, 100, positions=["RA", "DEC", "Z"], **SMALL)


def test_the_randoms_of_eboss_multiply_their_weights_too():
    three = {"WEIGHT_SYSTOT": 1.0, "WEIGHT_CP": 2.0, "WEIGHT_NOZ": 2.0}
    galaxies = sky(1000, 0).assign(**three, COMP_BOSS=1.0)
    result = bispoles.Estimator(16, 4000, lmax=0).measure(
        galaxies, randoms=sky(5000, 1).assign(**three), omega_m=0.31
    )
    assert result.about["survey"]["alpha"] == pytest.approx(0.2)


def test_the_line_of_sight_is_the_stated_one():
    rng = np.random.default_rng(0)
    points = np.repeat(rng.uniform(0, 1000, (2000, 3)), 6, axis=0)
    points[:, 2] = (points[:, 2] + rng.normal(0, 30, len(points))) % 1000
    options = {"box_size": 1000, "n_grid": 24, "lmax": 2}
    centred, twin = (
        bispoles.measure(points - s, observer=[500 - s] * 3, **options) for s in (500, 0)
    )
    assert_same(centred, twin, 1e-4)
    box = bispoles.measure(points, binning="shells", **options).power["P_2"].iloc[-3:]
    survey = bispoles.measure(
        points, randoms=rng.uniform(0, 1000, (200_000, 3)), los="z", **options
    )
    np.testing.assert_allclose(survey.power["P_2"].iloc[-3:], box, rtol=0.25)


def test_shared_points_are_noticed(caplog):
    points, others = np.random.default_rng(0).uniform(0, 100, (2, 50_000, 3))
    bispoles.measure_cross([points, points, others], 100, binning="shells", **SMALL)
    assert warnings(caplog) == ""
    bispoles.measure_cross(
        [points, points, points[::3].astype("f4")], 100, binning="shells", **SMALL
    )
    assert "share points, 100%" in warnings(caplog)
    assert "field 1 (The " in warnings(caplog)
    assert "and field 2 (The " in warnings(caplog)


def test_randoms_pair_up_by_their_names():
    mocks, patterns = ["g1.csv", "g10.csv"], (["g*.csv"], ["r*_*.csv"])
    randoms = ["r1_a.csv", "r1_b.csv", "r10_a.csv"]
    assert randoms_of(mocks, randoms, patterns, None) == {
        "g1.csv": randoms[:2],
        "g10.csv": randoms[2:],
    }
    assert randoms_of(mocks, randoms, patterns, False) == dict.fromkeys(mocks, randoms)
    assert randoms_of(mocks, randoms[:2], patterns, None) == dict.fromkeys(mocks, randoms[:2])
    with pytest.raises(BispolesError, match="do not pair up"):
        randoms_of(mocks, randoms[:1], patterns, True)


@pytest.mark.slow
def test_the_workflow_combines_regions_whose_mocks_have_their_own_randoms(project):
    options, expected = SKY | {"k_edges": [0.004, 0.008, 0.012], "box_size": 2400}, []
    for i in range(2):
        (folder := project / f"mock{i}").mkdir()
        caps = []
        for cap, (n, ra) in {"N": (500, (150, 210)), "S": (800, (0, 60))}.items():
            galaxies, randoms = sky(n, n + i, ra), sky(4000, 7 + i, ra)
            galaxies.to_csv(folder / f"g_{cap}.csv")
            randoms[:1500].to_csv(folder / f"r_{cap}_0.csv")
            randoms[1500:].to_csv(folder / f"r_{cap}_1.csv")
            caps.append(bispoles.measure(galaxies, randoms=randoms, **options))
        expected.append(bispoles.combine(caps))
    files = 'files: "mock*/g_{region}.csv"\nrandoms: "mock*/r_{region}_*.csv"\nregions: [N, S]\n'
    (project / "mine.yaml").write_text(files + "".join(f"{k}: {v}\n" for k, v in options.items()))
    snakemake(project, "results/files/multipoles.h5", "--configfile", "mine.yaml", config=None)
    found = bispoles.load(project / "results/files/multipoles.h5")
    for table, column in (("B", "B"), ("P", "P_0")):
        each = np.array([result.tables[table].rows[column] for result in expected])
        np.testing.assert_allclose(
            found.tables[table].realizations[column], each, atol=1e-4 * abs(each).max()
        )
