"""The flags that the workflow's scripts share, and how the Snakefile writes them."""

import argparse
from pathlib import Path
from typing import Any

from bispoles import arguments
from bispoles.errors import BispolesError
from bispoles.io.files import check_writable
from bispoles.io.power_table import read_power_table
from bispoles.spectra import PowerLaw, PowerSpectrum, PowerTable, grid_k_range

MODEL_KEYS = (
    "f_ng", "beta1", "power_index", "power_amplitude",
    "power_table", "power_table_unit", "length_unit", "little_h",
)  # fmt: skip


def script_parser(
    description: str | None, outputs: int | str | None = None
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    nargs: Any = outputs
    parser.add_argument("-o", "--output", type=_output, nargs=nargs, required=True, metavar="OUT")
    return parser


def _output(text: str) -> Path:
    try:
        check_writable(text)
    except BispolesError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the local quadratic field").add_argument
    add("--f-ng", type=float, default=0.5, help="default: 0.5")
    add("--beta1", type=float, default=1.0, help="default: 1")
    add("--power-index", type=float, default=-2.0, help="n in P = A k^n (default: -2)")
    add("--power-amplitude", type=float, default=1.0, help="A (default: 1)")
    add("--power-table", metavar="FILE", help="a CLASS or CAMB table instead of the power law")
    add("--power-table-unit", help="the unit of its k: h/Mpc or 1/Mpc")
    add("--length-unit", help="the unit of the box: Mpc/h or Mpc")
    add("--little-h", type=float, help="H0 / 100, to convert between the two")


def model_of(parsed: argparse.Namespace) -> dict[str, Any]:
    return arguments.given(parsed, MODEL_KEYS)


def power_spectrum(model: dict[str, Any], shape: Any, box_size: Any) -> PowerSpectrum:
    """The model's P(k), checked to cover the grid."""
    if not model.get("power_table"):
        return PowerLaw(model["power_index"], model["power_amplitude"])
    if not model.get("power_table_unit") or not model.get("length_unit"):
        raise BispolesError(
            "A power spectrum table needs its units stated; set power_table_unit to h/Mpc or "
            "1/Mpc, and length_unit to Mpc/h or Mpc."
        )
    table: PowerTable = read_power_table(
        model["power_table"], model["power_table_unit"], model["length_unit"], model.get("little_h")
    )
    table.require(*grid_k_range(shape, box_size))
    return table


def to_flags(options: dict[str, Any]) -> list[str]:
    """Keywords as command-line words. `--key=value` keeps a leading minus from being a flag."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, list | tuple):
            words += [flag, *map(str, value)]
        elif value is True:
            words.append(flag)
        elif value is False:
            words += ["--no-interlace"] * (name == "interlace")
        elif value is not None:
            words.append(f"{flag}={value}")
    return words
