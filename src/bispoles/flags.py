"""Command-line flags and error handling, shared by `bispoles` and the workflow's scripts."""

import argparse
import atexit
import gc
import signal
import sys
from collections.abc import Callable
from typing import Any

from bispoles import lazy
from bispoles.errors import BispolesError
from bispoles.fields.windows import TAPERS, WINDOWS
from bispoles.readers.options import READ_OPTIONS

SETTING_OPTIONS = (
    "k1_edges", "shape_bins", "lmax", "odd", "ring_edges", "cell_radii", "los", "precision",
    "binning", "k_edges", "mmax", "observer",
    "wedge", "k_par_min", "k_par_max", "k_perp_min", "k_perp_max", "redshift",
)  # fmt: skip
RESOURCE_OPTIONS = ("threads", "memory_gb")


def add_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to measure").add_argument
    add("--box-size", type=float, nargs="+", metavar="L", help="one length, or Lx Ly Lz")
    add(
        "--binning",
        choices=("shapes", "shells"),
        help="the paper's (k1, mu, t), which is the default, or (k1, k2, k3)",
    )
    add("--k-edges", type=float, nargs="+", metavar="K", help="shells (default: about 20 equal)")
    add("--mmax", type=int, metavar="M", help="shells: the highest m (default: every m)")
    add(
        "--observer",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="shells: the line of sight points from here",
    )
    add("--k1-edges", type=float, nargs="+", metavar="K", help="default: 10 log bins, all k1")
    add(
        "--shape-bins",
        type=int,
        nargs="+",
        metavar="N",
        help="bins of mu and t: one number, or one for each even ell (default: 12 12 8 6)",
    )
    add("--lmax", type=int, help="the highest multipole (default: 6, or 4 for shells)")
    add("--odd", action="store_true", default=None, help="measure odd ell too")
    add(
        "--ring-edges",
        type=float,
        nargs="+",
        metavar="R",
        help="in units of 2 pi / min(Lx, Ly) (default: the paper's)",
    )
    add("--cell-radii", choices=("triangles", "rings"), help="default: triangles")
    add("--los", choices=("x", "y", "z"), help="the line of sight (default: z, the last axis)")
    add("--precision", choices=("single", "double"), help="default: single")

    add = parser.add_argument_group("mode cuts, on all three sides").add_argument
    add(
        "--wedge",
        type=_number_or_word,
        metavar="C",
        help="keep |k_par| >= k_par_min + C k_perp; "
        "'horizon' takes C from --redshift and --omega-m",
    )
    for bound in ("par-min", "par-max", "perp-min", "perp-max"):
        add(f"--k-{bound}", type=float, metavar="K")
    add("--redshift", type=float, metavar="Z", help="for --wedge horizon")


def add_resources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add("--threads", type=int, metavar="N", help="default: every core")
    add("--memory-gb", type=float, metavar="GB", help="a budget, kept by working in blocks")


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("any input").add_argument
    add("--dataset", metavar="NAME", help="an array or group, a FITS HDU, or PartTypeN")
    add("--length-unit", metavar="UNIT", help="the box size's unit, such as Mpc/h")

    add = parser.add_argument_group("grids").add_argument
    add("--contrast", action="store_true", default=None, help="divide a density by its mean")
    add("--window", type=str.lower, choices=WINDOWS, help="remove this assignment window")
    add("--raw-shape", type=int, nargs=3, metavar="N", help="the shape of a raw binary file")
    add("--raw-dtype", metavar="TYPE", help="its number type, such as '<f4'")
    add("--raw-order", choices=("C", "F"), help="its memory order, or a cbin's (default: C)")

    add = parser.add_argument_group("light cones").add_argument
    add("--slices", type=int, nargs=2, metavar=("START", "STOP"), help="measure only these")
    add("--chunks", type=int, metavar="N", help="measure N equal runs of slices in turn")
    add("--taper", type=str.lower, choices=TAPERS, help="along the line of sight")

    group = parser.add_argument_group("catalogues")
    add = group.add_argument
    add("--n-grid", type=int, nargs="+", metavar="N", help="the grid: one side, or three")
    add("--assignment", type=str.lower, choices=WINDOWS, help="default: pcs")
    add(
        "--no-interlace",
        dest="interlace",
        action="store_false",
        default=None,
        help="assign to one grid instead of two",
    )
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="name each column, from x y z vx vy vz w; other names are skipped",
    )
    add(
        "--positions",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="one vector column, or three columns",
    )
    add(
        "--velocities",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="likewise, or the line of sight's column",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--weights",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="columns to multiply (default: w, or masses)",
    )
    add(
        "--no-weights",
        dest="weights",
        action="store_false",
        default=None,
        help="count points equally",
    )
    add = group.add_argument
    add(
        "--position-scale",
        type=float,
        metavar="S",
        help="multiply positions, and a snapshot's box, by S (0.001: kpc to Mpc)",
    )
    add(
        "--velocity-factor",
        type=_number_or_word,
        metavar="F",
        help="move points along the line of sight by F v, with F = (1 + z) / H(z); "
        "'header' takes F from a snapshot",
    )

    add = parser.add_argument_group("surveys").add_argument
    add(
        "--randoms",
        action="extend",
        nargs="+",
        metavar="FILE",
        help="makes FIELD a survey, in shells",
    )
    add(
        "--omega-m",
        type=float,
        metavar="OM",
        help="of flat LCDM, for distances, and --wedge horizon",
    )
    add("--z-range", type=float, nargs=2, metavar="Z", help="keep low <= Z < high")
    add("--fkp-p0", type=float, metavar="P0", help="make FKP weights 1 / (1 + NZ P0)")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def given(arguments: argparse.Namespace, *groups: tuple[str, ...]) -> dict[str, Any]:
    """The flags of these groups that the user set, as keywords of the library."""
    values = {name: getattr(arguments, name) for group in groups for name in group}
    return {name: value for name, value in values.items() if value is not None}


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return given(arguments, READ_OPTIONS)


def run(main: Callable[[], None]) -> None:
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
        sys.exit("bispoles: error: Out of memory; set a budget that fits, with --memory-gb.")
    except KeyboardInterrupt:
        print("bispoles: interrupted; no partial output was left.", file=sys.stderr)
        sys.exit(130)
