"""Join the ensemble and its prediction into the final tables, as HDF5 and as CSV."""

from pathlib import Path

from bispoles import arguments
from bispoles.comparison import SIGMA_COLUMN, with_prediction
from bispoles.io.prediction import read_prediction
from bispoles.io.results import load, save
from bispoles.workflow.flags import script_parser


def main() -> None:
    parser = script_parser(__doc__, outputs="+")
    parser.add_argument("--ensemble", type=Path, required=True, help="from ensemble.py")
    parser.add_argument("--prediction", type=Path, nargs="?", help="from predict.py")
    parser.add_argument("--delta-sigma", choices=SIGMA_COLUMN, default="mean", help="the σ in Δ")
    parser.add_argument("--length-unit", help="the unit of the box, for labels")
    args = parser.parse_args()

    result = load(args.ensemble)
    result.about |= arguments.given(args, ("delta_sigma", "length_unit"))
    if args.prediction:
        columns, _, result.about["model"] = read_prediction(args.prediction, result.settings)
        result = with_prediction(result, columns)
    for path in args.output:
        save(result, path)


if __name__ == "__main__":
    arguments.run(main)
