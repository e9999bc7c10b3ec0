"""Packages whose names are imported on first use, so that no command waits for what it skips."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import Any


def getter(module: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`. `homes` gives each name's dotted path below bispoles."""

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"bispoles.{homes[name]}")

    return get
