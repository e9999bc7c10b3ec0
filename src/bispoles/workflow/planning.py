"""From a config to the estimator's settings and wave vectors, before any job starts."""

import numpy as np

from bispoles.binnings import for_survey, resolve_binning
from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.flags import SETTING_OPTIONS
from bispoles.io.messages import silenced
from bispoles.rings.layout import Layout
from bispoles.rings.settings import no_triangles
from bispoles.shells.octant import Octant
from bispoles.shells.settings import ShellSettings
from bispoles.workflow.config import Config
from bispoles.workflow.sources import Sources

# Where a quick estimate finds no more than these, the real ones are looked at. That loads Numba.
FEW_CELLS, FEW_BINS = 300, 3


def plan_work(config: Config, sources: Sources) -> Layout | Octant:
    chosen = {name: config.get(name) for name in SETTING_OPTIONS}
    if config["k1_range"]:
        low, high = config["k1_range"]
        chosen["k1_edges"] = np.geomspace(low, high, (config["k1_bins"] or 1) + 1)
    if not sources.randoms:
        chosen["omega_m"] = config.get("omega_m")
    if isinstance(chosen["wedge"], str) and sources.first:
        chosen["redshift"] = chosen["redshift"] or sources.first.record.get("redshift")
    chosen = for_survey(chosen) if sources.randoms else chosen
    settings = resolve_binning(sources.shape, sources.box_size, **chosen)
    if isinstance(settings, ShellSettings):
        if settings.observer and (sources.simulates or config["predict"]):
            raise BispolesError(
                "The test field and its prediction have a fixed line of sight; remove observer, "
                "or measure files without predict."
            )
        octant = Octant(settings)
        if len(octant.modes.candidates) <= FEW_BINS:
            from bispoles.shells.geometry import ShellGeometry

            with silenced():
                ShellGeometry.build(octant, Workers(progress=False))
        return octant

    layout = Layout(settings)
    if layout.n_cells < FEW_CELLS:
        from bispoles.rings.geometry import Geometry

        geometry = Geometry.build(layout, Workers(progress=False))
        if not any(len(geometry.cells(batch)) for batch in layout.batches):
            raise no_triangles(settings)
    return layout
