"""Short digests of everything a file depends on. They go into its path, so it cannot go stale.

The code of a script is every module that it can come to import. An import inside a function counts
only if that function is named by code that runs, and of a table BY_BINNING only one entry counts.
"""

import ast
import hashlib
import importlib
import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bispoles.moved import MOVED
from bispoles.registry import DEFAULT_BINNING

_PACKAGE = Path(__file__).parents[1]
_LAZY = ("", "theory", "workflow")  # packages that import their names on first use
_ON_IMPORT = ""  # stands for the code that runs when a module is imported


@dataclass
class _Uses:
    """What one function needs."""

    names: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)  # dotted paths


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def code_digest(*scripts: Path, binning: str = DEFAULT_BINNING) -> str:
    """The scripts and the bispoles modules they use, without comments, docstrings and layout."""
    return digest(sorted(_parse(path)[0] for path in used_files(*scripts, binning=binning)))


def used_files(*scripts: Path, binning: str = DEFAULT_BINNING) -> set[Path]:
    names = {_ON_IMPORT}
    waiting = {path: dict(_parse(path)[1]) for path in scripts}  # functions not yet followed
    while named := [(path, name) for path, own in waiting.items() for name in own.keys() & names]:
        for path, name in named:
            uses, entries = waiting[path].pop(name), _parse(path)[2]
            names |= uses.names
            imports = set(uses.imports)
            if name != _ON_IMPORT and "BY_BINNING" in uses.names and entries:
                imports.add(entries[binning])
            for dotted in imports:
                if dotted.startswith("bispoles."):
                    homes, last = _home_of(dotted.removeprefix("bispoles."))
                    waiting |= {new: dict(_parse(new)[1]) for new in homes if new not in waiting}
                    names.add(last)
    return set(waiting)


@cache
def _parse(path: Path) -> tuple[str, dict[str, _Uses], dict[str, str]]:
    """A file's digest, what each of its functions uses, and its table BY_BINNING."""
    tree = ast.parse(path.read_bytes())
    functions: dict[str, _Uses] = {}
    imported: dict[str, str] = {}  # what each imported name stands for
    entries: dict[str, str] = {}
    words: list[str] = []  # the tree, without positions

    def visit(node: Any, uses: _Uses) -> None:
        if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
            return
        is_scope = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if is_scope and ast.get_docstring(node) is not None:
            del node.body[0]
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("__"):
            uses = functions.setdefault(node.name, _Uses())
        elif isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                imported[alias.asname or alias.name] = prefix + alias.name
                uses.imports.add(prefix + alias.name)
        elif isinstance(node, ast.Name):
            uses.names.add(node.id)
        elif isinstance(node, ast.Attribute):
            uses.names.add(node.attr)
            if isinstance(node.value, ast.Name) and node.value.id in imported:
                uses.imports.add(f"{imported[node.value.id]}.{node.attr}")
        elif isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "BY_BINNING":
            entries.update(ast.literal_eval(node.value))
        words.append(type(node).__name__)
        for name in node._fields:
            value = getattr(node, name)
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    visit(child, uses)
                else:
                    words.append(repr(child))
            words.append(";")

    visit(tree, functions.setdefault(_ON_IMPORT, _Uses()))
    return digest(words), functions, entries


@cache
def _home_of(name: str) -> tuple[list[Path], str]:
    """The file that defines a dotted name below bispoles, and what it is called there today."""
    parent, _, last = name.rpartition(".")
    path = _PACKAGE.joinpath(*name.split("."))
    if found := [f for f in (path.with_suffix(".py"), path / "__init__.py") if f.exists()]:
        return found, _ON_IMPORT
    homes = {}
    if parent in _LAZY:
        homes = importlib.import_module(f"bispoles.{parent}".rstrip(".")).HOMES
    if home := MOVED.get(name) or homes.get(last):
        return _home_of(home)
    return (_home_of(parent)[0] if parent else []), last
