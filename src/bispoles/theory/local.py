"""Predictions for the local quadratic field, averaged over each cell's own triangles.

The leading term is a sum of products a(k1) b(k2) c(k3), so Step II on the fields ZP, ZP and Z,
with Z = 1 + β1 μ², gives its cell averages exactly.
"""

from dataclasses import dataclass

import numpy as np

from bispoles.compute.parallel import Workers
from bispoles.fields.power_models import on_modes
from bispoles.rings import steps
from bispoles.rings.cell_sums import Part, cell_means
from bispoles.rings.cells import side_cosines
from bispoles.rings.geometry import Geometry
from bispoles.rings.layout import Layout
from bispoles.rings.moments import Summands
from bispoles.rings.multipoles import Multipoles
from bispoles.rings.nested_grids import Slab
from bispoles.shells.geometry import ShellGeometry
from bispoles.theory.binned import continuum_totals
from bispoles.theory.loop import LoopRatio
from bispoles.theory.models import LocalQuadratic, Model, kaiser
from bispoles.theory.shell_bins import bin_means


@dataclass(frozen=True)
class Prediction:
    columns: dict[str, np.ndarray]  # one value a row of the result
    templates: np.ndarray  # [row, 8]: B = templates @ coefficients(f_ng, beta1)


def coefficients(f_ng: float, beta1: float) -> np.ndarray:
    """f and f³, each times 1, β1, β1² and β1³."""
    return np.outer([f_ng, f_ng**3], beta1 ** np.arange(4)).ravel()


def predict(
    model: LocalQuadratic,
    geometry: Geometry,
    multipoles: Multipoles,
    passes: list[list[Slab]],
    workers: Workers,
) -> Prediction:
    """`linear` is the paper's Eq. 15; `complete` adds the f³ term, and is exact."""
    ratio = LoopRatio(model.power, geometry.settings)
    moments = _template_moments(model, ratio, geometry, passes, workers)
    complete = coefficients(model.f_ng, model.beta1)
    complete_model = with_loop(model, ratio)

    columns = {
        "B_linear": multipoles.estimate(moments[..., :4] @ complete[:4]),
        "B_complete": multipoles.estimate(moments @ complete),
        "B_complete_unmixed": multipoles.estimate(moments @ complete, "B_unmixed"),
        "B_continuum": multipoles.average(continuum_totals(complete_model, geometry, workers)),
    }
    templates = [multipoles.estimate(moments[..., i]) for i in range(moments.shape[-1])]
    return Prediction(columns, np.column_stack(templates))


def _factor_fields(model: LocalQuadratic, layout: Layout) -> tuple[list[np.ndarray], float]:
    """The modes of ZP and of Z, and the unit in which P is given."""
    settings, rings = layout.settings, layout.rings
    fields = np.empty((2, rings.n_planes, len(rings.radius)), dtype=settings.complex_type)
    unit = float(model.power(np.array(settings.k1_edges[-1])))
    for plane in range(rings.n_planes):
        k_par = plane * settings.steps[2]
        k = np.hypot(rings.radius, k_par)
        z = (1 + model.beta1 * (k_par / np.where(k > 0, k, 1)) ** 2) * (k > 0)
        fields[:, plane] = z * on_modes(model.power, settings.kappa * k) / unit, z
    return list(fields), unit


def _template_moments(
    model: LocalQuadratic,
    ratio: LoopRatio,
    geometry: Geometry,
    passes: list[list[Slab]],
    workers: Workers,
) -> np.ndarray:
    settings = geometry.settings
    fields, unit = _factor_fields(model, geometry.layout)

    def summands(cells: np.ndarray, parts: list[Part], first: bool) -> Summands:
        exact = sum(
            cell_means(geometry, cells, parts, sides).real
            for sides in ((1, 0, 0), (0, 1, 0), (0, 0, 1))
        )
        # Exact at the model's β1; the change with β1 is taken at the cell's radii.
        cosines = side_cosines(cells, settings.steps[2])
        a, b, c = (cosine**2 for cosine in cosines)
        by_beta = np.column_stack(
            [np.ones(len(cells)), a + b + c, a * b + b * c + c * a, a * b * c]
        )
        linear = (2 * unit**2 * exact / kaiser(model.beta1, *cosines))[:, None] * by_beta
        loop = 4 * ratio(*(settings.kappa * cells[name] for name in ("k1", "k2", "k3")))
        return Summands(np.hstack([linear, linear * loop[:, None]]))

    store = steps.step_one(geometry.layout, fields, passes, workers)
    return steps.sweep_store(geometry, store, summands, workers)["moments"]


def with_loop(model: LocalQuadratic, ratio: LoopRatio) -> Model:
    def complete(
        k1: np.ndarray, k2: np.ndarray, k3: np.ndarray, *cosines: np.ndarray
    ) -> np.ndarray:
        longest_first = np.sort([k1, k2, k3], axis=0)[::-1]  # inside a shell, sides are not sorted
        return model(k1, k2, k3, *cosines) * (1 + 4 * model.f_ng**2 * ratio(*longest_first))

    return complete


def predict_shells(model: LocalQuadratic, geometry: ShellGeometry, workers: Workers) -> Prediction:
    """The same two predictions, averaged over each shell bin's triplets. There is no fit."""
    complete = with_loop(model, LoopRatio(model.power, geometry.settings))
    binned, even = bin_means([model, complete], geometry, workers)
    columns = {"B_linear": binned[0], "B_complete": binned[1], "B_continuum": even[1]}
    return Prediction(columns, np.empty((len(binned[0]), 0)))
