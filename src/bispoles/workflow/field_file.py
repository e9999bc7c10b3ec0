"""The file of a simulated field, which `bispoles.read` opens with its box size and seed."""

from pathlib import Path
from typing import Any

import numpy as np

from bispoles.io import hdf5


def write_field(path: Path, field: np.ndarray, settings: dict[str, Any], seed: int) -> None:
    with hdf5.created(path, "field", settings, seed, scratch=True) as file:
        dataset = file.create_dataset("field", field.shape, field.dtype)
        for i, values in enumerate(field):  # a slice at a time, to need no contiguous copy
            dataset[i] = values
