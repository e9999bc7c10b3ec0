"""The flags that the workflow's scripts share, and how the Snakefile writes them."""

import argparse
import itertools
import json
import sys
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from bispoles.core import flags
from bispoles.core.errors import BispolesError
from bispoles.core.io.files import check_writable, reading, refuse_overwrite
from bispoles.core.settings.option import Option
from bispoles.core.settings.options import FIT, MODEL, OPTIONS, names_of
from bispoles.inputs.readers.options import READ_OPTIONS

MODEL_KEYS = names_of(MODEL)


class _ScriptParser(argparse.ArgumentParser):
    """It takes flags from --settings, and refuses an output that another argument names too."""

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = list(sys.argv[1:] if args is None else args)
        finder = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        finder.add_argument("--settings")
        path = finder.parse_known_args(words)[0].settings
        if path is not None:
            with reading(path), open(path, encoding="utf-8") as file:
                stored = to_flags(json.load(file)["options"])
            # They come first, so that a flag overrides them. The last word ends a list of values.
            words = [*stored, f"--settings={path}", *words]
        parsed = super().parse_args(words, namespace)
        paths = {name: _paths(value) for name, value in vars(parsed).items()}
        for output in paths.pop("output"):
            refuse_overwrite(output, itertools.chain(*paths.values()))
        return parsed


def _paths(value: object) -> list[str | Path]:
    values = value if isinstance(value, list) else [value]
    return [item for item in values if isinstance(item, str | Path)]


def script_parser(
    description: str | None, outputs: int | str | None = None, groups: Sequence[str] = ()
) -> argparse.ArgumentParser:
    """A parser with -o, and these groups of flags: settings, resources, reading, model, fit."""
    parser = _ScriptParser(description=description)
    nargs: Any = outputs
    parser.add_argument("-o", "--output", type=_output, nargs=nargs, required=True, metavar="OUT")
    parser.add_argument("--settings", metavar="JSON", help="flags, as the rule settings wrote them")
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
    flags.add_groups(parser, {"the test field": MODEL})
    parser.set_defaults(**{option.name: option.default for option in MODEL})


_GROUPS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "settings": (flags.add_settings, flags.SETTING_OPTIONS),
    "resources": (flags.add_resources, flags.RESOURCE_OPTIONS),
    "reading": (flags.add_reading, READ_OPTIONS),
    "model": (add_model, MODEL_KEYS),
    "fit": (lambda parser: flags.add_groups(parser, {"the fit": FIT}), names_of(FIT)),
}


def model_of(parsed: argparse.Namespace) -> dict[str, Any]:
    return flags.given(parsed, MODEL_KEYS)


def to_flags(options: dict[str, Any]) -> list[str]:
    """Keywords as command-line words. `--key=value` keeps a leading minus from being a flag."""
    words = []
    for name, value in options.items():
        option = OPTIONS.get(name) or Option(name, object, "a key of the user's own")
        if value is True:
            words.append(option.flag)
        elif value is False:
            words += [option.negative_flag] if option.negatable else []
        elif isinstance(value, list | tuple) and option.kind is str:
            words += [f"{option.flag}={item}" for item in value]
        elif isinstance(value, list | tuple):
            words += [option.flag, *map(_word, value)]
        elif value is not None:
            words.append(f"{option.flag}={value}")
    return words


def _word(value: object) -> str:
    """argparse takes -1e+20 for a flag, but not a negative number written out."""
    return f"{Decimal(repr(value)):f}" if isinstance(value, float) and value < 0 else str(value)
