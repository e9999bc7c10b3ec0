"""Both estimators against stored sums over every closed triangle."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same

import bispoles
from bispoles.estimators.rings.direct import direct_multipoles
from bispoles.estimators.rings.settings import resolve

CUBE = {"box_size": 100, "k1_edges": [0.05, 0.25, 0.5], "shape_bins": 3}
CASES = {
    "cube": ("cube", CUBE | {"odd": True}),
    "cube_wide_rings": ("cube", CUBE | {"ring_edges": [0, 1, 2, 4, 8], "cell_radii": "rings"}),
    "brick": ("brick", {"box_size": [80, 100, 70], "k1_edges": [0.1, 0.3, 0.48], "shape_bins": 3}),
}


@pytest.mark.parametrize("table", CASES)
@pytest.mark.parametrize(("precision", "tolerance"), [("single", 1e-4), ("double", 1e-6)])
def test_fast_estimator(table, precision, tolerance):
    name, settings = CASES[table]
    result = bispoles.measure(np.load(DATA / f"{name}.npy"), precision=precision, **settings)
    expected = pd.read_csv(DATA / f"{table}.csv")
    assert list(result.to_frame().columns[:10]) == list(expected.columns)
    assert_same(result, expected, tolerance)


@pytest.mark.parametrize("table", CASES)
def test_direct_estimator(table):
    name, settings = CASES[table]
    field = np.load(DATA / f"{name}.npy")
    found = direct_multipoles([field] * 3, resolve(field.shape, **settings))
    assert_same(found, pd.read_csv(DATA / f"{table}.csv"), 1e-6)
