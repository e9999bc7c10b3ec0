"""Imports that are put off or left out, so that no command waits for what it does not use."""

import gc
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def getter(module: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`. `homes` gives each name's dotted path below bispoles."""

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        with _without_collecting():
            return pkgutil.resolve_name(f"bispoles.{homes[name]}")

    return get


@contextmanager
def _without_collecting() -> Iterator[None]:
    """An import makes many objects that live to the end, so a search for garbage finds none."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def hidden(module: str) -> Iterator[None]:
    """Within the block, a library that tries this module, unless it is loaded, finds it absent."""
    modules: dict[str, Any] = sys.modules
    modules.setdefault(module, None)
    try:
        yield
    finally:
        if modules.get(module, True) is None:
            del modules[module]
