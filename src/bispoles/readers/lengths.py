"""Brings the unit that a file states, and the one that the user names, into agreement."""

import math
from typing import Any

import numpy as np

from bispoles.errors import BispolesError
from bispoles.io.messages import log
from bispoles.readers.options import ReadOptions
from bispoles.readers.units import Length, parse_length


def reconcile(
    stated: Length | None, little_h: float | None, options: ReadOptions, name: str
) -> tuple[float, Length | None]:
    """What multiplies a catalogue's positions, and the unit that they then have."""
    scale, wanted = options.position_scale, parse_length(options.length_unit)
    if stated is None or (options.length_unit and not wanted):
        return scale or 1.0, wanted
    if wanted is None:
        return scale or 1.0, Length(stated.mpc / (scale or 1.0), stated.over_h)
    needed, unit = stated.per(wanted, little_h), stated.name or f"{stated.mpc:.4g} Mpc"
    if needed is None:
        if scale is None:
            log.warning(
                "%s states lengths in %s, not %s, and no h to convert them; h is left out, "
                "so give position_scale if it should not be.", name, unit, wanted.name,
            )  # fmt: skip
        return scale or stated.mpc / wanted.mpc, wanted
    if scale is None and needed != 1:
        log.warning("%s states lengths in %s; they are converted to %s.", name, unit, wanted.name)
    elif scale and not math.isclose(scale, needed, rel_tol=1e-3):
        log.warning(
            "%s states lengths in %s, so %s needs a position_scale of %g; using %g as asked.",
            name, unit, wanted.name, needed, scale,
        )  # fmt: skip
    return scale or needed, wanted


def plain_box(box_size: Any, length_unit: str | None) -> tuple[Any, str | None]:
    """A box that carries an astropy unit, as numbers in `length_unit` or else in its own unit."""
    sides = box_size if isinstance(box_size, list | tuple) else [box_size]
    if not sides or not all(hasattr(side, "unit") for side in sides):
        return box_size, length_unit
    length_unit = length_unit or getattr(parse_length(sides[0].unit), "name", None)
    values = []
    for side in sides:
        stated, wanted = parse_length(side.unit), parse_length(length_unit)
        if not (factor := stated and wanted and stated.per(wanted, None)):
            raise BispolesError(
                f"box_size is in {side.unit}, which cannot be turned into "
                f"{length_unit or 'Mpc or Mpc/h'}; give plain numbers, and name their length_unit."
            )
        values += (np.ravel(side.value) * factor).tolist()
    return values, length_unit
