"""The flags that the workflow's scripts share, and how the Snakefile writes them."""

import argparse
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from bispoles import flags
from bispoles.errors import BispolesError
from bispoles.io.files import check_writable
from bispoles.readers.options import READ_OPTIONS
from bispoles.workflow.model import MODEL_KEYS


def script_parser(
    description: str | None, outputs: int | str | None = None, groups: Sequence[str] = ()
) -> argparse.ArgumentParser:
    """A parser with -o, and these groups of flags: settings, resources, reading or model."""
    parser = argparse.ArgumentParser(description=description)
    nargs: Any = outputs
    parser.add_argument("-o", "--output", type=_output, nargs=nargs, required=True, metavar="OUT")
    for group in groups:
        _GROUPS[group][0](parser)
    return parser


def keywords(parsed: argparse.Namespace, group: str) -> dict[str, Any]:
    """The flags of one group that were set, as keywords of the library."""
    return flags.given(parsed, _GROUPS[group][1])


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


_GROUPS = {
    "settings": (flags.add_settings, flags.SETTING_OPTIONS),
    "resources": (flags.add_resources, flags.RESOURCE_OPTIONS),
    "reading": (flags.add_reading, READ_OPTIONS),
    "model": (add_model, MODEL_KEYS),
}


def model_of(parsed: argparse.Namespace) -> dict[str, Any]:
    return flags.given(parsed, MODEL_KEYS)


def to_flags(options: dict[str, Any]) -> list[str]:
    """Keywords as command-line words. `--key=value` keeps a leading minus from being a flag."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if name in ("positions", "velocities", "weights", "randoms") and value:
            words += [f"{flag}={item}" for item in ([value] if isinstance(value, str) else value)]
        elif isinstance(value, list | tuple):
            words += [flag, *map(_word, value)]
        elif value is True:
            words.append(flag)
        elif value is False:
            words += ["--no-interlace"] * (name == "interlace")
        elif value is not None:
            words.append(f"{flag}={value}")
    return words


def _word(value: Any) -> str:
    """argparse takes -1e+20 for a flag, but not a negative number written out."""
    return f"{Decimal(repr(value)):f}" if isinstance(value, float) and value < 0 else str(value)
