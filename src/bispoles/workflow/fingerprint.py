"""Short digests of everything a file depends on. They go into its path, so it cannot go stale."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

_SOURCE = Path(__file__).parents[2]


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def code_digest(*scripts: Path) -> str:
    """The scripts and the bispoles modules they import, comments and layout aside."""
    seen: set[Path] = set()
    waiting = list(scripts)
    while waiting:
        if (path := waiting.pop()) not in seen:
            seen.add(path)
            waiting += _parse(path)[1]
    return digest(sorted(_parse(path)[0] for path in seen))


@cache
def _parse(path: Path) -> tuple[str, list[Path]]:
    tree = ast.parse(path.read_bytes())
    names = []
    for node in tree.body:  # imports inside functions serve other commands than this rule's
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bispoles"):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    files = (_SOURCE.joinpath(*name.split(".")).with_suffix(".py") for name in names)
    return digest(ast.unparse(tree)), [file for file in files if file.exists()]
