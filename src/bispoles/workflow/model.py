"""The test field's parameters, which the simulation and the prediction share."""

from typing import Any

from bispoles.errors import BispolesError
from bispoles.fields.power_models import PowerLaw, PowerSpectrum, PowerTable, grid_k_range

MODEL_KEYS = (
    "f_ng", "beta1", "power_index", "power_amplitude",
    "power_table", "power_table_unit", "length_unit", "little_h",
)  # fmt: skip


def power_spectrum(model: dict[str, Any], shape: Any, box_size: Any) -> PowerSpectrum:
    """The model's P(k), checked to cover the grid."""
    if not model.get("power_table"):
        return PowerLaw(model["power_index"], model["power_amplitude"])
    if not model.get("power_table_unit") or not model.get("length_unit"):
        raise BispolesError(
            "A power spectrum table needs its units stated; set power_table_unit to h/Mpc or "
            "1/Mpc, and length_unit to Mpc/h or Mpc."
        )
    from bispoles.readers.power_table import read_power_table

    table: PowerTable = read_power_table(
        model["power_table"], model["power_table_unit"], model["length_unit"], model.get("little_h")
    )
    table.require(*grid_k_range(shape, box_size))
    return table
