"""Join the shards of each region's window or mocks, and combine the regions."""

from pathlib import Path
from typing import Any

from bispoles import combine, load
from bispoles.workflow import run_script, script_parser


def joined(parts: list[Any]) -> Any:
    return combine(parts) if len(parts) > 1 else parts[0]


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("parts", type=Path, nargs="+", help="from window.py or mocks.py, by region")
    parser.add_argument("--shards", type=int, default=1, help="of each region")
    args = parser.parse_args()

    parts = [load(path) for path in args.parts]
    n = max(args.shards, 1)
    joined([joined(parts[i : i + n]) for i in range(0, len(parts), n)]).save(args.output)


if __name__ == "__main__":
    run_script(main)
