"""Make the window matrices of one region's realizations, or one shard of them."""

from pathlib import Path

from bispoles import Window
from bispoles.workflow import open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["resources"])
    parser.add_argument("sums", type=Path, nargs="+", help="from accumulate.py, for the norm")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument("--randoms", action="append", help="those of the first realization")
    parser.add_argument("--window-precision", "--precision", type=float, nargs="?")
    parser.add_argument("--shards", type=int, default=1, help="into how many jobs to split")
    parser.add_argument("--shard", type=int, default=0, help="which of them this is, from 0")
    args = parser.parse_args()

    result = open_stages(args.geometry, args.threads, args.memory_gb).ensemble(args.sums)
    window = Window(
        result,
        args.randoms,
        precision=args.window_precision,
        shard=(args.shard, args.shards),
        threads=args.threads,
        memory_gb=args.memory_gb,
    )
    window.save(args.output)


if __name__ == "__main__":
    run_script(main)
