"""`load` and `combine`, which serve results and windows alike."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import first_bytes, reading
from bispoles.results import combining
from bispoles.results.result import Result, load_result


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result or a window that any release of bispoles wrote.

    Parameters
    ----------
    path : str or path
        An HDF5 or CSV file from `save`, from a command or from the workflow.

    Returns
    -------
    Result or Window
    """
    if hdf5.is_hdf5(first_bytes(Path(path))):
        with hdf5.open_hdf5(Path(path)) as file, reading(path):
            is_window = hdf5.kind_of(file) == "window"
        if is_window:
            from bispoles.likelihood.windows.window import load_window

            return load_window(path)
    return load_result(path)


def combine(results: Sequence[Any]) -> Any:
    """Average the results, or the windows, of separate regions such as two galactic caps.

    B is weighted by each region's I_3, and P by its I_2; a box has the weight of its volume.
    Ensembles are combined realization by realization. The shards of a window are joined.

    Parameters
    ----------
    results : sequence of Result, of Window or of paths
        They must have the same bins. Their boxes may differ.

    Returns
    -------
    Result or Window
    """
    items = results if isinstance(results, list | tuple) else [results]
    opened: list[Any] = [
        load(item) if isinstance(item, str | os.PathLike) else item for item in items
    ]
    if all(isinstance(item, Result) for item in opened):
        table, about, power = combining.combined(opened)
        return Result(table, opened[0].settings, about, power)
    from bispoles.likelihood.windows.window import Window, combine_windows

    if not all(isinstance(item, Window) for item in opened):
        raise BispolesError("Results and windows cannot be mixed; combine each kind on its own.")
    return combine_windows(opened)
