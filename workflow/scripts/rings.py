"""Step I: transform each ring of each plane of a field, and store the result."""

from pathlib import Path

from bispoles import arguments, costs, steps
from bispoles.io import stages
from bispoles.io.reading import read
from bispoles.parallel import Workers
from bispoles.workflow.flags import script_parser


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("field", help="a grid or a catalogue, in any format that bispoles reads")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    arguments.add_resources(parser)
    arguments.add_reading(parser)
    args = parser.parse_args()

    geometry = stages.read_geometry(args.geometry)
    layout, settings = geometry.layout, geometry.settings
    field = read(args.field, **arguments.read_options(args))
    field.check(settings)
    plan = costs.make_plan(layout, args.threads, args.memory_gb, 1, field.input_bytes(layout))
    workers = Workers(plan.threads)

    spectrum = field.spectrum(layout, workers)
    profile = steps.make_profile(geometry, [spectrum], steps.AUTO, workers)
    one_by_one = [[slab] for slabs in plan.passes for slab in slabs]
    store = steps.step_one(layout, [spectrum.modes.values], one_by_one, workers)
    stages.write_store(args.output, store, profile, settings, steps.provenance([field], settings))


if __name__ == "__main__":
    arguments.run(main)
