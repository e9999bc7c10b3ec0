"""Power spectrum tables, as CLASS and CAMB write them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.text_table import TextTable
from bispoles.core.settings.checks import one_of
from bispoles.theory.power_models import PowerLaw, PowerSpectrum, PowerTable, grid_k_range

LENGTH_OF = {"h/Mpc": "Mpc/h", "1/Mpc": "Mpc"}
_NOT_POWER = r"dimensionless|\bk\s*(\^|\*\*)\s*3|k³|(delta|δ)\s*\^?[2²]"
MAX_BYTES = 100e6
_UNIT_IN_HEADER = {"h/Mpc": r"h\s*/\s*mpc|\bk/h\b", "1/Mpc": r"1\s*/\s*mpc"}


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
    _check_unit(table, k_unit)
    values = list(table.chunks(_columns(table), len(table.first_row))) if table.first_row else []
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
                f"{path} has k in {k_unit}, but the box is in {length_unit}; set length_unit to "
                f"{LENGTH_OF[k_unit]}, or give little_h to convert the table."
            )
        factor = little_h if k_unit == "h/Mpc" else 1 / little_h
        k = k * factor
        power = power / factor**3
    return PowerTable(k, power, f"{path} (lengths in {length_unit})", length_unit)


def _check_unit(table: TextTable, k_unit: str) -> None:
    header = " ".join(table.preamble).lower()
    two_columns = len(table.first_row) == 2
    if "dimensionless primordial" in header or (two_columns and re.search(_NOT_POWER, header)):
        raise BispolesError(
            f"The header of {table.path} says that it holds a primordial or dimensionless "
            "spectrum; give the matter P(k), in a volume, such as CLASS's pk.dat."
        )
    stated = [unit for unit, pattern in _UNIT_IN_HEADER.items() if re.search(pattern, header)]
    if stated and k_unit not in stated:
        raise BispolesError(
            f"The header of {table.path} gives k in {stated[0]}; set power_table_unit to that."
        )


def _columns(table: TextTable) -> list[int]:
    """k and P: by name where a header has them, otherwise the only two columns."""
    for header, _ in table.headers():
        names = [re.sub(r"^\d+:", "", name).strip().lower() for name in header]
        k = [i for i, name in enumerate(names) if re.match(r"k(h|_\w+)?\b", name)]
        power = [i for i, name in enumerate(names) if re.match(r"(p|pk|power)(_\w+)?\b", name)]
        if len(k) == len(power) == 1 and len(names) == len(table.first_row):
            return [k[0], power[0]]
    filled = [i for i, field in enumerate(table.first_row) if field]
    if len(filled) != 2:
        raise BispolesError(
            f"{table.path} has {len(filled)} columns; keep just k and P(k), or name one column "
            "k and one P in a header line."
        )
    return filled


def linear_spectrum(source: Any, length_unit: str | None) -> PowerSpectrum:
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
