"""Turn the moments of many realizations into multipoles: their mean, scatter and covariance."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bispoles import arguments, costs, steps
from bispoles.ensemble import Ensemble
from bispoles.io import stages
from bispoles.io.results import save
from bispoles.multipoles import Multipoles
from bispoles.parallel import Workers
from bispoles.workflow.flags import script_parser


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("moments", type=Path, nargs="+", help="from accumulate.py, shards in order")
    parser.add_argument("--geometry", type=Path, required=True, help="from geometry.py")
    arguments.add_resources(parser)
    args = parser.parse_args()

    geometry = stages.read_geometry(args.geometry)
    settings = geometry.settings
    workers = Workers(costs.make_plan(geometry.layout, args.threads, args.memory_gb).threads)
    records: list[dict[str, Any]] = []

    def realizations() -> Iterator[tuple[np.ndarray, steps.Profile]]:
        for moments, profile, about in stages.read_realizations(args.moments, settings):
            records.append(about)
            yield moments, profile

    ensemble = Ensemble(
        Multipoles(settings, stages.read_weight_sums(args.geometry)), realizations()
    )
    noise = steps.noise_sums(geometry, ensemble.ring_power, workers)
    about = records[0] | {"inputs": [record["inputs"][0] for record in records]}
    save(ensemble.result(settings, noise, about, scatter=True), args.output)


if __name__ == "__main__":
    arguments.run(main)
