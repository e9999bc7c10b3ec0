"""Keeps the module paths of bispoles 0.1 importable, for the workflow folders that it wrote.

Nothing in the package imports from these paths, and a test keeps new modules off them.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from bispoles.compat.names_0_1 import MODULES, NAMES
from bispoles.core import lazy


class _SimulateModule(ModuleType):
    """Importing the old module `simulate` hides today's function of that name, so it stands in."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        from bispoles.public.simulate import simulate

        return simulate(*arguments, **options)


class _Finder:
    """Answers the import of a module that is gone with a copy of the one that took its place.

    A module that still exists gets a `__getattr__`, which finds the names that moved out of it.
    """

    def __init__(self) -> None:
        self._heirs = {f"bispoles.{old}": f"bispoles.{new}" for old, new in MODULES.items()}
        self._moved_names: dict[str, dict[str, str]] = {}
        for old, new in NAMES.items():
            module, _, name = f"bispoles.{old}".rpartition(".")
            self._moved_names.setdefault(module, {})[name] = new

    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        if name in self._heirs:
            is_package = name == "bispoles.io"
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        if name not in self._moved_names:
            return None
        spec: Any = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            vars(module)["__getattr__"] = lazy.getter(name, self._moved_names[name])

        spec.loader.exec_module = exec_module
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return _SimulateModule(spec.name) if spec.name == "bispoles.simulate" else None

    def exec_module(self, module: ModuleType) -> None:
        heir = importlib.import_module(self._heirs[module.__name__])
        moved_names = self._moved_names.get(module.__name__, {})
        for name, value in vars(heir).items():
            is_own = name.startswith("__") or f"{module.__name__}.{name}" in self._heirs
            if not is_own and name not in moved_names:
                setattr(module, name, value)
        vars(module)["__getattr__"] = lazy.getter(module.__name__, moved_names)


def install() -> None:
    sys.meta_path.insert(0, _Finder())
