"""What does not belong together is refused, wherever two results meet."""

import numpy as np
import pytest
from caps import NORTH, OPTIONS, SOUTH, cap, points, rough_window

import bispoles
from bispoles import BispolesError
from bispoles.core.settings.options import READING
from bispoles.results import likeness
from bispoles.workflow.inputs import match_files
from bispoles.workflow.randoms import randoms_of


@pytest.fixture(scope="module")
def north():
    result, randoms = cap(NORTH)
    return result, randoms, rough_window(result, randoms)


def test_every_reading_option_is_compared_or_only_says_where_values_stand():
    places = "dataset raw_shape raw_dtype raw_order columns positions velocities weights randoms"
    in_the_traits = "length_unit n_grid slices chunks fkp_weights density"
    others = {option.name for option in READING if not option.name.startswith("randoms_")}
    assert others - set(likeness.OPTIONS) == {*places.split(), *in_the_traits.split()}


def test_another_norm_is_refused(north):
    result, randoms, window = north
    galaxies = points(4000, 4000, NORTH, [1, 2])
    other = bispoles.measure(
        galaxies, 1600, randoms=randoms.assign(NZ=randoms["NZ"] * 1.05), **OPTIONS
    )
    with pytest.raises(BispolesError, match="I_3"):
        window.check(other)
    shards = [
        bispoles.Window(own, randoms.assign(NZ=1e-5), precision=0.3, shard=(i, 2))
        for i, own in enumerate([result, other])
    ]
    with pytest.raises(BispolesError, match="Two shards differ in I_3"):
        bispoles.combine(shards)


def test_a_mock_with_randoms_of_its_own_fits_the_window_and_the_stack(north):
    result, _, window = north
    mock = cap(NORTH, n=4100, seed=2)[0]
    window.check(mock)
    assert bispoles.stack([result, mock]).about["n_realizations"] == 2
    narrower = cap(((150, 200), *NORTH[1:]), seed=2)[0]
    for attempt in (window.check, lambda own: bispoles.stack([result, own])):
        with pytest.raises(BispolesError, match="the footprint"):
            attempt(narrower)


def test_every_cap_is_checked_in_whatever_order(north):
    result, _, window = north
    south, randoms = cap(SOUTH, box=1100)
    both = bispoles.combine([window, rough_window(south, randoms)])
    both.check(bispoles.combine([south, result]))
    part = cap(((-20, -5), *SOUTH[1:]), box=1100)[0]
    with pytest.raises(BispolesError, match="the footprint"):
        both.check(bispoles.combine([result, part]))
    with pytest.raises(BispolesError, match="number of regions"):
        both.check(result)
    with pytest.raises(BispolesError, match="repeats"):
        bispoles.combine([bispoles.combine([result, south]), result])
    nested = bispoles.combine([bispoles.combine([result, south]), part])
    np.testing.assert_allclose(
        nested.to_frame()["B"], bispoles.combine([result, south, part]).to_frame()["B"]
    )
    assert len(nested.record.regions) == 3


@pytest.mark.parametrize(
    "option", [{"density_power": -1 / 3}, {"fkp_p0": 1e4}, {"los": "z"}, {"shot_noise": False}]
)
def test_caps_that_were_measured_differently_are_refused(north, option):
    with pytest.raises(BispolesError, match=f"differ in {next(iter(option))}"):
        bispoles.combine([north[0], cap(SOUTH, **option)[0]])


def test_the_same_edges_give_the_weighted_mean_of_p(caplog):
    edges = [0.001, 0.0095, 0.0118, 0.014, 0.03]
    small = (-15, 15), (-20, 10), (650, 1200)
    caps = [cap(NORTH, 1700, power_edges=edges)[0], cap(small, 780, power_edges=edges)[0]]
    norms = [own.about["survey"]["I_2"] for own in caps]
    expected = np.average([own.power["P_0"] for own in caps], axis=0, weights=norms)
    np.testing.assert_allclose(bispoles.combine(caps).power["P_0"], expected)
    assert "interpolated" not in caplog.text


@pytest.mark.parametrize("pattern", ["rand_{mock}_{part}.csv", "ran{part}-mock0{mock}.csv"])
def test_own_randoms_are_found_by_name(pattern):
    mocks = [f"mock_{i}.csv" for i in (1, 10, 11)]
    randoms = sorted(pattern.format(mock=i, part=j) for i in (1, 10, 11) for j in (0, 1))
    paired = randoms_of(mocks, randoms, (["mock_*.csv"], ["ran*.csv"]), own_randoms=True)
    assert paired["mock_1.csv"] == [pattern.format(mock=1, part=j) for j in (0, 1)]


def test_names_that_pair_in_two_ways_or_in_none_are_refused():
    mocks = ["mock_0.csv", "mock_1.csv"]
    for randoms, message in [
        ([f"rand_{i}_{j}.csv" for i in (0, 1) for j in (0, 1)], "could be"),
        (["rand_a.csv", "rand_b.csv"], "do not pair up"),
    ]:
        with pytest.raises(BispolesError, match=message):
            randoms_of(mocks, randoms, (["mock_*.csv"], ["rand_*.csv"]), own_randoms=True)


def test_files_are_ordered_by_their_numbers(tmp_path):
    names = [str(tmp_path / f"box_{i}.npy") for i in (0, 1, 2, 10, 11)]
    for name in names:
        open(name, "w").close()
    assert match_files([str(tmp_path / "box_*.npy")]) == names
