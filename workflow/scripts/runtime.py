"""Time Steps I and II on one core for several grid sizes. Run it on an idle machine."""

from bispoles.workflow import run_script, script_parser, time_grids, write_bytes


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument(
        "--runtime-grids", "--grids", type=int, nargs="+", required=True, metavar="N"
    )
    parser.add_argument("--memory-gb", type=float, metavar="GB")
    args = parser.parse_args()

    times = time_grids(args.runtime_grids, args.memory_gb)
    write_bytes(args.output, times.to_csv(index=False).encode())


if __name__ == "__main__":
    run_script(main)
