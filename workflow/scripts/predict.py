"""Predict the multipoles of the local quadratic field, binned as the data are."""

from pathlib import Path

from bispoles import load
from bispoles.workflow import (
    keywords,
    open_stages,
    run_script,
    script_parser,
    write_local_prediction,
)


def main() -> None:
    parser = script_parser(__doc__, groups=["model", "resources"])
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument("--window", type=Path, nargs="?", help="a survey's, to see it through")
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    write_local_prediction(
        args.output, keywords(args, "model"), stages, args.window and load(args.window)
    )


if __name__ == "__main__":
    run_script(main)
