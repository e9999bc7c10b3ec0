"""Short digests of everything a file depends on. They go into its path, so it cannot go stale."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
_SIMULATING = ("core", "theory", "workflow/simulation.py")
_MEASURING = ("core", "inputs", "estimators", "workflow/stages.py")
GRAVITY_PARTS = ("workflow/gravity.py", "inputs/fields")  # what simulating then runs besides
_MODELLING = (*_MEASURING, *_SIMULATING, "workflow/gravity.py", "results", "likelihood")
# The parts of bispoles that the costly scripts run. Any other script depends on all of it.
PARTS = {
    "simulate": _SIMULATING,
    "geometry": _MEASURING,
    "randoms": _MEASURING,
    "transform": _MEASURING,
    "accumulate": _MEASURING,
    "realizations": (*_SIMULATING, *_MEASURING),
    "ensemble": _MODELLING,
    "predict": _MODELLING,
    "window": _MODELLING,
    "covariance": _MODELLING,
    "mocks": _MODELLING,
    "runtime": _MEASURING,
}


def digest(*values: Any) -> str:
    """Twelve letters that change when any of these plain values does."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def code_digest(*scripts: Path) -> str:
    """Of the scripts, and of the parts of bispoles that they run."""
    parts = {part for script in scripts for part in PARTS.get(script.stem, ["."])}
    return digest(list(map(_digest_of_file, scripts)), package_digest(*sorted(parts)))


def package_digest(*parts: str) -> str:
    """Of these folders and files of bispoles."""
    return digest(list(map(_digest_of_part, parts)))


@cache
def _digest_of_part(part: str) -> str:
    path = _PACKAGE / part
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return digest(list(map(_digest_of_file, files)))


@cache
def _digest_of_file(path: Path) -> str:
    """Of what the code does. Comments, docstrings and layout do not count."""
    tree = ast.parse(path.read_bytes())
    scopes: list[Any] = [tree]
    for scope in scopes:
        if ast.get_docstring(scope) is not None:
            del scope.body[0]
        scopes += [node for node in scope.body if isinstance(node, ast.ClassDef | ast.FunctionDef)]
    return digest(ast.dump(tree, annotate_fields=False))
