"""Fit the growth rate and the biases of galaxies to a result."""

from pathlib import Path

from bispoles.workflow import fit_galaxies, keywords, linear_power_of, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["model", "fit"])
    parser.add_argument("result", type=Path, help="from ensemble.py")
    parser.add_argument("--window", type=Path, nargs="?", help="from join_shards.py")
    parser.add_argument("--covariance", required=True, help="a file of mocks, or a kind")
    parser.add_argument("--seed", type=int, default=0, help="of the chain")
    args = parser.parse_args()

    fit_galaxies(
        args.result,
        args.output.parent,
        linear_power_of(keywords(args, "model")),
        covariance=args.covariance,
        window=args.window,
        seed=args.seed,
        **keywords(args, "fit"),
    )


if __name__ == "__main__":
    run_script(main)
