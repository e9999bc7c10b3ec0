"""Several results in one figure."""

import sys

import numpy as np
import pytest
from helpers import SMALL, run, skewed_field

import bispoles

FIELD = skewed_field((12, 12, 12))


@pytest.mark.parametrize("mode", ["ratio", "difference"])
def test_a_doubled_field_has_four_times_p_and_eight_times_b(mode):
    results = [bispoles.measure(factor * FIELD, 100, **SMALL) for factor in (1, 2)]
    figure = bispoles.compare(results, ["$a", "b"], ell=0, mode=mode)
    figure.canvas.draw()
    factors = []
    for upper, lower in zip(figure.axes[::2], figure.axes[1::2], strict=True):
        first = np.asarray(upper.containers[0][0].get_ydata(), float)
        change = np.asarray(lower.containers[0][0].get_ydata(), float)
        factors.append(change if mode == "ratio" else 1 + change / first)
    np.testing.assert_allclose(np.concatenate(factors[:2]), 4)
    np.testing.assert_allclose(np.concatenate(factors[2:]), 8)


def test_the_command_compares_any_binnings(tmp_path):
    bispoles.measure(FIELD, 100, **SMALL).save(tmp_path / "a.h5")
    bispoles.measure(FIELD, 100, k_edges=[0.05, 0.1, 0.2, 0.25], lmax=2).save(tmp_path / "b.h5")
    command = [sys.executable, "-m", "bispoles", "plot", "a.h5", "b.h5", "-o", "both.png"]
    run(*command, "--labels", "rings", "shells", "--difference", cwd=tmp_path)
    assert (tmp_path / "both.png").stat().st_size > 20_000
    refused = run(*command, "--labels", "rings", cwd=tmp_path, check=False)
    assert "give as many labels" in refused.stderr
