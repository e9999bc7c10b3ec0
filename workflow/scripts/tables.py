"""Join the ensemble and its prediction into the final tables, as HDF5 and as CSV."""

from pathlib import Path

from bispoles import load
from bispoles.workflow import add_data, add_prediction, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, outputs="+")
    parser.add_argument("--ensemble", type=Path, required=True, help="from ensemble.py")
    parser.add_argument("--prediction", type=Path, nargs="?", help="from predict.py")
    parser.add_argument(
        "--delta-sigma", choices=("mean", "realization"), default="mean", help="the σ in Δ"
    )
    parser.add_argument("--data", type=Path, nargs="?", help="a result to set against the ensemble")
    parser.add_argument("--length-unit", help="the unit of the box, for labels")
    args = parser.parse_args()

    result = load(args.ensemble)
    result.about["delta_sigma"] = args.delta_sigma
    result.about["length_unit"] = args.length_unit or result.about["length_unit"]
    if args.prediction:
        result = add_prediction(result, args.prediction)
    if args.data:
        result = add_data(result, load(args.data))
    for path in args.output:
        result.save(path)


if __name__ == "__main__":
    run_script(main)
