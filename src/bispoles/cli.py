"""The `bispoles` command. Heavy modules are imported only by the command that needs them."""

import argparse
import os
import re
import shlex
import sys
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from bispoles import flags
from bispoles.errors import BispolesError
from bispoles.io.files import refuse_overwrite
from bispoles.version import __version__

KINDS = ("multipoles", "survey", "cuts", "redshift")
PLOT_OPTIONS = ("k1_bin", "ell", "unmixed", "kind", "shape", "chunk")


def main(argv: Sequence[str] | None = None) -> None:
    words = sys.argv[1:] if argv is None else argv
    # argparse takes a number such as -1e6, a distant observer's, for a flag.
    plain = [
        f"{Decimal(w):f}" if re.fullmatch(r"-\d+\.?\d*[eE][-+]?\d\d?", w) else w for w in words
    ]
    parsed = make_parser().parse_args(plain)
    flags.run(lambda: parsed.command(parsed))


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bispoles", description="Angular multipoles of the redshift-space bispectrum."
    )
    parser.add_argument("--version", action="version", version=f"bispoles {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    measure = commands.add_parser("measure", help="measure a grid or a catalogue")
    measure.set_defaults(command=_measure)
    measure.add_argument(
        "fields",
        nargs="+",
        metavar="FIELD",
        help="a grid or a catalogue: NumPy, HDF5, FITS, Parquet, text, Gadget, ...; three of "
        "them, on the sides k1 >= k2 >= k3, give a cross-bispectrum",
    )
    measure.add_argument("-o", "--output", metavar="OUT", help="OUT.h5 or OUT.csv")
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

    plot = commands.add_parser("plot", help="draw a result or a window")
    plot.set_defaults(command=_plot)
    plot.add_argument("result", metavar="RESULT", help="a .h5 or .csv result")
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

    export = commands.add_parser(
        "export", help="write a result or a window as text, or as files of lsstypes"
    )
    export.set_defaults(command=_export)
    export.add_argument("result", metavar="RESULT", help="a .h5 or .csv result")
    export.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="OUT.txt, or OUT.h5 for lsstypes (default: RESULT's name, with .txt)",
    )
    export.add_argument(
        "--covariance",
        choices=("gaussian", "sample", "analytic", "none"),
        help="which goes to OUT_covariance (default: the sample's if it is large enough)",
    )
    export.add_argument("--power", action="store_true", help="a joint covariance, with P first")
    export.add_argument("--window", metavar="WINDOW", help="for a survey's Gaussian covariance")

    window = commands.add_parser("window", help="make the window matrices of a result")
    window.set_defaults(command=_window)
    window.add_argument("result", metavar="RESULT", help="a .h5 or .csv result")
    window.add_argument("-o", "--output", required=True, metavar="OUT", help="OUT.h5")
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
    window.add_argument(
        "--shard",
        type=int,
        nargs=2,
        default=(0, 1),
        metavar=("I", "N"),
        help="do part I of N, from 0",
    )
    window.add_argument("--threads", type=int, metavar="N", help="default: every core")
    flags.add_reading(window)

    combine = commands.add_parser(
        "combine",
        help="average the results or windows of a survey's caps, or join a window's shards",
    )
    combine.set_defaults(command=_combine)
    combine.add_argument("results", nargs="+", metavar="RESULT", help="one for each region")
    combine.add_argument("-o", "--output", required=True, metavar="OUT", help="OUT.h5 or OUT.csv")

    init = commands.add_parser("init", help="write the workflow, configs and profiles")
    init.set_defaults(command=_init)
    init.add_argument("directory", metavar="DIR", help="a new or empty folder")
    return parser


def _are_one_field(parsed: argparse.Namespace) -> bool:
    """A shell's glob may name all the parts of one snapshot."""
    if len(parsed.fields) in (1, 3):
        return len(parsed.fields) == 1
    from bispoles.readers.options import ReadOptions
    from bispoles.workflow.inputs import find_inputs

    options = ReadOptions(**flags.read_options(parsed))
    return all(map(os.path.isfile, parsed.fields)) and len(find_inputs(parsed.fields, options)) == 1


def _measure(parsed: argparse.Namespace) -> None:
    if parsed.output is None and not parsed.dry_run:
        raise BispolesError("No output was named; add -o OUT.h5 or -o OUT.csv.")
    from bispoles.estimator import DryEstimator, Estimator, prepare
    from bispoles.results.files import check_output

    if parsed.output is not None:
        refuse_overwrite(parsed.output, [*parsed.fields, *(parsed.randoms or ())])
        check_output(parsed.output)
        if parsed.cells and os.path.realpath(parsed.cells) == os.path.realpath(parsed.output):
            raise BispolesError("The cells and the result need a file each; choose another name.")
    options = flags.given(parsed, flags.SETTING_OPTIONS, flags.RESOURCE_OPTIONS, ("quiet",))
    sides = parsed.fields[:1] * 3 if _are_one_field(parsed) else parsed.fields
    kind = DryEstimator if parsed.dry_run else Estimator
    estimator, fields = prepare(sides, parsed.box_size, options | flags.read_options(parsed), kind)
    if parsed.output is not None:
        refuse_overwrite(parsed.output, [str(part) for field in fields for part in field.parts])
    if parsed.dry_run:
        print(estimator.dry_run(*fields, cells=parsed.cells))
    else:
        estimator.measure_cross(fields, cells=parsed.cells).save(parsed.output)


def _plot(parsed: argparse.Namespace) -> None:
    from bispoles.plots.choice import check_kinds
    from bispoles.plots.style import check_figure_path, save_figure
    from bispoles.results.result import Result
    from bispoles.stored import load

    output = parsed.output or os.path.splitext(parsed.result)[0] + ".png"
    refuse_overwrite(output, [parsed.result])
    result = load(parsed.result)
    check_figure_path(output)
    chosen = {name: getattr(parsed, name) for name in PLOT_OPTIONS}
    if not isinstance(result, Result):
        if any(value is not None and value is not False for value in chosen.values()):
            raise BispolesError("A window has only one figure; drop the other options.")
        save_figure(result.plot(), output)
        return
    figures = {output: chosen}
    if parsed.output is None and parsed.kind is None:  # a result's check figures come with it
        stem = os.path.splitext(output)[0]
        figures |= {f"{stem}_{kind}.png": {"kind": kind} for kind in check_kinds(result)}
    for path, options in figures.items():
        save_figure(result.plot(**options), path)
        if parsed.output is None:
            print(f"Wrote {path}")


def _export(parsed: argparse.Namespace) -> None:
    from bispoles.results.export import beside
    from bispoles.results.result import Result
    from bispoles.stored import load

    stored, stem = load(parsed.result), os.path.splitext(parsed.result)[0]
    is_result = isinstance(stored, Result)
    output = parsed.output or stem + (".txt" if is_result else "_lsstypes.h5")
    for path in (output, beside(output, "power"), beside(output, "covariance")):
        refuse_overwrite(path, [parsed.result, *filter(None, [parsed.window])])
    if (parsed.covariance or parsed.power or parsed.window) and not is_result:
        raise BispolesError("A window has no covariance; export the result for that.")
    if is_result:
        from bispoles.windows.window import load_window

        window = parsed.window and load_window(parsed.window)
        written = stored.export(output, parsed.covariance, power=parsed.power, window=window)
    else:
        written = stored.export(output)
    print("Wrote", " and ".join(map(str, written)))


def _window(parsed: argparse.Namespace) -> None:
    from bispoles.results.result import load_result
    from bispoles.windows.files import check_output
    from bispoles.windows.window import Window

    refuse_overwrite(parsed.output, [parsed.result, *(parsed.randoms or ())])
    check_output(Path(parsed.output))
    options = {"precision": parsed.error, "seed": parsed.window_seed, "shard": parsed.shard}
    window = Window(
        load_result(parsed.result), threads=parsed.threads, **options, **flags.read_options(parsed)
    )
    window.save(parsed.output)
    if parsed.shard[1] == 1:
        print(
            f"The Monte Carlo error is {(window.error**2).mean() ** 0.5:.2%} of the "
            "monopole, as an rms."
        )


def _combine(parsed: argparse.Namespace) -> None:
    from bispoles.stored import combine

    refuse_overwrite(parsed.output, parsed.results)
    combine(parsed.results).save(parsed.output)


def _init(parsed: argparse.Namespace) -> None:
    from bispoles.workflow.template import write_template

    write_template(Path(parsed.directory))
    folder = shlex.quote(parsed.directory)
    print(f"Next: cd {folder} && snakemake --cores all --configfile config/quick.yaml")
