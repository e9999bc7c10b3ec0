"""Turn the sums of many realizations into multipoles: their mean, scatter and covariance."""

from pathlib import Path

from bispoles import combine
from bispoles.workflow import open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["resources"])
    parser.add_argument("sums", type=Path, nargs="+", help="from accumulate.py, shards in order")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument(
        "--n-regions", "--regions", type=int, default=1, help="equal runs of sums to combine"
    )
    parser.add_argument("--paired", action="store_true", help="two fields in a row count as one")
    parser.add_argument("--axes", default="", help="such as xyz: so many in a row count as one")
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    size, spare = divmod(len(args.sums), max(args.n_regions, 1))
    if spare:
        parser.error("the regions need equally many files of sums")
    starts = range(0, len(args.sums), size)
    regions = [
        stages.ensemble(args.sums[start : start + size], args.paired, args.axes) for start in starts
    ]
    result = combine(regions) if len(regions) > 1 else regions[0]
    result.save(args.output)


if __name__ == "__main__":
    run_script(main)
