"""Step I: transform a field, and store it in the form that its binning sums."""

from pathlib import Path

from bispoles import read
from bispoles.workflow import keywords, open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["resources", "reading"])
    parser.add_argument("field", help="a grid or a catalogue, in any format that bispoles reads")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    parser.add_argument(
        "--axis", choices=("x", "y", "z"), help="this one of several lines of sight"
    )
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    field = read(args.field, los=stages.settings.los, **keywords(args, "reading"))
    stages.step_one(field, args.output, args.axis)


if __name__ == "__main__":
    run_script(main)
