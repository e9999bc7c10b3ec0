"""A run's summary says what was run, and what it could not work out."""

import numpy as np
import pandas as pd
import pytest

from bispoles import workflow
from bispoles.core.settings.options import MODEL
from bispoles.plots.runtime import runtime_figure
from bispoles.workflow import drawing

DEFAULTS = {option.name: option.default for option in MODEL}


@pytest.fixture
def run(tmp_path):
    def result_of(n_fields, **model):
        workflow.write_geometry(tmp_path / "g.h5", [12] * 3, [12.0] * 3, k_edges=[0.5, 1.5], lmax=2)
        stages = workflow.open_stages(tmp_path / "g.h5", 1)
        paths = [tmp_path / f"{number}.h5" for number in range(n_fields)]
        for number, path in enumerate(paths):
            workflow.measure_simulation(path, DEFAULTS | model, stages, 1, number)
        workflow.write_local_prediction(tmp_path / "p.h5", DEFAULTS | model, stages)
        ensemble = stages.ensemble(paths, model.get("paired", False))
        return workflow.add_prediction(ensemble, tmp_path / "p.h5")

    return result_of


def test_figures_name_the_field_and_a_missing_fit_is_explained(run, tmp_path, monkeypatch):
    result = run(2, f_ng=0.25)
    assert "no fit of f_NG and β1, which needs 10" in workflow.summarise(result, None)
    result.save(tmp_path / "result.h5")
    drawn = []
    monkeypatch.setattr(drawing, "save_figure", lambda figure, *paths: drawn.append(figure))
    workflow.write_figure([], "multipoles", tmp_path / "result.h5")
    assert drawn[0].texts[-1].get_text() == r"$N_g$ = 12, $f_\mathrm{NG}$ = 0.25, $\beta_1$ = 1"


def test_one_pair_of_fields_gets_a_sentence_and_no_empty_table(run):
    page = workflow.summarise(run(2, b1=1, paired=True, power_amplitude=1e-3), None)
    assert "N_g = 12, b1 = 1, b2 = 0, f = 0." in page
    assert "has no error" in page
    assert "|" not in page


@pytest.mark.parametrize("f_ng", [0, 0.5])
def test_beta_is_not_quoted_without_a_bispectrum(run, tmp_path, f_ng):
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 20))
    fits = pd.DataFrame({"multipoles": "all m", "f_ng": f_ng + noise[0], "beta1": 3 + noise[1]})
    for name in ("f_ng", "beta1", "gaussian_f_ng", "gaussian_beta1"):
        fits[f"sigma_{name}"] = 0.1
    fits.to_csv(tmp_path / "fit.csv")
    page = workflow.summarise(run(2, f_ng=f_ng), tmp_path / "fit.csv")
    assert ("| beta1 | – |" in page) == ("nothing fixes β1" in page) == (f_ng == 0)


@pytest.mark.parametrize(
    ("grids", "words"), [([16, 24, 32], "too small for a slope"), ([16, 24, 32, 40], "slope 6.0")]
)
def test_the_run_time_figure_gives_no_slope_that_small_grids_flatten(grids, words):
    n = np.array(grids)
    direct = np.maximum(n, 28) ** 6
    times = {"n_grid": n, "T_I": n**3, "T_II": n**4, "T_direct": direct, "n_triangles": n**6}
    figure = runtime_figure(pd.DataFrame(times))
    (label,) = (text for text in figure.axes[0].get_legend_handles_labels()[1] if "direct" in text)
    assert words in label
