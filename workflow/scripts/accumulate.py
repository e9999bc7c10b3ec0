"""Step II: sum every cell of a store into the moments from which the multipoles follow."""

from pathlib import Path

from bispoles import arguments, costs, steps
from bispoles.io import stages
from bispoles.parallel import Workers
from bispoles.settings import whole_number
from bispoles.workflow.flags import script_parser


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("store", type=Path, help="from rings.py")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument("--shards", type=int, default=1, help="into how many jobs to split")
    parser.add_argument("--shard", type=int, default=0, help="which of them this is, from 0")
    arguments.add_resources(parser)
    args = parser.parse_args()

    shard = whole_number("shard", args.shard, 0, args.shards - 1), args.shards
    geometry = stages.read_geometry(args.geometry)
    plan = costs.make_plan(geometry.layout, args.threads, args.memory_gb)
    profile, about = stages.read_profile(args.store, "store", geometry.settings)
    store = stages.read_store(args.store, plan.allowance)
    sums = steps.step_two(geometry, store, profile, Workers(plan.threads), shard=shard)
    stages.write_moments(args.output, sums["moments"], shard, profile, geometry.settings, about)


if __name__ == "__main__":
    arguments.run(main)
