"""Windows of thin footprints, against the sum in real space of tests/thin_surveys.py.

python benchmarks/thin_windows.py [FOOTPRINT ...]
"""

import sys
from pathlib import Path

import numpy as np

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import make_binning
from bispoles.estimators.power_spectrum import PowerModes

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import thin_surveys

N_TRIPLES = 3_000_000  # for each bin
BINNINGS = {
    "tripolar": {"k_edges": [0.02, 0.03], "poles": ["000", "202"]},
    "shells": {"k_edges": [0.02, 0.03, 0.04], "lmax": 2},
}


def report(name, statistic, found, triangles):
    """The rms miss, in units of each bin's monopole."""
    truth, error = thin_surveys.direct_sums(name, triangles, N_TRIPLES)
    rows = triangles.row_of[:, :4] if triangles.n_sides == 3 else triangles.row_of[:, :2]
    monopoles = truth[rows[:, :1]]
    line = f"{name}, {statistic}:"
    for label, chosen in {"monopole": rows[:, :1], "ℓ = 2": rows[:, 1:]}.items():
        size, miss, noise = (
            100 * np.sqrt(np.mean(np.square(values[chosen] / monopoles)))
            for values in (truth, found - truth, error)
        )
        line += f" {label} of {size:.0f}% misses by {miss:.2f}% (± {noise:.2f}%);"
    print(line, flush=True)


for name in sys.argv[1:] or thin_surveys.FOOTPRINTS:
    for binning, options in BINNINGS.items():
        result, randoms = thin_surveys.measured(name, power_edges=[0.02, 0.03, 0.04], **options)
        window = bispoles.Window(result, randoms, precision=0.005)
        bins = make_binning(**result.settings)
        report(
            name,
            binning,
            window.bispectrum(thin_surveys.clumps),
            bins.build(Workers(1)).triangles(),
        )
    power = window.power(thin_surveys.clumps).to_numpy().T.ravel()
    report(name, "P", power, PowerModes(bins.settings))
    print(f"{name}: the window claims {100 * window.error.max():.2f}%", flush=True)
