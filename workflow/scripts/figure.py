"""Draw one figure, in each of the formats that the outputs' names ask for."""

from pathlib import Path

import pandas as pd

from bispoles import arguments
from bispoles.errors import BispolesError
from bispoles.io.files import reading
from bispoles.io.results import load
from bispoles.plots import diagnostics, multipoles, overview
from bispoles.plots.runtime import runtime_figure
from bispoles.plots.scheme import scheme_figure
from bispoles.plots.style import save_figure
from bispoles.workflow.flags import script_parser

KINDS = (
    "binning",
    "triangles",
    "multipoles",
    "overview",
    "unmixing",
    "covariance",
    "fit",
    "runtime",
)


def main() -> None:
    parser = script_parser(__doc__, outputs="+")
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("--result", type=Path, help="from tables.py; all but runtime need it")
    parser.add_argument("--table", type=Path, nargs="?", help="from fit.py or runtime.py")
    parser.add_argument("--k1-bin", type=int, default=0)
    parser.add_argument("--ell", type=int, nargs="+", default=[0, 2])
    args = parser.parse_args()
    for name, needed in (("result", args.kind != "runtime"), ("table", args.kind in KINDS[-2:])):
        if needed and not getattr(args, name):
            raise BispolesError(f"The {args.kind} figure needs a {name}; add --{name}.")

    with reading(args.table):
        table = pd.read_csv(args.table) if args.table else None
    if args.kind == "runtime":
        save_figure(runtime_figure(table), *args.output)
        return
    result = load(args.result)
    draw = {
        "binning": lambda: scheme_figure(result.settings["ring_edges"]),
        "triangles": lambda: multipoles.triangle_figure(result, args.k1_bin),
        "multipoles": lambda: multipoles.multipole_figure(result, args.ell, args.k1_bin),
        "overview": lambda: overview.plot_result(result, None, None, False),
        "unmixing": lambda: diagnostics.unmixing_figure(result),
        "covariance": lambda: diagnostics.covariance_figure(result),
        "fit": lambda: diagnostics.fit_figure(table, result.about["model"]),
    }
    save_figure(draw[args.kind](), *args.output)


if __name__ == "__main__":
    arguments.run(main)
