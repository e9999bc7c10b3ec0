"""The boxes and light cones of 21cmFAST 3 and 4: which dataset is meant, and how large it is."""

from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from bispoles.io.hdf5 import attributes_of, first_number
from bispoles.readers.content import Content
from bispoles.readers.cosmology import redshift_at
from bispoles.readers.units import Length

DEFAULT_DATASETS = (
    "BrightnessTemp/OutputFields/brightness_temp",
    "BrightnessTemp/brightness_temp",
    "lightcones/brightness_temp",
)
# Version 4 writes only the options that were set.
DEFAULT_CELL_MPC = 1.5
DEFAULT_OMEGA_M, DEFAULT_H = 0.30966, 0.6766


def described(content: Content, file: h5py.File, shape: tuple[int, ...]) -> Content:
    """The content with its box in Mpc, if this is a file of 21cmFAST that tells it."""
    root = (
        content.dataset.partition("/OutputFields/")[0]
        if "/OutputFields/" in content.dataset
        else ""
    )
    version_4 = attributes_of(file, f"{root}/InputParameters/simulation_options")
    options = version_4 + attributes_of(file, "user_params")
    length = first_number(options, "BOX_LEN")
    if length is None and version_4:
        n = first_number(options, "HII_DIM") or shape[0]
        length = round(n * (first_number(options, "LOWRES_CELL_SIZE_MPC") or DEFAULT_CELL_MPC), 3)
    if length is None or shape[0] != shape[1] or not shape[0]:
        return content
    content = replace(content, format="21cmFAST", length=Length(1, over_h=False))
    stretch = first_number(options, "NON_CUBIC_FACTOR") or 1.0
    if not content.dataset.startswith("lightcones/") and abs(stretch * shape[0] - shape[2]) < 1:
        return replace(content, box_size=(length, length, length * stretch))
    depth = length / shape[0] * shape[2]
    redshifts = _redshifts(file, shape[2])
    return replace(content, box_size=(length, length, depth), los="z", redshifts=redshifts)


def _redshifts(file: h5py.File, n_slices: int) -> Any:
    def along(*names: str) -> np.ndarray | None:
        fitting = (n for n in names if getattr(file.get(n), "shape", None) == (n_slices,))
        return next((file[name][()].astype(float) for name in fitting), None)

    if (stated := along("lightcone_redshifts")) is not None:
        return lambda: stated
    if (distances := along("lightcone_distances", "distances")) is None:
        return None
    cosmology = attributes_of(file, "InputParameters/cosmo_params", "cosmo_params")
    omega_m = first_number(cosmology, "OMm") or DEFAULT_OMEGA_M
    little_h = first_number(cosmology, "hlittle") or DEFAULT_H
    return partial(redshift_at, distances, omega_m, little_h)
