"""`load`, `stack` and `combine`: they take results and windows, or their files."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import first_bytes, reading
from bispoles.public.result import Result, as_result, load_result
from bispoles.results import combining, stacking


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
            from bispoles.public.window import load_window

            return load_window(path)
    return load_result(path)


def stack(results: Iterable[Result | str | os.PathLike[str]]) -> Result:
    """Make one result of many realizations, with their mean, scatter and sample covariance.

    Parameters
    ----------
    results : iterable of Result or of paths
        Boxes, or mocks of one survey, measured with the same options. Each may be a stack itself.

    Returns
    -------
    Result
        `B` is the mean, `sigma` the scatter of one realization, and `sigma_mean` the mean's error.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> estimator = bispoles.Estimator(16, 100, k_edges=[0.1, 0.2], lmax=0)
    >>> cubes = np.random.default_rng(0).normal(size=(5, 16, 16, 16))
    >>> mocks = bispoles.stack(estimator.measure(cube) for cube in cubes)
    >>> mocks.realizations["B"].shape
    (5, 1)
    """

    def opened(item: Any) -> Result:
        found = _opened(item)
        if not isinstance(found, Result):
            raise BispolesError(
                f"Only results can be stacked, and this is a {type(found).__name__}; give what "
                "`measure` returns, or its files."
            )
        return found

    return as_result(stacking.stacked(map(opened, _several(results))))


def combine(results: Sequence[Any]) -> Any:
    """Average the results, or the windows, of separate regions such as two galactic caps.

    B is weighted by each region's I_3, and P by its I_2; a box has the weight of its volume.
    Ensembles are combined realization by realization. The shards of a window are joined.
    For many realizations of one region, use `stack`.

    Parameters
    ----------
    results : sequence of Result, of Window or of paths
        They must have the same bins and options. Their boxes may differ.

    Returns
    -------
    Result or Window
    """
    opened = [_opened(item) for item in _several(results)]
    if all(isinstance(item, Result) for item in opened):
        if any(item.about.get("mocks", {}).get("shard", [0, 1])[1] > 1 for item in opened):
            return stack(opened)  # the shards of `simulate` are realizations, and no regions
        return as_result(combining.combined(opened))
    from bispoles.public.window import Window, combine_windows

    if not all(isinstance(item, Window) for item in opened):
        raise BispolesError("Results and windows cannot be mixed; combine each kind on its own.")
    return combine_windows(opened)


def _several(items: Any) -> Iterable[Any]:
    is_one = isinstance(items, str) or not isinstance(items, Iterable)
    return [items] if is_one else items


def _opened(item: Any) -> Any:
    return load(item) if isinstance(item, str | os.PathLike) else item
