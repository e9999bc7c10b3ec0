"""Build what no field changes: the ring-triple tables and each bin's normal matrix."""

from bispoles import arguments, costs, steps
from bispoles.geometry import Geometry
from bispoles.io import stages
from bispoles.layout import Layout
from bispoles.multipoles import Multipoles
from bispoles.parallel import Workers
from bispoles.settings import resolve
from bispoles.workflow.flags import script_parser


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("--shape", type=int, nargs="+", required=True, help="one side, or three")
    arguments.add_settings(parser)
    arguments.add_resources(parser)
    args = parser.parse_args()

    settings = resolve(
        args.shape, args.box_size, **arguments.given(args, arguments.SETTING_OPTIONS)
    )
    layout = Layout(settings)
    workers = Workers(costs.make_plan(layout, args.threads, args.memory_gb).threads)
    geometry = Geometry.build(layout, workers)
    sums = steps.weight_sums(geometry, workers)
    print(
        f"{len(Multipoles(settings, sums))} values from {sums['means'][:, 0].sum():.4g} triangles"
    )
    stages.write_geometry(args.output, geometry, sums)


if __name__ == "__main__":
    arguments.run(main)
