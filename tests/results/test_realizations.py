"""Only independent draws of one measurement are averaged, by `stack` and by the workflow alike."""

import sys

import caps
import numpy as np
import pytest
from helpers import ROOT, run, skewed_field

import bispoles
from bispoles import BispolesError, workflow
from bispoles.core.settings.options import MODEL

BINS = {"k_edges": [0.5, 1.0, 1.5], "lmax": 2}
DEFAULTS = {option.name: option.default for option in MODEL}


def box_of(n, seed):
    points = np.random.default_rng(seed).uniform(0, 200, (n, 3))
    return bispoles.measure(points, 200, n_grid=16, k_edges=[0.05, 0.15], lmax=0, quiet=True)


def test_another_shot_noise_is_refused_or_warned_of_by_its_effect(caplog):
    first = box_of(20_000, 0)
    bispoles.stack([first, box_of(21_000, 1), box_of(19_000, 2)])
    assert not caplog.text
    bispoles.stack([first, box_of(24_000, 1), box_of(24_000, 2)])
    assert caplog.text.count("differ in their shot noise, 400 and 333.3, which changes the") == 1
    with pytest.raises(BispolesError, match="their shot noise: 400 and 200"):
        bispoles.stack([first, box_of(40_000, 1)])
    mocks = bispoles.stack(box_of(40_000, seed) for seed in range(3))
    with pytest.raises(BispolesError, match="mocks differ in their shot noise"):
        first.vector().inverse_covariance(mocks)


def test_scattered_weights_are_another_shot_noise():
    result, randoms = caps.cap(caps.NORTH)
    galaxies = caps.points(4000, 4000, caps.NORTH, 5)
    galaxies["WEIGHT"] = np.random.default_rng(0).exponential(1, 4000)
    weighted = bispoles.measure(galaxies, 1600, randoms=randoms, **caps.OPTIONS)
    with pytest.raises(BispolesError, match="their shot noise"):
        bispoles.stack([result, weighted])


def test_a_copy_in_another_precision_is_no_new_realization():
    fields = [skewed_field((12,) * 3, seed) for seed in range(3)]
    results = [bispoles.measure(field, 12, **BINS) for field in [*fields, np.float32(fields[1])]]
    with pytest.raises(BispolesError, match="Result 4 repeats the realization of Result 2"):
        bispoles.stack(results)


def test_mocks_of_one_seed_count_once_whatever_the_order_of_the_randoms():
    result, randoms = caps.cap(caps.NORTH)
    first, other_seed = (bispoles.simulate(result, randoms, 2, seed=seed) for seed in (0, 1))
    again = bispoles.simulate(result, randoms[::-1], 4, seed=1, shard=(0, 2))
    both = bispoles.stack([first, other_seed])
    with pytest.raises(BispolesError, match="repeats the random numbers of Result 1"):
        bispoles.stack([both, again])
    del other_seed.about["inputs"][0]["read"]["draws"]  # as release 894ec22 stored them
    with pytest.raises(BispolesError, match="repeats the random numbers"):
        bispoles.stack([other_seed, again])


@pytest.fixture
def sums(tmp_path):
    """Takes a test field through both steps. It has the stages as an attribute."""
    workflow.write_geometry(tmp_path / "geometry.h5", [12] * 3, [12.0] * 3, **BINS)
    stages = workflow.open_stages(tmp_path / "geometry.h5", 1)

    def shards(name, number=0, n_shards=1, los="z", **model):
        field = tmp_path / f"{name}.field.h5"
        workflow.write_simulation(field, DEFAULTS | model, 12, 12.0, 1, number, los)
        stages.step_one(bispoles.read(field), tmp_path / "store.h5")
        paths = [tmp_path / f"{name}.{shard}.h5" for shard in range(n_shards)]
        for shard, path in enumerate(paths):
            stages.step_two(tmp_path / "store.h5", path, (shard, n_shards))
        return paths

    shards.stages = stages
    return shards


def test_a_fields_own_line_of_sight_is_followed_or_refused(sums, tmp_path):
    with pytest.raises(BispolesError, match="line of sight along x, not z"):
        sums("x", los="x")
    assert bispoles.measure(tmp_path / "x.field.h5", **BINS).settings["los"] == "x"
    sums("isotropic", los="x", beta1=0)


@pytest.mark.parametrize(
    ("change", "name"),
    [({"f_ng": 5}, "f_ng: 0.5 and 5"), ({"power_index": -1}, "power"), ({"b1": 1}, "b1")],
)
def test_fields_of_two_models_are_not_averaged(sums, tmp_path, change, name):
    paths = sums("one") + sums("other", 1, **change)
    with pytest.raises(BispolesError, match=f"differ in {name}"):
        sums.stages.ensemble(paths)
    fields = (tmp_path / f"{name}.field.h5" for name in ("one", "other"))
    with pytest.raises(BispolesError, match=f"differ in {name}"):
        bispoles.stack(bispoles.measure(field, **BINS) for field in fields)


def test_a_prediction_of_another_model_warns(sums, tmp_path, caplog):
    workflow.write_local_prediction(tmp_path / "p.h5", DEFAULTS | {"beta1": 0.5}, sums.stages)
    workflow.add_prediction(sums.stages.ensemble(sums("one")), tmp_path / "p.h5")
    assert "differ in beta1: 1 and 0.5" in caplog.text


def test_shards_must_be_of_one_field_and_one_split(sums):
    two, three, other = sums("two", 0, 2), sums("three", 0, 3), sums("other", 1, 2)
    whole, added = (sums.stages.ensemble(paths).to_frame()["B"] for paths in (sums("one"), three))
    np.testing.assert_allclose(added, whole, atol=1e-5 * whole.abs().max())
    for paths in ([three[0], two[1]], [two[0], *three[1:]], [two[0], other[1]]):
        with pytest.raises(BispolesError, match="of one field and of one split"):
            sums.stages.ensemble(paths)
    with pytest.raises(BispolesError, match="repeats the random numbers"):
        sums.stages.ensemble([*two, *other, *three])


def test_a_copy_of_a_file_is_refused_by_its_name(sums, tmp_path):
    paths = []
    for name in ("a", "a (1)"):
        np.save(tmp_path / f"{name}.npy", skewed_field((12,) * 3))
        paths.append(tmp_path / f"{name}.h5")
        sums.stages.both_steps(lambda: bispoles.read(paths[-1].with_suffix(".npy")), paths[-1])
    with pytest.raises(BispolesError, match=r"a \(1\).npy\) repeats the realization of .*a.npy"):
        sums.stages.ensemble(paths)


def test_no_script_writes_over_its_input(sums, tmp_path):
    sums("one")
    before = (tmp_path / "one.field.h5").read_bytes()
    script = ROOT / "workflow/scripts/transform.py"
    for output in ("one.field.h5", "./geometry.h5"):
        words = f"one.field.h5 --geometry geometry.h5 -o {output}".split()
        assert (
            "also an input" in run(sys.executable, script, *words, cwd=tmp_path, check=False).stderr
        )
    assert (tmp_path / "one.field.h5").read_bytes() == before
