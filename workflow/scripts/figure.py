"""Draw one figure, in each of the formats that the outputs' names ask for."""

from pathlib import Path

from bispoles.workflow import run_script, script_parser, write_figure


def main() -> None:
    parser = script_parser(__doc__, outputs="+")
    parser.add_argument("kind", help="overview, multipoles, covariance, runtime, ...")
    parser.add_argument(
        "--result", type=Path, nargs="?", help="from tables.py; all but runtime need it"
    )
    parser.add_argument("--table", type=Path, nargs="?", help="from fit.py or runtime.py")
    parser.add_argument("--k1-bin", type=int, default=0)
    parser.add_argument("--ell", type=int, nargs="+", default=[0, 2])
    parser.add_argument("--compared", type=Path, nargs="+", default=[], help="a scan's results")
    parser.add_argument("--labels", nargs="+", default=[], help="one for each of those")
    args = parser.parse_args()

    write_figure(
        args.output,
        args.kind,
        args.result,
        args.table,
        args.k1_bin,
        args.ell,
        compared=args.compared,
        labels=args.labels,
    )


if __name__ == "__main__":
    run_script(main)
