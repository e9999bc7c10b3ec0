"""Time Steps I and II on one core for several grid sizes. Run it on an idle machine."""

from bispoles.workflow import run_script, script_parser, time_grids, write_bytes


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("--grids", type=int, nargs="+", required=True, metavar="N")
    parser.add_argument("--memory-gb", type=float, metavar="GB")
    args = parser.parse_args()

    write_bytes(args.output, time_grids(args.grids, args.memory_gb).to_csv(index=False).encode())


if __name__ == "__main__":
    run_script(main)
