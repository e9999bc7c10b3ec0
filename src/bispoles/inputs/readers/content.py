"""What a reader is, and what it finds. A new format is one module that is a `Reader`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from bispoles.inputs.fields.arrays import Sliceable
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.table import Table
from bispoles.inputs.readers.units import Epoch, Length


@dataclass(frozen=True)
class Content:
    """A grid or a table, and what its source says of itself."""

    format: str
    data: Sliceable | Table
    dataset: str = ""  # the array or the group, in a file that has several
    parts: tuple[Path, ...] = ()  # every file that holds values, if there are others
    used: tuple[str, ...] = ()  # the options that the reader followed
    box_size: tuple[float, ...] | None = None
    length: Length | None = None  # the unit of the box and of the positions
    seed: int | None = None
    record: dict[str, Any] = field(default_factory=dict)  # what else a result keeps of it
    # Grids
    los: str | None = None
    redshifts: Callable[[], np.ndarray] | None = None  # of a light cone's slices
    beams: np.ndarray | None = None  # the rms length of a radio cube's beam in each slice
    # Catalogues
    n_parts: int = 1  # of a table in numbered files, each of which is a whole file of its format
    n_rows_in_all: int | None = None  # what its header says of all those parts
    roles: dict[str, tuple[str, ...]] = field(default_factory=dict)  # where the format fixes them
    scales: dict[str, float] = field(default_factory=dict)  # to comoving, or peculiar
    epoch: Epoch | None = None


class Reader(Protocol):
    def open_file(self, path: Path, start: bytes, options: ReadOptions) -> Content | None:
        """The file's content, or None if its first bytes are not this format's."""
