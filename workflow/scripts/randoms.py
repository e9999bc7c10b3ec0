"""Put the randoms on their grid once, for every mock that shares them."""

from pathlib import Path

from bispoles import read
from bispoles.workflow import keywords, open_stages, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["resources", "reading"])
    parser.add_argument("field", help="any one of the mocks")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    args = parser.parse_args()

    stages = open_stages(args.geometry, args.threads, args.memory_gb)
    survey = read(args.field, **keywords(args, "reading"))
    stages.share_randoms(survey, args.output)


if __name__ == "__main__":
    run_script(main)
