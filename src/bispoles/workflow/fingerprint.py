"""Short digests of everything a file depends on. They go into its path, so it cannot go stale."""

import ast
import hashlib
import importlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from bispoles.moved import MOVED

_PACKAGE = Path(__file__).parents[1]
# Their functions import figures and files, which the sums of a rule do not depend on.
_CONVENIENCES = (_PACKAGE / "results" / "result.py",)
_LAZY = ("", "theory", "workflow")  # packages that import their names on first use


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def code_digest(*scripts: Path) -> str:
    """The scripts and the bispoles modules they use, comments and layout aside."""
    return digest(sorted(_parse(path)[0] for path in used_files(*scripts)))


def used_files(*scripts: Path) -> set[Path]:
    seen: set[Path] = set()
    waiting = list(scripts)
    while waiting:
        if (path := waiting.pop()) not in seen:
            seen.add(path)
            waiting += _parse(path)[1]
    return seen


@cache
def _parse(path: Path) -> tuple[str, list[Path]]:
    tree = ast.parse(path.read_bytes())
    nodes = tree.body if path in _CONVENIENCES else list(_executed(tree))
    bound: dict[str, str] = {}  # what each imported name stands for
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            bound |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
        elif isinstance(node, ast.Import):
            bound |= {a.asname or a.name: a.name for a in node.names}
    names = set(bound.values())
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names.add(f"{bound.get(node.value.id)}.{node.attr}")
    ours = (name.removeprefix("bispoles.") for name in names if name.startswith("bispoles."))
    return digest(ast.dump(tree)), [file for name in ours for file in _files_of(name)]


def _executed(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    if not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from _executed(child)


@cache
def _files_of(name: str) -> list[Path]:
    """The file that defines a dotted name below bispoles, wherever it lives today."""
    parent, _, last = name.rpartition(".")
    path = _PACKAGE.joinpath(*name.split("."))
    if found := [f for f in (path.with_suffix(".py"), path / "__init__.py") if f.exists()]:
        return found
    homes = (
        importlib.import_module(f"bispoles.{parent}".rstrip(".")).HOMES if parent in _LAZY else {}
    )
    if home := MOVED.get(name) or homes.get(last):
        return _files_of(home)
    return _files_of(parent) if parent else []
