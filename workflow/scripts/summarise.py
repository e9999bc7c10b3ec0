"""Write a short page on how well the predictions, the covariance and the fit hold."""

from pathlib import Path

import pandas as pd

from bispoles import arguments
from bispoles.comparison import summary
from bispoles.fit import summarise_fit
from bispoles.io.files import reading, write_bytes
from bispoles.io.results import load
from bispoles.workflow.flags import script_parser


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("result", type=Path, help="from tables.py")
    parser.add_argument("--fit", type=Path, nargs="?", help="from fit.py")
    args = parser.parse_args()

    result, fit = load(args.result), None
    if args.fit:
        with reading(args.fit):
            fit = summarise_fit(pd.read_csv(args.fit), result.about["model"])
    write_bytes(args.output, summary(result, fit).encode())


if __name__ == "__main__":
    arguments.run(main)
