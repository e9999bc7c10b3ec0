"""What each command does. Heavy modules are imported only by the command that needs them."""

import argparse
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from bispoles.core import flags
from bispoles.core.errors import BispolesError
from bispoles.core.io.files import beside, refuse_overwrite
from bispoles.core.settings.options import BLUR, FIT, TRACER, is_set, names_of

if TYPE_CHECKING:
    from bispoles.theory.power_models import PowerTable

PLOT_OPTIONS = ("k1_bin", "ell", "unmixed", "kind", "shape", "chunk", "model", "window")


def _are_one_field(parsed: argparse.Namespace) -> bool:
    """A shell's glob may name all the parts of one snapshot."""
    if len(parsed.fields) in (1, 3):
        return len(parsed.fields) == 1
    from bispoles.inputs.readers.options import ReadOptions
    from bispoles.workflow.inputs import find_inputs

    options = ReadOptions(**flags.read_options(parsed))
    return all(map(os.path.isfile, parsed.fields)) and len(find_inputs(parsed.fields, options)) == 1


def _need_output(parsed: argparse.Namespace, example: str) -> None:
    if parsed.output is None and not parsed.dry_run:
        raise BispolesError(f"No output was named; add -o {example}.")


def measure(parsed: argparse.Namespace) -> None:
    _need_output(parsed, "OUT.h5 or -o OUT.csv")
    from bispoles.inputs.fields.field import three_sides
    from bispoles.public.estimator import NO_CELLS_OF_SPLITS, DryEstimator, Estimator, prepare
    from bispoles.results.files import check_output

    if parsed.output is not None:
        refuse_overwrite(parsed.output, [*parsed.fields, *(parsed.randoms or ())])
        check_output(parsed.output)
        if parsed.cells and os.path.realpath(parsed.cells) == os.path.realpath(parsed.output):
            raise BispolesError("The cells and the result need a file each; choose another name.")
    options = flags.given(parsed, flags.SETTING_OPTIONS, flags.RESOURCE_OPTIONS, ("quiet",))
    sides = parsed.fields
    if parsed.splits:
        if parsed.cells:
            raise BispolesError(NO_CELLS_OF_SPLITS)
    elif parsed.join:
        sides = [parsed.fields] * 3
    elif _are_one_field(parsed):
        sides = parsed.fields[:1] * 3
    else:
        sides = three_sides(sides)
    kind = DryEstimator if parsed.dry_run else Estimator
    estimator, fields = prepare(sides, parsed.box_size, options | flags.read_options(parsed), kind)
    if parsed.output is not None:
        refuse_overwrite(parsed.output, [str(part) for field in fields for part in field.parts])
    if parsed.dry_run and parsed.splits:
        print(estimator.dry_run(fields[0]))
        print(f"splits    take {len(fields) + 1} times that time")
    elif parsed.dry_run:
        print(estimator.dry_run(*fields, cells=parsed.cells))
    elif parsed.splits:
        estimator.measure_splits(fields).save(parsed.output)
    else:
        estimator.measure_cross(fields, cells=parsed.cells).save(parsed.output)


def _compare(parsed: argparse.Namespace) -> None:
    from bispoles.plots.comparison import compare
    from bispoles.plots.style import check_figure_path, save_figure

    for name in sorted(set(PLOT_OPTIONS) - {"ell", "k1_bin"}):
        if is_set(getattr(parsed, name)):
            raise BispolesError(f"--{name} draws one result; leave it out of a comparison.")
    output = parsed.output or "comparison.png"
    refuse_overwrite(output, parsed.results)
    check_figure_path(output)
    chosen = flags.given(parsed, ("labels", "ell", "k1_bin", "mode"))
    save_figure(compare(parsed.results, **chosen), output)
    if parsed.output is None:
        print(f"Wrote {output}")


def plot(parsed: argparse.Namespace) -> None:
    if len(parsed.results) > 1:
        _compare(parsed)
    elif parsed.labels or parsed.mode:
        raise BispolesError("Labels, ratios and differences compare results; name two or more.")
    else:
        _plot_one(parsed.results[0], parsed)


def _plot_one(path: str, parsed: argparse.Namespace) -> None:
    from bispoles.plots.choice import check_kinds
    from bispoles.plots.style import check_figure_path, save_figure
    from bispoles.public.result import Result
    from bispoles.public.stored import load

    output = parsed.output or os.path.splitext(path)[0] + ".png"
    refuse_overwrite(output, [path, *filter(None, [parsed.model, parsed.window])])
    result = load(path)
    check_figure_path(output)
    chosen = {name: getattr(parsed, name) for name in PLOT_OPTIONS}
    if not isinstance(result, Result):
        if any(value is not None and value is not False for value in chosen.values()):
            raise BispolesError("A window has only one figure; drop the other options.")
        save_figure(result.plot(), output)
        return
    if parsed.model:
        from bispoles.plots.overlay import read_model

        chosen["model"] = read_model(Path(parsed.model))
    figures = {output: chosen}
    if parsed.output is None and parsed.kind is None:  # a result's check figures come with it
        stem = os.path.splitext(output)[0]
        figures |= {f"{stem}_{kind}.png": {"kind": kind} for kind in check_kinds(result)}
    for name, options in figures.items():
        save_figure(result.plot(**options), name)
        if parsed.output is None:
            print(f"Wrote {name}")


def export(parsed: argparse.Namespace) -> None:
    from bispoles.public.result import Result
    from bispoles.public.stored import load

    stored = load(parsed.result)
    stem = os.path.splitext(parsed.result)[0]
    is_result = isinstance(stored, Result)
    output = parsed.output or stem + (".txt" if is_result else "_lsstypes.h5")
    for path in (output, beside(output, "power"), beside(output, "covariance")):
        refuse_overwrite(path, [parsed.result, *filter(None, [parsed.window])])
    of_result = flags.given(parsed, ("covariance", "power", "window", "distinct", "layout"))
    of_window = flags.given(parsed, ("power_step", "k_step"))
    if of_result and not is_result:
        raise BispolesError(
            "A window has no covariance and one layout; export the result for that."
        )
    if of_window and is_result:
        raise BispolesError("Only a window has bins of the theory; export that for its steps.")
    written = stored.export(output, **of_result, **of_window)
    print("Wrote", " and ".join(map(str, written)))


def window(parsed: argparse.Namespace) -> None:
    _need_output(parsed, "OUT.h5")
    from bispoles.public.result import load_result
    from bispoles.public.window import Window, dry_run
    from bispoles.response.windows.files import check_output

    if parsed.output is not None:
        refuse_overwrite(parsed.output, [parsed.result, *(parsed.randoms or ())])
        check_output(Path(parsed.output))
    options = {"precision": parsed.error, "shard": parsed.shard}
    options |= flags.given(parsed, flags.RESOURCE_OPTIONS)
    result = load_result(parsed.result)
    if parsed.dry_run:
        print(f"{dry_run(result, parsed.randoms, **options)}.")
        return
    window = Window(result, seed=parsed.window_seed, **options, **flags.read_options(parsed))
    window.save(parsed.output)
    if parsed.shard[1] == 1:
        print(f"The error is {(window.error**2).mean() ** 0.5:.2%} of the monopole, as an rms.")


def simulate(parsed: argparse.Namespace) -> None:
    _need_output(parsed, "OUT.h5")
    from bispoles.public import simulate as mocks
    from bispoles.public.result import load_result
    from bispoles.theory.primordial import primordial_of

    if parsed.output is not None:
        inputs = [parsed.result, *(parsed.randoms or ()), *filter(None, [parsed.linear_power])]
        refuse_overwrite(parsed.output, inputs)
    names = ("radial_constraint", "full_resolution", "shard", "threads")
    options = flags.given(parsed, names, names_of(TRACER + BLUR)) | flags.read_options(parsed)
    options["primordial"] = primordial_of(vars(parsed))
    options["linear_power"] = _linear_power(parsed.linear_power, parsed)
    randoms = options.pop("randoms", None)
    result = load_result(parsed.result)
    if parsed.dry_run:
        print(f"{mocks.dry_run(result, randoms, parsed.n, **options)}.")
    else:
        options |= {"seed": parsed.mocks_seed, "output": parsed.output}
        mocks.simulate(result, randoms, parsed.n, **options)


def fit(parsed: argparse.Namespace) -> None:
    from bispoles.public.galaxy_fit import fit_galaxies

    others = ("covariance", "covariance_mocks", "window", "seed", "quick_path", "redshift")
    options = flags.given(parsed, names_of(FIT + BLUR), others, ("power_edges", "k_edges"))
    if parsed.a_s is not None or parsed.n_s is not None:
        options |= flags.given(parsed, ("a_s", "n_s", "little_h"))
    linear_power = _linear_power(parsed.power_table, parsed)
    print(fit_galaxies(parsed.result, parsed.output, linear_power, **options), end="")


def _linear_power(path: str | None, parsed: argparse.Namespace) -> "PowerTable | str | None":
    """The path of a table in h/Mpc, or a table in 1/Mpc once it is converted."""
    from bispoles.theory.power_table import read_power_table

    unit = parsed.power_table_unit or "h/Mpc"
    if parsed.little_h is not None and unit == "h/Mpc" and parsed.a_s is None:
        raise BispolesError(
            "--little-h converts a table whose k is in 1/Mpc, or serves --a-s; add "
            "--power-table-unit 1/Mpc, or leave it out."
        )
    if path is None and parsed.power_table_unit:
        raise BispolesError("--power-table-unit describes a table; name it with --power-table.")
    if path is None or unit == "h/Mpc":
        return path
    return read_power_table(path, unit, "Mpc/h", parsed.little_h)


def stack(parsed: argparse.Namespace) -> None:
    from bispoles.public.stored import stack as stack_stored
    from bispoles.results.files import check_output

    refuse_overwrite(parsed.output, parsed.results)
    check_output(parsed.output)
    stack_stored(parsed.results).save(parsed.output)


def combine(parsed: argparse.Namespace) -> None:
    from bispoles.public.stored import combine as combine_stored

    refuse_overwrite(parsed.output, parsed.results)
    combine_stored(parsed.results).save(parsed.output)


def init(parsed: argparse.Namespace) -> None:
    from bispoles.workflow.template import write_template

    write_template(Path(parsed.directory))
    folder = shlex.quote(parsed.directory)
    print(f"Next: cd {folder} && snakemake --cores all --configfile config/quick.yaml")
