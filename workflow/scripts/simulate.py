"""Simulate one non-Gaussian redshift-space realization (the paper's Eqs. 14 and 16)."""

from bispoles import arguments, machine
from bispoles.io.field import write_field
from bispoles.parallel import Workers
from bispoles.settings import check_box, check_shape, whole_number
from bispoles.simulate import simulate
from bispoles.workflow import flags


def main() -> None:
    parser = flags.script_parser(__doc__)
    parser.add_argument("--n-grid", type=int, required=True)
    parser.add_argument("--box-size", type=float, required=True)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--realization", type=int, default=0, help="its number (default: 0)")
    parser.add_argument("--los", choices=("x", "y", "z"), default="z")
    parser.add_argument("--threads", type=int, default=machine.cores())
    flags.add_model(parser)
    args = parser.parse_args()

    model = flags.model_of(args)
    power = flags.power_spectrum(model, check_shape(args.n_grid), check_box(args.box_size))
    seed = whole_number("seed", args.seed, 0, 2**63 - 1)
    number = whole_number("realization", args.realization, 0)
    workers = Workers(whole_number("threads", args.threads, 1))
    field = simulate(
        args.n_grid, args.box_size, power, args.f_ng, args.beta1, seed, number, args.los, workers
    )
    settings = model | {"box_size": args.box_size, "realization": number, "los": args.los}
    write_field(args.output, field, settings, seed)


if __name__ == "__main__":
    arguments.run(main)
