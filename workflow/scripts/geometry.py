"""Build what no field changes: the triangle counts, and each bin's size and shape."""

from bispoles.workflow import keywords, run_script, script_parser, write_geometry


def main() -> None:
    parser = script_parser(__doc__, groups=["settings", "resources"])
    parser.add_argument(
        "--n-grid", "--shape", type=int, nargs="+", required=True, help="one side, or three"
    )
    args = parser.parse_args()

    options = keywords(args, "settings") | keywords(args, "resources")
    print(write_geometry(args.output, args.n_grid, args.box_size, **options))


if __name__ == "__main__":
    run_script(main)
