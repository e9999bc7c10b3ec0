"""Fit f_NG and beta1 to each realization: with the monopole, with m = 0, and with all m."""

from pathlib import Path

from bispoles import arguments
from bispoles.fit import fit_realizations
from bispoles.io.files import write_bytes
from bispoles.io.prediction import read_prediction
from bispoles.io.results import load
from bispoles.workflow.flags import script_parser


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("ensemble", type=Path, help="from ensemble.py")
    parser.add_argument("--prediction", type=Path, required=True, help="from predict.py")
    args = parser.parse_args()

    result = load(args.ensemble)
    _, templates, _ = read_prediction(args.prediction, result.settings)
    write_bytes(args.output, fit_realizations(result, templates).to_csv(index=False).encode())


if __name__ == "__main__":
    arguments.run(main)
