import matplotlib
import pytest

from bispoles.workflow.template import write_template

matplotlib.use("Agg")
pytest.register_assert_rewrite("helpers")


@pytest.fixture
def project(tmp_path):
    """A fresh copy of the workflow, in a folder whose name needs quoting."""
    folder = tmp_path / "my project"
    write_template(folder)
    return folder
