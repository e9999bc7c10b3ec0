"""Short digests of settings, and of the code that a script runs.

The code is found by reading it. A function runs if code that runs names it. A method, or a function
of an imported module, runs if such code names an attribute of that name. That finds too much rather
than too little. Comments, docstrings, annotations and layout do not count.
"""

import ast
import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

_SOURCE = Path(__file__).parents[2]
Place = tuple[Path, str]  # a file, and a name in it such as Stages.step_one; "" is the file itself


def digest(*values: object) -> str:
    """Twelve letters that change when any of these plain values does."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def code_digest(*scripts: Path, unused: Collection[str] = ()) -> str:
    """The digest of these scripts, and of all the code of bispoles that they run.

    `unused` names modules, or their beginnings, that the config keeps them from reaching.
    """
    places = code_of(scripts, tuple(unused))
    return digest(sorted(_pieces(path)[name].code for path, name in places))


@dataclass
class _Piece:
    """A function, a class without its methods, a method, a constant, or an imported name."""

    code: str = ""
    names: set[str] = field(default_factory=set)  # that it uses
    attributes: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)  # dotted paths that begin with bispoles

    def add(self, node: ast.AST) -> None:
        for part in ast.walk(node):
            if isinstance(part, ast.Name):
                self.names.add(part.id)
            elif isinstance(part, ast.Attribute):
                self.attributes.add(part.attr)
            elif isinstance(part, ast.ImportFrom):
                self.imports |= {f"{part.module}.{alias.name}" for alias in part.names}
            elif isinstance(part, ast.Constant) and isinstance(part.value, str):
                # Text may name an attribute for getattr, or a module in a table of binnings.
                self.attributes.add(part.value)
                self.imports.add(part.value)
        self.imports = {name for name in self.imports if _is_ours(name)}
        self.code = digest(self.code, ast.dump(node, annotate_fields=False))


def _is_ours(name: str) -> bool:
    words = name.split(".")
    return words[0] == "bispoles" and len(words) > 1 and all(map(str.isidentifier, words))


def _strip(node: ast.AST) -> None:
    if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
        del node.body[0]


class _Bare(ast.NodeTransformer):
    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.annotation = None
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        _strip(node)
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.annotation = ast.Constant(None)
        return node


@cache
def _pieces(path: Path) -> dict[str, _Piece]:
    """A file's pieces by name. Under "" is what runs whenever the file is imported."""
    pieces = {"": _Piece()}

    def piece(name: str) -> _Piece:
        return pieces.setdefault(name, _Piece())

    for node in _Bare().visit(ast.parse(path.read_bytes())).body:
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                piece(alias.asname or alias.name).add(ast.ImportFrom(node.module, [alias], 0))
        elif isinstance(node, ast.Import):
            for alias in node.names:
                name = alias.asname or alias.name.partition(".")[0]
                piece(name).add(ast.Import([alias]))
                if alias.name.startswith("bispoles"):
                    piece(name).imports.add(alias.name if alias.asname else name)
        elif isinstance(node, ast.FunctionDef):
            piece(node.name).add(node)
            # A decorator such as Numba's @overload(f) uses a function that nothing names.
            if any(isinstance(call, ast.Call) and call.args for call in node.decorator_list):
                piece("").names.add(node.name)
        elif isinstance(node, ast.ClassDef):
            _strip(node)
            methods = [part for part in node.body if _is_named_when_used(part)]
            node.body = [part for part in node.body if part not in methods]
            piece(node.name).add(node)
            for method in methods:
                piece(f"{node.name}.{method.name}").add(method)  # type: ignore[attr-defined]
        elif (assigned := _assigned_name(node)) == "HOMES":  # names imported on demand
            for public, home in ast.literal_eval(node.value).items():
                piece(public).imports.add(f"bispoles.{home}")
        elif assigned:
            piece(assigned).add(node)
        elif not _has_no_effect(node):
            piece("").add(node)
    return pieces


def _is_named_when_used(node: ast.stmt) -> bool:
    return isinstance(node, ast.FunctionDef) and not node.name.startswith("__")


def _assigned_name(node: ast.stmt) -> str | None:
    if isinstance(node, ast.Assign) and len(node.targets) == 1:
        return getattr(node.targets[0], "id", None)
    return getattr(node.target, "id", None) if isinstance(node, ast.AnnAssign) else None


def _has_no_effect(node: ast.stmt) -> bool:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.dump(node.test))


def _file_of(module: str) -> Path | None:
    path = _SOURCE.joinpath(*module.split("."))
    candidates = path.with_suffix(".py"), path / "__init__.py"
    return next((file for file in candidates if file.is_file()), None)


@cache
def code_of(scripts: tuple[Path, ...], unused: tuple[str, ...] = ()) -> frozenset[Place]:
    """Every piece of code that these scripts may run."""
    found: set[Place] = set()
    attributes: set[str] = set()
    members: set[Place] = set()  # of the classes and modules that are in use
    waiting: list[Place] = [(script, name) for script in scripts for name in _pieces(script)]
    while waiting:
        path, name = waiting.pop()
        pieces = _pieces(path)
        if name in pieces and (path, name) not in found:
            found.add((path, name))
            piece = pieces[name]
            attributes |= piece.attributes
            waiting += [(path, used) for used in piece.names]
            if path.name != "__init__.py":
                waiting.append((path, ""))
            members |= {(path, other) for other in pieces if other.startswith(f"{name}.")}
            for dotted in piece.imports:
                if not dotted.startswith(unused):
                    named, offered = _resolved(dotted)
                    waiting += named
                    members |= offered
        if not waiting:
            waiting = [place for place in members if place[1].rpartition(".")[2] in attributes]
            members -= set(waiting)
    return frozenset(found)


@cache
def _resolved(dotted: str) -> tuple[list[Place], set[Place]]:
    """What an import runs, and what it offers as attributes."""
    if path := _file_of(dotted):
        return [], {(path, name) for name in _pieces(path) if name and "." not in name}
    module, _, name = dotted.rpartition(".")
    path = _file_of(module)
    if path and name in _pieces(path):
        return [(path, name)], set()
    # An earlier release's name could lead anywhere.
    every = sorted((_SOURCE / "bispoles").rglob("*.py"))
    return [(path, name) for path in every for name in _pieces(path)], set()
