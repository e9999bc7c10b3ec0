"""Forecast errors of the test field's f_NG and beta1, against the scatter of its fits.

    python benchmarks/forecast.py [N_g] [realizations] [realizations of each derivative]

It takes the steps of the workflow in one process, since the fields are small.
"""

import sys
import tempfile
from pathlib import Path

import bispoles
from bispoles import workflow
from bispoles.core.settings.options import MODEL

CELL = 0.56
BINS = {"k1_edges": [2.6, 3.6], "lmax": 2, "shape_bins": 4}
FIDUCIAL = {option.name: option.default for option in MODEL} | {"f_ng": 0.5, "beta1": 1.0}
STEPS = {"f_ng": 0.05, "beta1": 0.1}


def main(n_grid=96, n_realizations=400, n_of_derivatives=50):
    folder = Path(tempfile.mkdtemp())
    workflow.write_geometry(folder / "geometry.h5", [n_grid] * 3, [CELL * n_grid] * 3, **BINS)
    stages = workflow.open_stages(folder / "geometry.h5", 1)

    def ensemble(count, **change):
        paths = [folder / f"{number}.h5" for number in range(count)]
        for number, path in enumerate(paths):
            workflow.measure_simulation(path, FIDUCIAL | change, stages, 1, number)
        stages.ensemble(paths).save(folder / "ensemble.h5")
        return bispoles.load(folder / "ensemble.h5")

    fiducial = ensemble(n_realizations)
    derivatives = {}
    for name, step in STEPS.items():
        low = ensemble(n_of_derivatives, **{name: FIDUCIAL[name] - step})
        high = ensemble(n_of_derivatives, **{name: FIDUCIAL[name] + step})
        derivatives[name] = low, high, step
    workflow.write_local_prediction(folder / "prediction.h5", FIDUCIAL, stages)
    fits = workflow.fit_model(fiducial, folder / "prediction.h5")
    estimates = fits.groupby("multipoles")[list(STEPS)]

    table = workflow.forecast_tables(fiducial, derivatives)[0]
    table = table.set_index(["multipoles", "parameter"])[["n_rows", "error", "noise_share"]]
    table["scatter"] = estimates.std().stack()
    table["central 68%"] = (estimates.quantile(0.84) - estimates.quantile(0.16)).stack() / 2
    print(table.assign(ratio=table["error"] / table["scatter"]).round(4).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
