"""From whatever a user has, an array or a file, to a field that can be measured."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Unpack

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import check_shape, one_of
from bispoles.core.settings.keywords import FileName, ReadKeywords
from bispoles.core.settings.options import READING, documents
from bispoles.inputs.fields.field import Field
from bispoles.inputs.fields.light_cone import LightCone
from bispoles.inputs.readers.building import make_catalogue, make_grid
from bispoles.inputs.readers.formats import open_source
from bispoles.inputs.readers.options import (
    CATALOGUE_OPTIONS,
    CONE_OPTIONS,
    DEFAULTS,
    GRID_OPTIONS,
    SURVEY_OPTIONS,
    ReadOptions,
)
from bispoles.inputs.readers.table import Table
from bispoles.inputs.surveys.opening import make_survey
from bispoles.inputs.surveys.survey import as_partners


class Indexable(Protocol):
    """A table whose columns, or a lazy array whose slices, come from square brackets."""

    def __getitem__(self, key: Any, /) -> Any: ...


Source = FileName | Sequence[FileName] | np.ndarray | Mapping[str, ArrayLike] | Indexable | Field


@documents(READING)
def read(source: Source, *, los: str | None = None, **options: Unpack[ReadKeywords]) -> Field:
    """Open an array, a table or a file for measuring. Its values are read when it is measured.

    Parameters
    ----------
    source : path, array or table
        A 3D grid or a catalogue, in any format of docs/guides/inputs.md. A list of paths is one
        catalogue.
    los : {"x", "y", "z"}
        The line of sight, for `slices`, `chunks` and `taper`. Default: the file's, or else z.
    OPTIONS

    Returns
    -------
    Field
        What `measure` and `Estimator.measure` take.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> x, y, z, mass = np.random.default_rng(0).uniform(0, 100, (4, 500))
    >>> halos = bispoles.read({"x": x, "y": y, "z": z, "M": mass}, n_grid=16, weights="M")
    >>> halos.shape
    (16, 16, 16)
    """
    return read_all([source], dict(options), los=los)[0]


def read_all(
    sources: Sequence[Source],
    options: dict[str, Any],
    shape: tuple[int, ...] | None = None,
    los: str | None = None,
) -> list[Field]:
    """Open sources with shared options; one named twice is one field.

    A catalogue without n_grid takes `shape`.
    """
    chosen = ReadOptions(**options)
    keys = [os.path.realpath(s) if isinstance(s, str | os.PathLike) else id(s) for s in sources]
    opened = {
        key: source if isinstance(source, Field) else _open(source, chosen, shape, los)
        for key, source in dict(zip(keys, sources, strict=True)).items()
    }
    # Any part of a snapshot stands for all of it, so two of its parts are one field too.
    wholes: dict[Any, Field] = {}
    for key, source in zip(keys, sources, strict=True):
        if len(parts := opened[key].parts) > 1 and not isinstance(source, Field):
            opened[key] = wholes.setdefault(tuple(map(os.path.realpath, parts)), opened[key])
    fresh = [opened[key] for key, s in zip(keys, sources, strict=True) if not isinstance(s, Field)]
    for name, value in chosen.given().items():
        restates_shape = name == "n_grid" and check_shape(value) == opened[keys[0]].shape
        if not restates_shape and not any(name in field.options for field in fresh):
            _refuse_unused(name, value, opened[keys[0]], bool(fresh))
    if chosen.randoms is not None and len(opened) > 1:
        raise BispolesError(
            "Each tracer of a cross-bispectrum needs its own randoms; open each with "
            "bispoles.read(galaxies, randoms=...), and give those to measure_cross. To average "
            "caps, measure each alone, and join them with `bispoles combine`."
        )
    return as_partners([opened[key] for key in keys])


def _refuse_unused(name: str, value: Any, field: Field, fresh: bool) -> None:
    cause = f"has no use for {field.record['format']}"
    if name in (*CATALOGUE_OPTIONS, *GRID_OPTIONS):
        cause = f"applies to {'grids' if name in GRID_OPTIONS else 'catalogues'} only"
    if name in SURVEY_OPTIONS or "randoms" in field.options:
        cause = "has no use in a survey" if "randoms" in field.options else "needs randoms"
    message = (
        f"{name} {cause if fresh else 'must be given to `read`'}; leave it out for {field.name}."
    )
    if name not in DEFAULTS or value != DEFAULTS[name]:
        raise BispolesError(message)
    log.warning("%s", message)


def _open(
    source: Source, options: ReadOptions, shape: tuple[int, ...] | None, los: str | None
) -> Field:
    name, content = open_source(source, options)
    n_grid = shape if options.n_grid is None else options.n_grid
    if options.randoms is not None:
        return make_survey(name, content, options, n_grid)
    if not isinstance(content.data, Table):
        grid = make_grid(name, content, options)
        los = los or grid.los or "z"
        if not options.given().keys() & CONE_OPTIONS and not (grid.redshifts and los == grid.los):
            return grid
        one_of("los", los, ("x", "y", "z"))
        return LightCone.of(grid, los, options.slices, options.chunks or 1, options.taper)
    return make_catalogue(name, content, options, n_grid)
