"""Power spectrum tables, as CLASS and CAMB write them."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.io.text_table import TextTable
from bispoles.core.settings.checks import one_of
from bispoles.core.settings.options import OPTIONS
from bispoles.theory.power_header import PowerHeader
from bispoles.theory.power_models import PowerLaw, PowerSpectrum, PowerTable, grid_k_range

LENGTH_OF = {"h/Mpc": "Mpc/h", "1/Mpc": "Mpc"}
MAX_BYTES = 100e6
SAME_EPOCH = 0.03  # in ln(1 + z), over which structure grows by 2 to 3%


def read_power_table(
    path: str | Path, k_unit: str, length_unit: str, little_h: float | None = None
) -> PowerTable:
    """P(k) from a table, interpolated in ln k and ln P.

    Parameters
    ----------
    path : str or path
        Two columns, k and P, as CLASS and CAMB write them.
    k_unit : {"h/Mpc", "1/Mpc"}
        The unit of the table's k. Its P is in the matching volume.
    length_unit : {"Mpc/h", "Mpc"}
        The unit in which to give k and P back.
    little_h : float, optional
        H0 / 100, needed only to convert between the two.

    Returns
    -------
    callable
        P(k). It refuses a k outside the table.

    Examples
    --------
    >>> power = read_power_table("pk.dat", "h/Mpc", "Mpc/h")  # doctest: +SKIP
    """
    one_of("power_table_unit", k_unit, tuple(LENGTH_OF))
    one_of("With a power spectrum table, length_unit", length_unit, tuple(LENGTH_OF.values()))
    table = TextTable(Path(path), min_columns=2)
    if table.path.stat().st_size > MAX_BYTES:
        raise BispolesError(f"{path} is larger than 100 MB; give a table of k and P(k).")
    header = PowerHeader(table)
    columns = header.columns() if table.first_row else []
    stated = header.k_unit()
    if stated not in (None, k_unit):
        raise BispolesError(
            f"The header of {path} gives k in {stated}, not in {k_unit}; set power_table_unit to "
            "that, with little_h to convert it. In Python, theory.read_power_table takes both."
        )
    values = list(table.chunks(columns, len(table.first_row))) if columns else []
    k, power = np.concatenate([np.empty((0, 2)), *values]).T
    power = power[k != 0]
    k = k[k != 0]
    if len(k) < 2:
        raise BispolesError(f"{path} has fewer than two rows of numbers; give columns k and P(k).")
    if len(bad := np.flatnonzero(~((k > 0) & (power > 0) & np.isfinite(k) & np.isfinite(power)))):
        raise BispolesError(
            f"{path} has k = {k[bad[0]]:g}, P = {power[bad[0]]:g}; every k and P must be "
            "positive and finite (not logarithms), so mend or remove that row."
        )
    k, power = np.unique([k, power], axis=1)
    if len(twice := k[1:][np.diff(k) == 0]):
        raise BispolesError(f"{path} has two values of P at k = {twice[0]:g}; keep one spectrum.")

    if LENGTH_OF[k_unit] != length_unit:
        if little_h is None:
            raise BispolesError(
                f"{path} has k in {k_unit}, and lengths are needed in {length_unit}; give little_h "
                "to convert the table."
            )
        little_h = OPTIONS["little_h"].checked(little_h)
        factor = little_h if k_unit == "h/Mpc" else 1 / little_h
        k = k * factor
        power = power / factor**3
    warning = None
    word = header.not_linear(columns[1])
    if word:
        warning = (
            f'The header of {path} says "{word}", but fits and gravity take it for the linear '
            "spectrum of matter, wiggles included; for those, give that spectrum."
        )
        log.warning("%s", warning)
    name = f"{path} (lengths in {length_unit})"
    return PowerTable(k, power, name, length_unit, Path(path), header.redshifts(), warning)


def warn_of_redshift(linear_power: object, redshift: float) -> None:
    """Compare the redshift that a table states with a sample's, which is NaN if it is unknown."""
    if not isinstance(linear_power, PowerTable) or not linear_power.redshifts:
        return
    nearest = min(linear_power.redshifts, key=lambda stated: abs(stated - redshift))
    if abs(math.log((1 + nearest) / (1 + redshift))) > SAME_EPOCH:
        log.warning(
            "%s is for the redshift %.3g, and the sample lies at %.3g. Its amplitude is then not "
            "the sample's, which moves f and b1; give the table at z = %.3g.",
            linear_power.path,
            nearest,
            redshift,
            redshift,
        )


def linear_spectrum(source: object, length_unit: str | None) -> PowerSpectrum:
    """A user's function P(k), or the path of a table in h/Mpc, for lengths in this unit."""
    if isinstance(source, str | os.PathLike):
        source = read_power_table(Path(source), "h/Mpc", "Mpc/h")
    if not callable(source):
        raise BispolesError("The linear power is no function; give P(k), or the path of a table.")
    own_unit = getattr(source, "length_unit", None)
    if own_unit and length_unit and own_unit != length_unit:
        raise BispolesError(
            f"The linear power has lengths in {own_unit}, and they must be in {length_unit}; "
            "convert it with theory.read_power_table."
        )
    return source


def power_spectrum(model: dict[str, Any], shape: Any, box_size: Any) -> PowerSpectrum:
    """The P(k) that a config names, checked to cover the grid."""
    if not model.get("power_table"):
        return PowerLaw(model["power_index"], model["power_amplitude"])
    if not model.get("power_table_unit") or not model.get("length_unit"):
        raise BispolesError(
            "A power spectrum table needs its units stated; set power_table_unit to h/Mpc or "
            "1/Mpc, and length_unit to Mpc/h or Mpc."
        )

    table = read_power_table(
        model["power_table"], model["power_table_unit"], model["length_unit"], model.get("little_h")
    )
    table.require(*grid_k_range(shape, box_size))
    return table
