"""The public interface explains itself, in docstrings and in a notebook."""

import doctest
import graphlib
import inspect
import io
import re
import runpy
import sys
import time

import grimp
import matplotlib.pyplot as plt
import pytest
from helpers import ROOT, SMALL, run, skewed_field

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.core.settings.options import BINS, CUTS, OMEGA_M, READING, RESOURCES, names_of
from bispoles.inputs.reading import ReadKeywords
from bispoles.public.estimator import EstimatorKeywords
from bispoles.workflow import keywords, script_parser, to_flags

PUBLIC = [getattr(bispoles.theory, name) for name in bispoles.theory.__all__]
PUBLIC += [
    getattr(bispoles, name)
    for name in ("measure", "measure_cross", "read", "stack", "Estimator", "Result", "DataVector")
]


@pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)
def test_examples_run(item):
    assert "Examples" in item.__doc__
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(item):
        assert runner.run(example).failed == 0


def documented(item):
    """The names that have an entry of their own, with a description below it."""
    return set(re.findall(r"^(\w+) : .*\n    \S", inspect.getdoc(item), re.M))


def test_signatures_types_and_docstrings_follow_the_options():
    settings = set(names_of([*BINS, *CUTS, OMEGA_M, *RESOURCES])) | {"progress", "quiet"}
    named = set(inspect.signature(bispoles.Estimator).parameters)
    assert named == documented(bispoles.Estimator) == settings | {"shape", "box_size"}
    assert set(EstimatorKeywords.__annotations__) == settings
    assert set(ReadKeywords.__annotations__) == set(names_of(READING))
    assert documented(bispoles.read) == set(names_of(READING)) | {"source", "los"}


def test_the_reference_and_the_schema_are_up_to_date():
    for path, make in runpy.run_path(ROOT / "docs" / "make_reference.py")["GENERATED"].items():
        assert (ROOT / path).read_text(encoding="utf-8") == make(), "run `make reference`"


@pytest.mark.parametrize("option", [*BINS, *CUTS, *RESOURCES, *READING], ids=lambda o: o.name)
def test_every_option_survives_the_trip_through_its_flag(option):
    one = {int: 2, float: 0.5, bool: not option.negatable}.get(option.kind)
    one = next(iter(option.choices), "-a b") if one is None else one
    value = one if option.count is None else [one] * option.count[0]
    groups = ["settings", "resources", "reading"]
    parsed = script_parser("", groups=groups).parse_args(
        ["-o", "x", *to_flags({option.name: value})]
    )
    found = {k: v for group in groups for k, v in keywords(parsed, group).items()}
    assert found == {option.name: value}


def test_the_architecture_page_lists_the_packages():
    page = (ROOT / "docs" / "architecture.md").read_text()
    packages = {path.parent.name for path in ROOT.glob("src/bispoles/*/__init__.py")}
    assert set(re.findall(r"^(\w+)/ ", page, re.M)) == packages


def test_every_link_leads_to_a_file_and_a_heading():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{path} in {page.name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in anchors, f"{path}#{anchor} in {page.name}"


def test_no_imports_form_a_circle():
    """Those within functions count too, and those for type checkers."""
    graph = grimp.build_graph("bispoles", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("bispoles.results.table") < order.index("bispoles.public.result")


def test_the_docs_name_only_modules_that_exist():
    files = [
        path.as_posix()
        for top in ("src", "workflow", "benchmarks", "tests")
        for path in (ROOT / top).rglob("*.py")
    ]
    for page in [*ROOT.glob("docs/**/*.md"), *ROOT.glob("workflow/rules/*.smk")]:
        for name in re.findall(r"[` ]([\w/]+\.py)\b", page.read_text()):
            assert any(path.endswith(f"/{name}") for path in files), f"{name} in {page.name}"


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
