"""Fit f_NG and beta1 to each realization: with the monopole, with m = 0, and with all m."""

from pathlib import Path

from bispoles import load
from bispoles.workflow import fit_model, run_script, script_parser, write_bytes


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("ensemble", type=Path, help="from ensemble.py")
    parser.add_argument("--prediction", type=Path, required=True, help="from predict.py")
    parser.add_argument("--covariance", type=Path, nargs="?", help="from covariance.py")
    args = parser.parse_args()

    fits = fit_model(load(args.ensemble), args.prediction, args.covariance)
    write_bytes(args.output, fits.to_csv(index=False).encode())


if __name__ == "__main__":
    run_script(main)
