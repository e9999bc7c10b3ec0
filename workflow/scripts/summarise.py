"""Write a short page on how well the predictions, the covariance and the fit hold."""

from pathlib import Path

from bispoles import load
from bispoles.workflow import run_script, script_parser, summarise, write_bytes


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("result", type=Path, help="from tables.py")
    parser.add_argument("--fit", type=Path, nargs="?", help="from fit.py")
    args = parser.parse_args()

    write_bytes(args.output, summarise(load(args.result), args.fit).encode())


if __name__ == "__main__":
    run_script(main)
