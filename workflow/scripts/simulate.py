"""Simulate one non-Gaussian redshift-space realization (the paper's Eqs. 14 and 16)."""

from pathlib import Path

from bispoles.workflow import keywords, run_script, script_parser, write_simulation


def main() -> None:
    parser = script_parser(__doc__, groups=["model"])
    parser.add_argument("--n-grid", type=int, required=True)
    parser.add_argument("--box-size", type=float, required=True)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--realization", type=int, default=0, help="its number (default: 0)")
    parser.add_argument("--los", choices=("x", "y", "z"), default="z")
    parser.add_argument("--threads", type=int, help="default: every core")
    parser.add_argument("--footprint", type=float, nargs=6, help="limits of RA, Dec and distance")
    parser.add_argument("--n-galaxies", type=int, default=0, help="their mean number in it")
    parser.add_argument("--randoms", type=Path, nargs="?", help="where their randoms go")
    args = parser.parse_args()

    write_simulation(
        args.output,
        keywords(args, "model"),
        args.n_grid,
        args.box_size,
        args.seed,
        args.realization,
        args.los,
        args.threads,
        footprint=args.footprint,
        n_galaxies=args.n_galaxies,
        randoms=args.randoms,
    )


if __name__ == "__main__":
    run_script(main)
