"""Simulate a realization for each output, and take both steps on it in memory."""

from pathlib import Path

from bispoles.workflow import keywords, measure_simulation, open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, outputs="+", groups=["model", "resources"])
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument(
        "--realization", "--first", type=int, default=0, help="the first one's number (default: 0)"
    )
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    for number, path in enumerate(args.output, args.realization):
        measure_simulation(path, keywords(args, "model"), stages, args.seed, number)


if __name__ == "__main__":
    run_script(main)
