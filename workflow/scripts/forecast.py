"""Forecast the errors of parameters from the monopole, from m = 0, and from every m."""

from pathlib import Path

from bispoles import load
from bispoles.workflow import forecast_tables, run_script, script_parser, write_bytes


def main() -> None:
    parser = script_parser(__doc__ + " The outputs are the errors and their convergence.", 2)
    parser.add_argument("fiducial", type=Path, help="from ensemble.py")
    parser.add_argument("--names", nargs="+", required=True, help="of the parameters")
    parser.add_argument("--low", type=Path, nargs="+", required=True, help="an ensemble for each")
    parser.add_argument("--high", type=Path, nargs="+", required=True, help="likewise")
    parser.add_argument("--steps", type=float, nargs="+", required=True, help="half of high - low")
    parser.add_argument("--fit-covariance", help="a kind; default: from the realizations")
    parser.add_argument("--power-range", type=float, nargs=2, help="default: P is left out")
    parser.add_argument("--k-range", type=float, nargs=2, help="default: all of B")
    args = parser.parse_args()

    if len({len(args.names), len(args.low), len(args.high), len(args.steps)}) > 1:
        parser.error("each name needs one low, one high and one step")
    sides = zip(map(load, args.low), map(load, args.high), args.steps, strict=True)
    tables = forecast_tables(
        load(args.fiducial),
        dict(zip(args.names, sides, strict=True)),
        covariance=args.fit_covariance,
        power_range=args.power_range,
        k_range=args.k_range,
    )
    for path, table in zip(args.output, tables, strict=True):
        write_bytes(path, table.to_csv(index=False).encode())


if __name__ == "__main__":
    run_script(main)
