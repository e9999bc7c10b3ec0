"""Makes a field of what a reader found, and records how."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import check_shape
from bispoles.inputs.fields.arrays import check_real
from bispoles.inputs.fields.catalogue import Catalogue
from bispoles.inputs.fields.grid import Grid
from bispoles.inputs.readers import columns, memory
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import CATALOGUE_OPTIONS, GRID_OPTIONS, ReadOptions
from bispoles.inputs.readers.selection import conditions_of, selected
from bispoles.inputs.readers.table import Table
from bispoles.inputs.readers.units import Length, parse_length, reconcile

HUGE_BOX_MPC = 5000


def field_keywords(
    name: str, content: Content, options: ReadOptions, applying: Sequence[str]
) -> dict[str, Any]:
    """The keywords that every kind of field takes."""
    used = {"length_unit", *applying, *content.used}
    record: dict[str, Any] = {"format": content.format, "parts": max(len(content.parts), 1)}
    record |= content.record
    given = options.given()
    if "where" in given:  # in one spelling, so that two results can be compared
        given["where"] = sorted(map(str, conditions_of(options.where)))
    return {
        "name": name,
        "seed": content.seed,
        "parts": content.parts,
        "options": {key: value for key, value in given.items() if key in used},
        "record": record | ({"dataset": content.dataset} if content.dataset else {}),
    }


def make_grid(name: str, content: Content, options: ReadOptions) -> Grid:
    array: Any = content.data
    check_real(array.dtype, name)
    check_shape(array.shape)
    # Fortran order is read as its transpose, so that slices are contiguous.
    stored = array
    if getattr(array, "order", "C") == "F":
        stored = array.transposed()
    elif isinstance(array, np.ndarray) and np.isfortran(array):
        stored = array.T
    stated = content.length
    wanted = parse_length(options.length_unit)
    return Grid(
        **field_keywords(name, content, options, GRID_OPTIONS),
        box_size=content.box_size,
        length_unit=options.length_unit or (stated.name if stated else None),
        other_unit=stated.name if stated and wanted and wanted != stated else None,
        dimensionless=bool(options.contrast) or content.seed is not None,
        stored=stored,
        reverse=stored is not array,
        contrast=bool(options.contrast),
        window=options.window,
        los=content.los,
        redshifts=content.redshifts,
        beams=content.beams,
    )


def _warn_of_huge_box(name: str, side: float, length: Length) -> None:
    """A snapshot that states no unit is usually in Gadget's kpc/h."""
    if side * length.mpc >= HUGE_BOX_MPC:
        log.warning(
            "%s states a box of %g and no unit, which as %s is larger than almost any simulation; "
            "if it is in kpc, add --position-scale 0.001, and if not, --position-scale 1.",
            name,
            side,
            length.name,
        )


def make_catalogue(
    name: str, content: Content, options: ReadOptions, n_grid: ArrayLike | None
) -> Catalogue:
    assert isinstance(content.data, Table)
    if content.roles and options.columns:
        raise BispolesError(f"The arrays of {name} have names; drop columns, and use --positions.")
    table = columns.renamed(content.data, options.columns, name)
    table, options = memory.with_arrays(table, options, name)
    table = selected(table, conditions_of(options.where), name)
    roles = columns.choose_roles(table, content, options, name)
    if n_grid is None:
        raise BispolesError(
            f"{name} is a catalogue of points, not a 3D grid; give the grid to assign it to, "
            "as in --n-grid 256."
        )
    stated = content.length or parse_length(table.units.get(roles.positions[0]))
    scale, length = reconcile(
        stated, content.epoch.little_h if content.epoch else None, options, name
    )
    if stated is None and length and content.box_size and options.position_scale is None:
        _warn_of_huge_box(name, max(content.box_size), length)

    factor = options.velocity_factor
    if factor is not None and not roles.velocities:
        raise BispolesError(
            f"{name} has no velocities under a known name; name them with --velocities, or drop "
            "velocity_factor."
        )
    if isinstance(factor, str):
        if content.epoch is None:
            raise BispolesError(
                f"{name} has no snapshot's header; give velocity_factor as a number."
            )
        if not (factor := content.epoch.velocity_factor(length)):
            raise BispolesError(
                "velocity_factor 'header' needs a length_unit of Mpc/h or kpc/h, and the scale "
                f"factor and cosmology in {name}; give the unit, or (1 + z) / H(z) as a number."
            )
    keywords = field_keywords(name, content, options, CATALOGUE_OPTIONS)
    keywords["record"] |= {
        "positions": list(roles.positions),
        "velocities": list(dict.fromkeys(filter(None, roles.velocities))),
        "weights": list(roles.weights),
        "unused": columns.unused_weights(table, roles.weights),
    }
    return Catalogue(
        **keywords,
        box_size=content.box_size and tuple(side * scale for side in content.box_size),
        length_unit=options.length_unit or (length.name if length else None),
        points=columns.to_points(table, roles, content.scales),
        n_grid=check_shape(n_grid),
        assignment=options.assignment or "pcs",
        interlace=options.interlace is not False,
        shot_noise=options.shot_noise is not False,
        position_scale=scale,
        velocity_factor=factor,
        velocity_columns=roles.velocities,
    )
