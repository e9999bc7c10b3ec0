"""Step II: turn a store into the sums from which the multipoles follow."""

from pathlib import Path

from bispoles.workflow import open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["resources"])
    parser.add_argument("store", type=Path, help="from transform.py")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument("--shards", type=int, default=1, help="into how many jobs to split")
    parser.add_argument("--shard", type=int, default=0, help="which of them this is, from 0")
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    stages.step_two(args.store, args.output, (args.shard, args.shards))


if __name__ == "__main__":
    run_script(main)
