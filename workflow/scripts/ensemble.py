"""Turn the moments of many realizations into multipoles: their mean, scatter and covariance."""

from pathlib import Path

from bispoles.workflow import open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["resources"])
    parser.add_argument("moments", type=Path, nargs="+", help="from accumulate.py, shards in order")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    stages.ensemble(args.moments).save(args.output)


if __name__ == "__main__":
    run_script(main)
