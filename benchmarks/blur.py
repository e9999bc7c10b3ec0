"""The paper's field with blur and noise, against its blurred and its sharp prediction.

python benchmarks/blur.py
"""

import tempfile
from pathlib import Path

import numpy as np

import bispoles
from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.paper.fields import field_of
from bispoles.workflow import open_stages, write_geometry

N_GRID = 96
BOX = 0.56 * N_GRID
N_REALIZATIONS = 50
SHARP = {"f_ng": 0.5, "beta1": 1}
BLURRED = SHARP | {"redshift_error": 0.4, "beam": 0.25, "noise": 0.03}
BINNINGS = {
    "rings": {"k1_edges": [2.6, 3.6], "shape_bins": [8, 8, 6, 4]},
    "shells": {"k_edges": np.linspace(0.4, 3.6, 9).tolist()},
}

blurred, sharp = (field_of(keys, theory.PowerLaw(-2)) for keys in (BLURRED, SHARP))
for name, bins in BINNINGS.items():
    estimator = bispoles.Estimator(N_GRID, BOX, quiet=True, **bins)
    table = bispoles.stack(
        estimator.measure(blurred.realization(N_GRID, BOX, 1, number, "z", Workers(1, False)))
        for number in range(N_REALIZATIONS)
    ).to_frame()
    errors = table["sigma_mean"].where(table["sigma_mean"] > 1e-6 * table["sigma_mean"].median())
    with tempfile.TemporaryDirectory() as folder:
        write_geometry(Path(folder, "geometry.h5"), [N_GRID] * 3, [BOX] * 3, **bins)
        stages = open_stages(Path(folder, "geometry.h5"))
        for kind, field in {"blurred": blurred, "sharp": sharp}.items():
            deviations = (
                table["B"] - field.prediction(stages, None).columns["B_complete"]
            ) / errors
            rms = np.sqrt(np.mean(deviations**2))
            print(f"{name}, {deviations.count()} values, {kind}: rms Δ {rms:.2f}", flush=True)
