"""The types of the public keywords, for editors and type checkers.

`settings/options.py` declares and describes them, and a test holds the two together.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike, DTypeLike

FileName = str | os.PathLike[str]
ShapeBins = int | Sequence[int] | Mapping[int, int]
Poles = Sequence[str | Sequence[int]]
Names = str | Sequence[str]
Assignment = Literal["ngp", "cic", "tsc", "pcs"]


class EstimatorKeywords(TypedDict, total=False):
    """The keywords of `Estimator`."""

    binning: str | None
    k1_edges: ArrayLike | None
    k_edges: ArrayLike | None
    shape_bins: ShapeBins | None
    lmax: int | None
    mmax: int | None
    observer: ArrayLike | None
    odd: bool
    poles: Poles | None
    diagonal: bool
    power_edges: ArrayLike | None
    ring_edges: ArrayLike | None
    cell_radii: Literal["triangles", "rings"] | None
    los: str | Sequence[str] | None
    precision: Literal["single", "double"]
    wedge: float | Literal["horizon"] | None
    k_par_min: float | None
    k_par_max: float | None
    k_perp_min: float | None
    k_perp_max: float | None
    redshift: float | None
    omega_m: float | None
    threads: int | None
    memory_gb: float | None
    progress: bool
    quiet: bool


class ReadKeywords(TypedDict, total=False):
    """The keywords of `read`."""

    dataset: str | None
    length_unit: str | None
    contrast: bool
    window: Assignment | None
    raw_shape: Sequence[int] | None
    raw_dtype: DTypeLike | None
    raw_order: Literal["C", "F"]
    n_grid: int | Sequence[int] | None
    assignment: Assignment
    interlace: bool
    shot_noise: bool
    columns: Names | None
    where: Names | None
    position_scale: float
    velocity_factor: float | Literal["header"] | None
    positions: Names | None
    velocities: Names | ArrayLike | None
    weights: Names | ArrayLike | Literal[False] | None
    randoms: Any  # what `read` takes, or a list of such
    omega_m: float | None
    z_range: Sequence[float] | None
    fkp_p0: float | None
    density_power: float | None
    plain_power: bool
    periodic: bool
    fkp_in_alpha: bool
    norm_cell: float | None
    fkp_weights: str | None
    density: str | None
    randoms_columns: Names | None
    randoms_positions: Names | None
    randoms_weights: Names | Literal[False] | None
    randoms_fkp_weights: str | None
    randoms_density: str | None
    slices: Sequence[int] | None
    chunks: int | None
    taper: str | tuple[Any, ...] | None


class MeasureKeywords(EstimatorKeywords, ReadKeywords, total=False):
    """The keywords of `Estimator` and of `read`, and the file of cells."""

    cells: FileName | None
