"""A config's runs, without Snakemake."""

from types import SimpleNamespace

from bispoles.workflow.config import read_schema, read_yaml
from bispoles.workflow.runs import Runs
from bispoles.workflow.scans import points_of


def runs_of(root, **keys):
    """What the Snakefile gets for this config, with no rule that makes a user's file."""
    layers = [read_yaml(root / "config/config.yaml"), keys]
    points = points_of(layers, read_schema(root / "workflow/schemas/config.schema.yaml"))
    engine = SimpleNamespace(is_main_process=lambda: True, makes=lambda path: False)
    return Runs(points, root / "workflow/scripts", engine)
