"""Simulate mocks of one region's survey, or one shard of them."""

from pathlib import Path

from bispoles import simulate
from bispoles.workflow import gravity_keywords, keywords, open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["model", "resources"])
    parser.add_argument("sums", type=Path, nargs="+", help="from accumulate.py")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument("--randoms", action="append", help="those of the first realization")
    parser.add_argument("--n-mocks", type=int, required=True, help="in all the shards")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--radial-constraint", action="store_true")
    parser.add_argument("--full-resolution", action="store_true")
    parser.add_argument("--shards", type=int, default=1, help="into how many jobs to split")
    parser.add_argument("--shard", type=int, default=0, help="which of them this is, from 0")
    args = parser.parse_args()

    result = open_stages(args.geometry, args.threads, args.memory_gb).ensemble(args.sums)
    simulate(
        result,
        args.randoms,
        args.n_mocks,
        seed=args.seed,
        radial_constraint=args.radial_constraint,
        full_resolution=args.full_resolution,
        shard=(args.shard, args.shards),
        output=args.output,
        threads=args.threads,
        **gravity_keywords(keywords(args, "model")),
    )


if __name__ == "__main__":
    run_script(main)
