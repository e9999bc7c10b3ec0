"""The test field with gravity in a periodic box: its realizations and its prediction."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.core.settings.common import Settings
from bispoles.estimators.rings.annuli import make_rings
from bispoles.estimators.rings.settings import RingSettings
from bispoles.inputs.fields.lattice_density import density_contrast
from bispoles.theory import lagrangian
from bispoles.theory.blur import Blur
from bispoles.theory.lagrangian import Lattice, Tracer
from bispoles.theory.models import PowerModel
from bispoles.theory.power_models import PowerSpectrum
from bispoles.theory.primordial import primordial_of

if TYPE_CHECKING:
    from bispoles.estimators.measurement import Measurement
    from bispoles.paper.templates import Prediction
    from bispoles.response.windows.window import WindowOperator

MOST_RING_MISS = 0.1


def tracer_of(model: Mapping[str, Any]) -> Tracer:
    return Tracer.of(model, primordial_of(model, model.get("length_unit") or "Mpc/h"))


def check_bins(settings: Settings) -> None:
    """Refuse sides that the lattice is too coarse for."""
    side_per_edge = settings.longest_side / settings.edges[-1]
    highest = lagrangian.TRUSTED * min(settings.nyquist) / side_per_edge
    if settings.edges[-1] > highest * (1 + 1e-9):
        raise BispolesError(
            f"On this grid the field with gravity is right for bins up to k = {highest:.4g}, and "
            f"the last edge is {settings.edges[-1]:g}; lower it, or raise n_grid."
        )


def _warn_of_wide_rings(settings: RingSettings, power: PowerModel) -> None:
    """The prediction takes a model at one radius of each ring, which fails where P is steep."""
    rings = make_rings(settings)
    k = settings.kappa * np.maximum(rings.radius, min(settings.spacings))
    at_rms = power(np.sqrt(rings.mean(k**2)), np.zeros(1))
    misses = np.abs(at_rms / rings.mean(power(k, np.zeros(1))) - 1)
    if misses.max() > MOST_RING_MISS:
        log.warning(
            "P changes so quickly across the ring at k = %.3g that the prediction misses its mean "
            "by %.0f%%, and squeezed bins by some of that; give thinner ring_edges, or use shells.",
            rings.mean(k)[misses.argmax()],
            100 * misses.max(),
        )


@dataclass(frozen=True)
class GravityField:
    """With `is_paired`, the fields 2i and 2i + 1 start from ±δ."""

    power: PowerSpectrum
    tracer: Tracer
    is_paired: bool

    def realization(
        self, n_grid: int, box_size: float, seed: int, number: int, los: str, workers: Workers
    ) -> np.ndarray:
        lattice = Lattice(
            [n_grid] * 3, [box_size] * 3, self.power, non_gaussianity=self.tracer.non_gaussianity
        )
        draw, is_negated = divmod(number, 2) if self.is_paired else (number, 0)
        noise = stream("gravity", seed, draw).standard_normal(lattice.shape, np.float32)
        moved = lattice.displacements(-noise if is_negated else noise)
        points = lattice.points(moved, self.tracer, "xyz".index(los))
        return density_contrast(points, lattice.shape, lattice.box, lagrangian.CUT, workers)

    def prediction(
        self, measurement: "Measurement", window: "WindowOperator | None", blur: Blur
    ) -> "Prediction":
        """Tree level on the bins. This field is never a survey, so it has no window."""
        from bispoles.paper.templates import Prediction
        from bispoles.response.binned.discrete import bins_of

        settings = measurement.settings
        if isinstance(settings, RingSettings):
            _warn_of_wide_rings(settings, blur.power(self.tracer.kaiser(self.power)))
        model = blur.bispectrum(self.tracer.tree_level(self.power))
        table = bins_of(settings).discrete(model, settings, (0, 0, 0), measurement.limits.threads)
        names = {"B": "B_complete", "B_unmixed": "B_complete_unmixed", "B_continuum": "B_continuum"}
        columns = {new: table[name].to_numpy() for name, new in names.items() if name in table}
        return Prediction(columns, np.empty((len(table), 0)))
