"""`load_runs`: from Snakemake's config to the runs, the sizes of their jobs, and their Python."""

import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from bispoles.core.errors import BispolesError, stopping
from bispoles.core.io.files import write_bytes
from bispoles.core.io.messages import log, recorded_warnings
from bispoles.core.io.yaml_files import read_yaml
from bispoles.workflow.config import read_schema
from bispoles.workflow.engine import Engine
from bispoles.workflow.resources import Jobs
from bispoles.workflow.runs import Runs
from bispoles.workflow.scans import points_of

DEFAULTS = Path("config", "config.yaml")
SCHEMA = Path("workflow", "schemas", "config.schema.yaml")


def load_runs(workflow: Any, config: Mapping[str, Any], root: Path) -> tuple[Runs, Jobs]:
    """Check a Snakefile's config, and give its runs and the sizes of their jobs.

    `root` is the Snakefile's folder. The rules find their scripts in $BISPOLES_SCRIPTS, and their
    Python in $BISPOLES_PYTHON. docs/guides/workflow.md describes the two objects.
    """
    engine = Engine(workflow)
    scripts = root / "workflow" / "scripts"
    with stopping(), recorded_warnings(repeats=False):
        is_module = engine.has_config_of_module()
        files = [] if is_module else engine.config_files()
        above = [config] if is_module else _layers(files, engine.config_flags(), config, root)
        points = points_of([read_yaml(root / DEFAULTS), *above], read_schema(root / SCHEMA))
        runs = Runs(points, scripts, engine)
        python = _python_of_conda() if engine.uses_conda() else sys.executable
    # As parameters, these paths would rerun every job when the folder is moved.
    os.environ.update(
        BISPOLES_ROOT=str(root), BISPOLES_SCRIPTS=str(scripts), BISPOLES_PYTHON=python
    )

    def check() -> None:
        late = [] if is_module else [path for path in engine.config_files() if path not in files]
        if late:
            raise BispolesError(
                f"The configfile {late[0]} is named after the rules were read; move that line "
                "above the first include."
            )
        runs.check()

    return runs, Jobs(runs, engine, check)


def _layers(
    files: list[Path], flags: dict[str, Any], config: Mapping[str, Any], root: Path
) -> list[Mapping[str, Any]]:
    """What lies over the defaults: other files, what the Snakefile itself sets, and --config."""
    defaults = (root / DEFAULTS).resolve()
    if DEFAULTS.exists() and DEFAULTS.resolve() not in [defaults, *map(Path.resolve, files)]:
        log.warning("%s of the working folder is not read; name it with --configfile.", DEFAULTS)
    layers = [read_yaml(path) for path in files if path.resolve() != defaults]
    # Snakemake has merged the files with YAML's own types. Any other value was set in Python.
    typed = [yaml.safe_load(path.read_bytes()) for path in files]
    in_python = {
        key: value
        for key, value in config.items()
        if key not in flags and not any(_comes_from(layer, key, value) for layer in typed)
    }
    return [*layers, in_python, flags]


def _comes_from(layer: Mapping[str, Any], key: str, value: Any) -> bool:
    return key in layer and (layer[key] == value or isinstance(value, Mapping))


def _python_of_conda() -> str:
    """A command that runs the job's own Python, with this very bispoles, which conda lacks."""
    folder = Path(".snakemake", "bispoles").absolute()
    package = Path(__file__).resolve().parents[1]
    link = folder / "bispoles"
    command = folder / "python"
    text = f'#!/bin/sh\nPYTHONPATH={shlex.quote(str(folder))} exec python "$@"\n'
    if link.resolve() != package or not command.exists() or command.read_text() != text:
        folder.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(package)
        write_bytes(command, text.encode())
        command.chmod(0o755)
    return str(command)
