"""Join the results of a scan into one table, with a column for each scanned key."""

import json
from pathlib import Path

from bispoles import load
from bispoles.workflow import run_script, scan_table, script_parser, write_bytes


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("results", type=Path, nargs="+", help="from tables.py")
    parser.add_argument(
        "--values", type=json.loads, nargs="+", required=True, help='of each, as {"f_ng": 0.5}'
    )
    args = parser.parse_args()

    if len(args.values) != len(args.results):
        parser.error("each result needs its values")
    table = scan_table([load(path) for path in args.results], args.values)
    write_bytes(args.output, table.to_csv(index=False).encode())


if __name__ == "__main__":
    run_script(main)
