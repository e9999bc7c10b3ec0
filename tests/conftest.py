import matplotlib
import pytest
import spectra

from bispoles import theory
from bispoles.core.io.messages import log
from bispoles.inputs.fields import field
from bispoles.public.estimator import COMPILING
from bispoles.workflow.template import write_template

matplotlib.use("Agg")
log.addFilter(lambda record: record.msg != COMPILING)  # which test comes first is chance
pytest.register_assert_rewrite("helpers")


@pytest.fixture
def project(tmp_path):
    """A fresh copy of the workflow, in a folder whose name needs quoting."""
    folder = tmp_path / "my project"
    write_template(folder)
    return folder


@pytest.fixture(autouse=True)
def first_report():
    """Each test starts as a new program does, which has reported no array yet."""
    field._last_report.clear()


@pytest.fixture(scope="session")
def galaxies():
    """The model, whose loops take seconds to set up."""
    return theory.Galaxies(spectra.linear, 3e-4)
