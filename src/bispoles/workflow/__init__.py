"""All that a copy of the workflow may import, besides the names of `bispoles` itself.

docs/reference.md describes each. They keep working from release to release.
"""

from typing import TYPE_CHECKING

from bispoles.core import lazy

__all__ = [
    "Run",
    "add_data",
    "add_prediction",
    "fit_galaxies",
    "fit_model",
    "forecast_tables",
    "gravity_keywords",
    "keywords",
    "linear_power_of",
    "load_config",
    "load_runs",
    "measure_simulation",
    "open_stages",
    "run_script",
    "scan_table",
    "script_parser",
    "sign_in",
    "summarise",
    "time_grids",
    "to_flags",
    "write_bytes",
    "write_figure",
    "write_geometry",
    "write_local_prediction",
    "write_simulation",
]
HOMES = {
    "Run": "compat.run.Run",
    "load_config": "workflow.config.load_config",
    "load_runs": "workflow.loading.load_runs",
    "forecast_tables": "workflow.comparing.forecast_tables",
    "scan_table": "workflow.comparing.scan_table",
    "sign_in": "workflow.locks.sign_in",
    "to_flags": "workflow.script_flags.to_flags",
    "script_parser": "workflow.script_flags.script_parser",
    "keywords": "workflow.script_flags.keywords",
    "run_script": "core.flags.run",
    "write_bytes": "core.io.files.write_bytes",
    "write_geometry": "workflow.stages.write_geometry",
    "open_stages": "workflow.stages.open_stages",
    "write_simulation": "workflow.simulation.write_simulation",
    "measure_simulation": "workflow.simulation.measure_simulation",
    "fit_galaxies": "public.galaxy_fit.fit_galaxies",
    "linear_power_of": "workflow.simulation.linear_power_of",
    "gravity_keywords": "workflow.simulation.gravity_keywords",
    "write_local_prediction": "workflow.simulation.write_local_prediction",
    "add_data": "likelihood.against_mocks.with_data",
    "add_prediction": "workflow.analysis.add_prediction",
    "fit_model": "workflow.analysis.fit_model",
    "summarise": "workflow.analysis.summarise",
    "write_figure": "workflow.drawing.write_figure",
    "time_grids": "estimators.rings.timing.time_grids",
}

if TYPE_CHECKING:
    from bispoles.compat.run import Run
    from bispoles.core.flags import run as run_script
    from bispoles.core.io.files import write_bytes
    from bispoles.estimators.rings.timing import time_grids
    from bispoles.likelihood.against_mocks import with_data as add_data
    from bispoles.public.galaxy_fit import fit_galaxies
    from bispoles.workflow.analysis import add_prediction, fit_model, summarise
    from bispoles.workflow.comparing import forecast_tables, scan_table
    from bispoles.workflow.config import load_config
    from bispoles.workflow.drawing import write_figure
    from bispoles.workflow.loading import load_runs
    from bispoles.workflow.locks import sign_in
    from bispoles.workflow.script_flags import keywords, script_parser, to_flags
    from bispoles.workflow.simulation import (
        gravity_keywords,
        linear_power_of,
        measure_simulation,
        write_local_prediction,
        write_simulation,
    )
    from bispoles.workflow.stages import open_stages, write_geometry
else:
    __getattr__ = lazy.getter(__name__, HOMES)
