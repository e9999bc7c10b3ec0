"""The commands and their flags."""

import argparse
import re
import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Protocol

from bispoles.cli import commands
from bispoles.core import flags
from bispoles.core.settings import options
from bispoles.core.version import __version__

KINDS = ("multipoles", "survey", "cuts", "redshift")


class Commands(Protocol):
    """What `add_subparsers` returns, which argparse does not name."""

    def add_parser(self, name: str, **options: Any) -> argparse.ArgumentParser: ...


def main(argv: Sequence[str] | None = None) -> None:
    words = sys.argv[1:] if argv is None else argv
    # argparse takes a number such as -1e6, a distant observer's, for a flag.
    plain = [
        f"{Decimal(w):f}" if re.fullmatch(r"-\d+\.?\d*[eE][-+]?\d\d?", w) else w for w in words
    ]
    parsed = make_parser().parse_args(_with_axes_joined(plain))
    remedy = flags.SET_A_BUDGET if "memory_gb" in parsed else "use a larger machine, or fewer bins"
    flags.run(lambda: parsed.command(parsed), remedy)


def _with_axes_joined(words: list[str]) -> list[str]:
    """--los x y z as --los xyz. A flag of several words would swallow a file that follows it."""
    joined: list[str] = []
    for word in words:
        if joined[-2:-1] == ["--los"] and word.lower() in ("x", "y", "z"):
            joined[-1] = "".join(sorted((joined[-1] + word).lower()))
        else:
            joined.append(word)
    return joined


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bispoles", description="Angular multipoles of the redshift-space bispectrum."
    )
    parser.add_argument("--version", action="version", version=f"bispoles {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_measure(subparsers)
    _add_plot(subparsers)
    _add_export(subparsers)
    _add_window(subparsers)
    _add_simulate(subparsers)
    _add_fit(subparsers)
    _add_stack(subparsers)
    _add_combine(subparsers)
    _add_init(subparsers)
    return parser


def _add_measure(subparsers: Commands) -> None:
    measure = subparsers.add_parser("measure", help="measure a grid or a catalogue")
    measure.set_defaults(command=commands.measure)
    measure.add_argument(
        "fields",
        nargs="+",
        metavar="FIELD",
        help="a grid or a catalogue: NumPy, HDF5, FITS, Parquet, text, Gadget, ...; three of "
        "them, on the sides k1 >= k2 >= k3, give a cross-bispectrum",
    )
    measure.add_argument("-o", "--output", metavar="OUT", help="OUT.h5 or OUT.csv")
    several = measure.add_mutually_exclusive_group()
    several.add_argument("--join", action="store_true", help="the files are one catalogue")
    several.add_argument(
        "--splits", action="store_true", help="the grids are one field, with independent noise"
    )
    measure.add_argument("--dry-run", action="store_true", help="print cells, memory and time")
    measure.add_argument(
        "-q", "--quiet", action="store_true", help="print only warnings and errors"
    )
    measure.add_argument(
        "--cells", metavar="FILE", help="also write every cell's k_perp, k_par and B, as HDF5"
    )
    flags.add_settings(measure)
    flags.add_resources(measure)
    flags.add_reading(measure)


def _add_plot(subparsers: Commands) -> None:
    plot = subparsers.add_parser("plot", help="draw a result or a window, or compare results")
    plot.set_defaults(command=commands.plot)
    plot.add_argument(
        "results", nargs="+", metavar="RESULT", help="a .h5 or .csv result; several are compared"
    )
    plot.add_argument("--labels", nargs="+", metavar="TEXT", help="one for each that is compared")
    against = plot.add_mutually_exclusive_group()
    for mode, words in {"ratio": "over", "difference": "less"}.items():
        against.add_argument(
            f"--{mode}",
            dest="mode",
            action="store_const",
            const=mode,
            help=f"show each {words} the first (default: the ratio where that is far from 0)",
        )
    plot.add_argument("-o", "--output", metavar="OUT", help=".png (default), .pdf or .svg")
    plot.add_argument("--k1-bin", type=int, metavar="I", help="the bin to map (default: the last)")
    plot.add_argument("--ell", type=int, nargs="+", help="draw the maps and cuts of these ell")
    plot.add_argument("--unmixed", action="store_true", help="draw B_unmixed instead of B")
    plot.add_argument(
        "--kind",
        choices=KINDS,
        help="survey: footprint and n(z); cuts: P(k_perp, k_par); redshift: a light cone's chunks",
    )
    plot.add_argument(
        "--shape",
        nargs="+",
        metavar="S",
        help="against redshift: equilateral, squeezed, stretched, or MU T",
    )
    plot.add_argument("--chunk", type=int, metavar="I", help="draw this chunk of a light cone")
    plot.add_argument(
        "--model",
        metavar="FILE",
        help="draw it over the result: a second result, a .npy with a value for each row, or a "
        ".csv with a column B",
    )
    plot.add_argument("--window", metavar="WINDOW", help="for a survey's errors beside a model")


def _add_export(subparsers: Commands) -> None:
    export = subparsers.add_parser(
        "export", help="write a result or a window as text, or as files of lsstypes"
    )
    export.set_defaults(command=commands.export)
    export.add_argument("result", metavar="RESULT", help="a .h5 or .csv result")
    export.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="OUT.txt, or OUT.h5 for lsstypes (default: RESULT's name, with .txt)",
    )
    export.add_argument(
        "--covariance",
        choices=("gaussian", "sample", "banded", "analytic", "none"),
        help="which goes to OUT_covariance (default: the sample's if it is large enough)",
    )
    export.add_argument(
        "--power", action="store_true", default=None, help="a joint covariance, with P first"
    )
    export.add_argument("--window", metavar="WINDOW", help="for a survey's Gaussian covariance")
    export.add_argument(
        "--distinct",
        action=argparse.BooleanOptionalAction,
        help="whether a survey's shot noise is that of points, or of a field (default: points)",
    )
    export.add_argument("--layout", choices=("class-pt",), help="text as that likelihood reads it")
    export.add_argument(
        "--power-step",
        type=float,
        metavar="DK",
        help="of a window: the width of the bins in which it takes P (default: 0.001)",
    )
    export.add_argument(
        "--k-step", type=float, metavar="DK", help="likewise for B (default: half a shell)"
    )


def _add_window(subparsers: Commands) -> None:
    window = subparsers.add_parser("window", help="make the window matrices of a result")
    window.set_defaults(command=commands.window)
    window.add_argument("result", metavar="RESULT", help="a .h5 or .csv result")
    window.add_argument("-o", "--output", metavar="OUT", help="OUT.h5")
    window.add_argument("--dry-run", action="store_true", help="print memory and time")
    window.add_argument(
        "--precision",
        dest="error",
        type=float,
        metavar="X",
        help="the wanted error, in units of each bin's monopole (default: 0.003 to 0.01)",
    )
    window.add_argument(
        "--seed", dest="window_seed", type=int, default=0, metavar="N", help="default: 0"
    )
    _add_shard(window)
    flags.add_resources(window)
    flags.add_reading(window)


def _add_simulate(subparsers: Commands) -> None:
    simulate = subparsers.add_parser("simulate", help="make and measure mocks of a survey")
    simulate.set_defaults(command=commands.simulate)
    simulate.add_argument("result", metavar="RESULT", help="a survey's .h5 or .csv result")
    simulate.add_argument(
        "-o", "--output", metavar="OUT", help="OUT.h5; an interrupted run goes on where it stopped"
    )
    simulate.add_argument("--dry-run", action="store_true", help="print grids, memory and time")
    simulate.add_argument("-n", type=int, required=True, metavar="N", help="the number of mocks")
    simulate.add_argument(
        "--seed", dest="mocks_seed", type=int, default=0, metavar="N", help="default: 0"
    )
    simulate.add_argument(
        "--power-table",
        "--linear-power",
        dest="linear_power",
        metavar="PK",
        help="for mocks with gravity: a table of the linear P(k)",
    )
    _add_table_options(simulate)
    flags.add_groups(simulate, {"mocks with gravity": options.TRACER, "blur": options.BLUR})
    simulate.add_argument(
        "--radial-constraint",
        action="store_true",
        help="let the mocks' randoms take their redshifts from the galaxies",
    )
    simulate.add_argument(
        "--full-resolution",
        action="store_true",
        help="fill the survey's whole box, with a finer lattice; up to ten times slower",
    )
    _add_shard(simulate)
    simulate.add_argument("--threads", type=int, metavar="N", help="default: every core")
    flags.add_reading(simulate)


def _add_fit(subparsers: Commands) -> None:
    fit = subparsers.add_parser("fit", help="fit the cosmology or the growth rate, and the biases")
    fit.set_defaults(command=commands.fit)
    fit.add_argument(
        "result",
        metavar="DATA",
        help="an .h5 result, whose mocks are each fitted too; another code's table; or a .yaml "
        "file of samples to fit jointly",
    )
    fit.add_argument("-o", "--output", required=True, metavar="OUT", help="a folder")
    fit.add_argument("--window", metavar="W", help="a survey's, from `bispoles window`")
    fit.add_argument(
        "--covariance",
        metavar="MOCKS|KIND",
        help="a file of mocks or of a matrix, or gaussian, analytic, sample or banded",
    )
    fit.add_argument(
        "--covariance-mocks",
        type=int,
        metavar="N",
        help="a matrix is the sample covariance of so many",
    )
    fit.add_argument(
        "--power-table",
        metavar="PK",
        help="the linear P(k) at the sample's redshift; without it, the cosmology is fitted",
    )
    fit.add_argument(
        "--redshift", type=float, metavar="Z", help="for the cosmology; default: a survey's own"
    )
    fit.add_argument(
        "--quick-path", metavar="FILE", help="an .h5 file that keeps the set-up for the next fit"
    )
    for flag, statistic in {"--power-edges": "P", "--k-edges": "B"}.items():
        words = f"the shells of {statistic} in another code's table"
        fit.add_argument(flag, type=float, nargs="+", metavar="K", help=words)
    _add_table_options(fit)
    fit.add_argument("--seed", type=int, default=0, metavar="N", help="of the chain; default: 0")
    flags.add_groups(fit, {"the fit": options.FIT, "blur": options.BLUR})


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    units = [options.OPTIONS[name] for name in ("power_table_unit", "little_h")]
    flags.add_groups(parser, {"a power table that is not in h/Mpc": units})
    flags.add_groups(parser, {"for f_NL with a power table": options.POTENTIAL})


def _add_shard(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shard",
        type=int,
        nargs=2,
        default=(0, 1),
        metavar=("I", "N"),
        help="do part I of N, from 0",
    )


def _add_stack(subparsers: Commands) -> None:
    stack = subparsers.add_parser(
        "stack", help="make one result of many realizations, with their sample covariance"
    )
    stack.set_defaults(command=commands.stack)
    stack.add_argument("results", nargs="+", metavar="RESULT", help="one for each realization")
    stack.add_argument("-o", "--output", required=True, metavar="OUT", help="OUT.h5")


def _add_combine(subparsers: Commands) -> None:
    combine = subparsers.add_parser(
        "combine",
        help="average the results or windows of a survey's caps, or join a window's shards",
    )
    combine.set_defaults(command=commands.combine)
    combine.add_argument("results", nargs="+", metavar="RESULT", help="one for each region")
    combine.add_argument("-o", "--output", required=True, metavar="OUT", help="OUT.h5 or OUT.csv")


def _add_init(subparsers: Commands) -> None:
    init = subparsers.add_parser("init", help="write the workflow, configs and profiles")
    init.set_defaults(command=commands.init)
    init.add_argument("directory", metavar="DIR", help="a new or empty folder")
