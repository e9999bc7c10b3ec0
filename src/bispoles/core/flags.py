"""Command-line flags and error handling, shared by `bispoles` and the workflow's scripts."""

import argparse
import atexit
import gc
import signal
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bispoles.core import lazy
from bispoles.core.errors import BispolesError
from bispoles.core.settings import options
from bispoles.core.settings.option import Option

SETTING_OPTIONS = options.names_of(options.BINS + options.CUTS)
RESOURCE_OPTIONS = options.names_of(options.RESOURCES)
SET_A_BUDGET = "set a budget that fits, with --memory-gb"


def add_groups(parser: argparse.ArgumentParser, groups: Mapping[str, list[Option]]) -> None:
    for title, members in groups.items():
        group = parser.add_argument_group(title)
        for option in members:
            _add(group, option)


add_settings = partial(add_groups, groups=options.SETTING_GROUPS)
add_resources = partial(add_groups, groups={"resources": options.RESOURCES})
add_reading = partial(add_groups, groups=options.READING_GROUPS)


def _add(group: Any, option: Option) -> None:
    """A flag that is left out gives None."""
    common = {"dest": option.name, "default": None, "help": option.help.replace("%", "%%")}
    if option.negatable:
        group = group.add_mutually_exclusive_group()
    if option.kind is not bool:
        group.add_argument(option.flag, **common, **_values(option))
    elif not option.negatable:
        group.add_argument(option.flag, action="store_true", **common)
    if option.negatable:
        common["help"] = f"Turn off {option.name}. {option.help if option.kind is bool else ''}"
        group.add_argument(option.negative_flag, action="store_false", **common)


def _values(option: Option) -> dict[str, Any]:
    """How argparse reads the words that follow a flag."""

    def parse(word: str) -> Any:
        matching = [choice for choice in option.choices if choice.lower() == word.lower()]
        return matching[0] if matching else option.kind(word)

    parse.__name__ = option.kind.__name__  # argparse quotes it in errors
    values: dict[str, Any] = {"type": parse}
    if option.kind is str and option.choices:
        values["choices"] = option.choices
    else:
        values["metavar"] = {int: "N", float: "X", str: "NAME"}[option.kind]
    if option.count is not None:
        fewest, most = option.count
        values["nargs"] = fewest if fewest == most else "+"
        values["action"] = "extend" if option.kind is str else "store"
    return values


def given(arguments: argparse.Namespace, *groups: tuple[str, ...]) -> dict[str, Any]:
    """The flags of these groups that the user set, as keywords of the library."""
    values = {name: getattr(arguments, name) for group in groups for name in group}
    return {name: value for name, value in values.items() if value is not None}


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return given(arguments, options.names_of(options.READING))


def run(main: Callable[[], None], remedy: str = SET_A_BUDGET) -> None:
    """Run a command so that bad input, a full memory or an interrupt ends in one clear line."""
    # As an exception, a scheduler's SIGTERM lets unfinished files be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Numba and pandas make millions of objects that live to the end; searching those for cycles,
    # while they load and again at exit, would take a third of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        with lazy.hidden("scipy.fftpack"):  # pyFFTW would load much of SciPy to imitate it
            main()
    except BispolesError as error:
        sys.exit(f"bispoles: error: {error}")
    except MemoryError:
        sys.exit(f"bispoles: error: Out of memory; {remedy}.")
    except KeyboardInterrupt:
        print("bispoles: interrupted; no file is half written.", file=sys.stderr)
        sys.exit(130)
