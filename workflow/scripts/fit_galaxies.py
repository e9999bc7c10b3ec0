"""Fit the cosmology or the growth rate, and the biases, to a result or to several samples."""

from pathlib import Path

from bispoles.workflow import fit_galaxies, keywords, linear_power_of, run_script, script_parser


def main() -> None:
    parser = script_parser(__doc__, groups=["model", "fit"])
    parser.add_argument("result", type=Path, help="from ensemble.py, or a YAML file of samples")
    parser.add_argument("--window", type=Path, nargs="?", help="from join_shards.py")
    parser.add_argument("--covariance", help="a file of mocks, or a kind")
    parser.add_argument("--redshift", type=float, help="for the cosmology")
    parser.add_argument("--seed", type=int, default=0, help="of the chain")
    args = parser.parse_args()

    model = keywords(args, "model")
    has_potential = "a_s" in model or "n_s" in model
    potential = {name: model.get(name) for name in ("a_s", "n_s", "little_h") if has_potential}
    fit_galaxies(
        args.result,
        args.output.parent,
        linear_power_of(model) if "power_table" in model else None,
        covariance=args.covariance,
        window=args.window,
        redshift=args.redshift,
        seed=args.seed,
        redshift_error=args.redshift_error,
        beam=args.beam,
        **potential,
        **keywords(args, "fit"),
    )


if __name__ == "__main__":
    run_script(main)
