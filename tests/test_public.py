"""The public interface explains itself, in docstrings and in a notebook."""

import doctest
import inspect
import io
import sys
import time

import matplotlib.pyplot as plt
import pytest
from helpers import SMALL, run, skewed_field

import bispoles
from bispoles.compute.parallel import Workers
from bispoles.estimator import EstimatorKeywords
from bispoles.readers.options import ReadOptions
from bispoles.readers.reading import ReadKeywords

PUBLIC = [getattr(bispoles.theory, name) for name in bispoles.theory.__all__]
PUBLIC += [
    getattr(bispoles, n) for n in ("measure", "measure_cross", "read", "Estimator", "Result")
]


@pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)
def test_examples_run(item):
    assert "Examples" in item.__doc__
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(item):
        assert runner.run(example).failed == 0


def test_every_keyword_is_typed_and_documented():
    named = set(inspect.signature(bispoles.Estimator).parameters) - {"shape", "box_size"}
    assert named == set(EstimatorKeywords.__annotations__)
    assert set(inspect.signature(ReadOptions).parameters) == set(ReadKeywords.__annotations__)
    for keywords, item in [(EstimatorKeywords, bispoles.Estimator), (ReadKeywords, bispoles.read)]:
        assert [name for name in keywords.__annotations__ if name not in item.__doc__] == []


def test_a_notebook_shows_settings_rows_and_one_figure(monkeypatch):
    result = bispoles.measure(skewed_field((12, 12, 12)), 100, length_unit="<b>", **SMALL)
    page = result._repr_html_()
    assert "k1_edges: 0.1 0.2 0.25" in page and "<th>n_triangles</th>" in page
    assert "&lt;b&gt;" in page
    figure = result.plot(ell=0)
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    assert plt.fignum_exists(figure.number)
    figure._repr_mimebundle_(include=None, exclude=None)
    assert not plt.fignum_exists(figure.number)


def test_the_first_figure_leaves_a_notebook_interactive(tmp_path):
    """A notebook's backend turns that mode on when it loads, and shows no figure without it."""
    (tmp_path / "notebook_backend.py").write_text(
        "from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas\n"
        "import matplotlib; matplotlib.interactive(True)"
    )
    code = "from bispoles.plots.style import plt, styled\n"
    code += "styled(plt.figure)(); print(plt.isinteractive())"
    backend = {"MPLBACKEND": "module://notebook_backend"}
    assert run(sys.executable, "-c", code, cwd=tmp_path, env=backend).stdout == "True\n"


def test_a_notebook_shows_progress(monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stderr", stream)
    Workers().run(time.sleep, [0.6] * 2, "Step II")
    assert "Step II" in stream.getvalue()
