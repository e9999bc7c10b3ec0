"""The boxes of 21cmFAST 3 and 4: which dataset is meant, and how large its box is."""

from typing import Any

import h5py

from bispoles.io.hdf5 import number

DEFAULT_DATASETS = ("BrightnessTemp/OutputFields/brightness_temp", "BrightnessTemp/brightness_temp")


def box_size(file: h5py.File, dataset: str, shape: tuple[int, ...]) -> tuple[float, ...] | None:
    """In Mpc, or None if this is no 21cmFAST file or it does not say."""
    struct = dataset.partition("/OutputFields/")[0]
    groups = (f"{struct}/InputParameters/simulation_options", "user_params")  # versions 4 and 3
    attributes: Any = next((file[name].attrs for name in groups if name in file), {})
    length = number(attributes, "BOX_LEN")
    if length is None:
        n, cell = number(attributes, "HII_DIM"), number(attributes, "LOWRES_CELL_SIZE_MPC")
        length = round(n * cell, 3) if n and cell else None
    if length is None or shape[0] != shape[1] or not shape[0]:
        return None
    stretch = number(attributes, "NON_CUBIC_FACTOR") or 1.0
    if abs(stretch * shape[0] - shape[2]) >= 1:  # a light cone, whose depth is not recorded here
        return None
    return length, length, length * stretch
