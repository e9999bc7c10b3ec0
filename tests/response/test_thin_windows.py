"""The window's quadrupoles in thin footprints, against a sum in real space."""

import numpy as np
import pytest
import thin_surveys

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import make_binning


@pytest.mark.slow
def test_a_thin_footprint_has_the_quadrupoles_of_a_direct_sum():
    result, randoms = thin_surveys.measured("stripe", k_edges=[0.02, 0.035], lmax=2)
    window = bispoles.Window(result, randoms, precision=0.01, progress=False)
    triangles = make_binning(**result.settings).build(Workers(1)).triangles()
    truth, error = thin_surveys.direct_sums("stripe", triangles, 2_000_000)
    allowed = 3 * np.hypot(error, window.error * truth[0])
    assert np.all(np.abs(window.bispectrum(thin_surveys.clumps) - truth) < allowed)
    assert np.abs(truth[1:] / allowed[1:]).max() > 2
