"""Predict the multipoles of the local quadratic field, binned as the data are."""

from pathlib import Path

from bispoles import arguments, costs
from bispoles.errors import BispolesError
from bispoles.io import stages
from bispoles.io.prediction import write_prediction
from bispoles.multipoles import Multipoles
from bispoles.parallel import Workers
from bispoles.theory.local import predict
from bispoles.theory.models import LocalQuadratic
from bispoles.workflow import flags


def main() -> None:
    parser = flags.script_parser(__doc__)
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    flags.add_model(parser)
    arguments.add_resources(parser)
    args = parser.parse_args()
    if not args.beta1 > -1:
        raise BispolesError(f"beta1 is {args.beta1}; give a value above -1.")

    geometry = stages.read_geometry(args.geometry)
    settings, parameters = geometry.settings, flags.model_of(args)
    power = flags.power_spectrum(parameters, settings.shape, settings.box_size)
    plan = costs.make_prediction_plan(geometry.layout, args.threads, args.memory_gb)
    multipoles = Multipoles(settings, stages.read_weight_sums(args.geometry))
    model = LocalQuadratic(power, args.f_ng, args.beta1)
    prediction = predict(model, geometry, multipoles, plan.passes, Workers(plan.threads))
    write_prediction(args.output, prediction.columns, prediction.templates, settings, parameters)


if __name__ == "__main__":
    arguments.run(main)
