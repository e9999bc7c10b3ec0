"""Simulate one realization and sum it, in memory: simulate, transform and accumulate in one."""

from pathlib import Path

from bispoles.workflow import keywords, measure_simulation, open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["model", "resources"])
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--realization", type=int, default=0, help="its number (default: 0)")
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    measure_simulation(args.output, keywords(args, "model"), stages, args.seed, args.realization)


if __name__ == "__main__":
    run_script(main)
