"""Arrays that may live in a file, and the checks that every input array passes."""

from typing import Protocol

import numpy as np

from bispoles.core.errors import BispolesError


class Sliceable(Protocol):
    """An array read a run of its first axis at a time: NumPy's, HDF5's, or a raw file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, rows: slice | tuple[slice, ...], /) -> np.ndarray: ...


def check_real(dtype: np.dtype, name: str) -> None:
    if dtype.kind == "c":
        raise BispolesError(
            f"{name} is complex; give real values in position space, not Fourier modes."
        )
    if dtype.kind not in "biuf":
        raise BispolesError(f"{name} holds {dtype}, not numbers; save it as a plain real array.")


def as_array(values: object, name: str) -> np.ndarray:
    """A caller's array, refused if NumPy would silently drop part of its meaning."""
    if np.ma.is_masked(values):
        raise BispolesError(f"{name} has masked values; fill them first, with .filled(value).")
    try:
        return np.asarray(values)
    except ValueError:
        raise BispolesError(f"{name} is ragged; give a regular array of numbers.") from None
