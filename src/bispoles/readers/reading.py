"""From whatever a user has, an array or a file, to a field that can be measured."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np

from bispoles.errors import BispolesError, refuse_unknown
from bispoles.fields.arrays import Sliceable, as_array, check_real
from bispoles.fields.catalogue import Catalogue
from bispoles.fields.field import Field
from bispoles.fields.grid import Grid
from bispoles.fields.points import Points, from_arrays
from bispoles.readers.binary import RawArray
from bispoles.readers.formats import Content, from_array, open_file
from bispoles.readers.options import (
    ARRAY_OPTIONS,
    CATALOGUE_OPTIONS,
    GRID_OPTIONS,
    READ_OPTIONS,
    ReadOptions,
)
from bispoles.settings.checks import check_shape

log = logging.getLogger("bispoles")


Source = Any


class ReadKeywords(TypedDict, total=False):
    dataset: str | None


def read(source: Source, **options: Unpack[ReadKeywords]) -> Field:
    """Open an array or a file for measuring. Its values are read only when it is measured.

    Any source
      dataset          which array of an HDF5 or .npz file; for Gadget, which PartTypeN
      length_unit      the unit of the box size, for labels and for velocity_factor="header"
    Grids
      contrast         divide by the mean, turning a density into a contrast
      window           remove an assignment window: "ngp", "cic", "tsc" or "pcs"
      raw_shape, raw_dtype, raw_order   describe a file of raw binary
    Catalogues
      n_grid           the grid to assign the points to: one side, or three
      assignment       "ngp", "cic", "tsc" or "pcs" (default); `interlace` is on by default
      columns          a table's columns, such as "x y z vx vy vz w"; other names are skipped
      velocities, weights   arrays to go with an (n, 3) array of positions
      position_scale   multiplies the positions, and a snapshot's box size
      velocity_factor  moves points along the line of sight by this times their velocity:
                       (1 + z) / H(z), or "header" to take it from a Gadget snapshot
    """
    return read_all([source], dict(options))[0]


def read_all(
    sources: Sequence[Any], options: dict[str, Any], shape: tuple[int, ...] | None = None
) -> list[Field]:
    """Open sources with shared options; one named twice is one field.

    A catalogue without n_grid takes `shape`.
    """
    refuse_unknown(options, [*READ_OPTIONS, *ARRAY_OPTIONS], "bispoles option")
    options = dict(options)
    extras = options.pop("velocities", None), options.pop("weights", None)
    chosen = ReadOptions(**options)
    keys = [os.path.realpath(s) if isinstance(s, str | os.PathLike) else id(s) for s in sources]
    opened = {
        key: source if isinstance(source, Field) else _open(source, chosen, extras, shape)
        for key, source in dict(zip(keys, sources, strict=True)).items()
    }

    fresh = [opened[key] for key, s in zip(keys, sources, strict=True) if not isinstance(s, Field)]
    for name, value in chosen.given().items():
        restates_shape = name == "n_grid" and check_shape(value) == opened[keys[0]].shape
        if not restates_shape and not any(name in field.options for field in fresh):
            kind = "catalogues" if name in CATALOGUE_OPTIONS else "grids"
            cause = f"applies to {kind} only" if fresh else "must be given to `read`"
            raise BispolesError(f"{name} {cause}; leave it out for {opened[keys[0]].name}.")
    return [opened[key] for key in keys]


def _open(
    source: Any, options: ReadOptions, extras: tuple[Any, Any], shape: tuple[int, ...] | None
) -> Field:
    velocities, weights = (None if a is None else as_array(a, "An array") for a in extras)
    has_extras = velocities is not None or weights is not None
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        if has_extras:
            raise BispolesError(f"velocities and weights go with an array; put them into {name}.")
        content = open_file(Path(source), options)
    else:
        name, array = "The field", as_array(_records(source), "The field")
        content = Content(
            from_arrays(name, array, velocities, weights)
            if has_extras
            else from_array(array, name, options)
        )

    is_catalogue = isinstance(content.data, Points)
    foreign = GRID_OPTIONS if is_catalogue else CATALOGUE_OPTIONS
    common: dict[str, Any] = {
        "name": name,
        "length_unit": options.length_unit or content.length_unit,
        "seed": content.seed,
        "options": {k: v for k, v in options.given().items() if k not in foreign},
    }
    if isinstance(content.data, Points):
        options = replace(options, n_grid=shape) if options.n_grid is None else options
        return _catalogue(content.data, content, options, common)
    return _grid(content.data, content, options, common)


def _records(source: Any) -> Any:
    """A data frame keeps its column names."""
    named = hasattr(source, "to_records") and all(isinstance(c, str) for c in source.columns)
    return source.to_records(index=False) if named else source


def _grid(array: Sliceable, content: Content, options: ReadOptions, common: dict[str, Any]) -> Grid:
    check_real(array.dtype, common["name"])
    check_shape(array.shape)
    # Fortran order is read as its transpose, so that slices are contiguous.
    stored = array
    if isinstance(array, RawArray) and array.order == "F":
        stored = array.transposed()
    elif isinstance(array, np.ndarray) and np.isfortran(array):
        stored = array.T
    return Grid(
        **common,
        box_size=content.box_size,
        dimensionless=options.contrast or content.seed is not None,
        stored=stored,
        reverse=stored is not array,
        contrast=options.contrast,
        window=options.window,
    )


def _catalogue(
    points: Points, content: Content, options: ReadOptions, common: dict[str, Any]
) -> Catalogue:
    name, factor = common["name"], options.velocity_factor
    if options.n_grid is None:
        raise BispolesError(
            f"{name} is a catalogue of points, not a 3D grid; give the grid to assign it to, "
            "as in --n-grid 256."
        )
    if factor is not None and not points.has_velocities:
        raise BispolesError(f"{name} has no velocities; add them, or drop velocity_factor.")
    if factor is None and points.has_velocities:
        log.warning("%s stays in real space: give velocity_factor to use its velocities.", name)
    if isinstance(factor, str):
        if content.snapshot is None:
            raise BispolesError(f"{name} has no Gadget header; give velocity_factor as a number.")
        factor = content.snapshot.velocity_factor(options.length_unit, name)
    if points.has_weights:
        log.info("The points of %s are weighted.", name)
    box = content.box_size and tuple(side * options.position_scale for side in content.box_size)
    return Catalogue(
        **common,
        box_size=box,
        points=points,
        n_grid=check_shape(options.n_grid),
        assignment=options.assignment,
        interlace=options.interlace,
        position_scale=options.position_scale,
        velocity_factor=factor,
    )
