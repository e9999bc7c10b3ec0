"""The prediction for the paper's field on the bins of the ring estimator (Eqs. 15 and 17).

Its leading term is a sum of products a(k1) b(k2) c(k3). So Step II on the fields ZP, ZP and Z, with
Z = 1 + β1 μ², gives its cell averages exactly. Blur only multiplies Z by G.
"""

import numpy as np

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings import costs
from bispoles.estimators.rings.cell_sums import Part, cell_means
from bispoles.estimators.rings.cells import side_cosines
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.moments import Summands
from bispoles.estimators.rings.multipoles import Multipoles
from bispoles.estimators.rings.nested_grids import Slab
from bispoles.estimators.rings.ring_steps import RingSteps
from bispoles.estimators.rings.steps import step_one, sweep_store
from bispoles.paper.loop import LoopRatio
from bispoles.paper.templates import Prediction, coefficients, with_loop
from bispoles.response.binned.ring_bins import continuum_totals
from bispoles.theory.blur import SHARP, Blur
from bispoles.theory.models import LocalQuadratic, kaiser
from bispoles.theory.power_models import on_modes


def predict_on_rings(
    model: LocalQuadratic, steps: RingSteps, limits: Limits, blur: Blur
) -> Prediction:
    plan = costs.make_prediction_plan(steps.geometry.layout, limits.threads, limits.memory_gb)
    return predict(
        model, steps.geometry, steps.multipoles, plan.passes, Workers(plan.threads), blur
    )


def predict(
    model: LocalQuadratic,
    geometry: Geometry,
    multipoles: Multipoles,
    passes: list[list[Slab]],
    workers: Workers,
    blur: Blur = SHARP,
) -> Prediction:
    """`linear` is the paper's Eq. 15; `complete` adds the f³ term, and is exact."""
    ratio = LoopRatio(model.power, geometry.settings)
    moments = _template_moments(model, ratio, geometry, passes, workers, blur)
    complete = coefficients(model.f_ng, model.beta1)
    complete_model = blur.bispectrum(with_loop(model, ratio))

    columns = {
        "B_linear": multipoles.estimate(moments[..., :4] @ complete[:4]),
        "B_complete": multipoles.estimate(moments @ complete),
        "B_complete_unmixed": multipoles.estimate(moments @ complete, "B_unmixed"),
        "B_continuum": multipoles.average(continuum_totals(complete_model, geometry, workers)),
    }
    templates = [multipoles.estimate(moments[..., i]) for i in range(moments.shape[-1])]
    return Prediction(columns, np.column_stack(templates))


def _factor_fields(
    model: LocalQuadratic, layout: Layout, blur: Blur
) -> tuple[list[np.ndarray], float]:
    """The modes of ZP and of Z, and the unit in which P is given."""
    settings = layout.settings
    rings = layout.rings
    fields = np.empty((2, rings.n_planes, len(rings.radius)), dtype=settings.complex_type)
    unit = float(model.power(np.array(settings.k1_edges[-1])))
    for plane in range(rings.n_planes):
        k_par = plane * settings.spacings[2]
        k = np.hypot(rings.radius, k_par)
        mu = k_par / np.where(k > 0, k, 1)
        z = (1 + model.beta1 * mu**2) * blur(settings.kappa * k, mu) * (k > 0)
        fields[:, plane] = z * on_modes(model.power, settings.kappa * k) / unit, z
    return list(fields), unit


def _template_moments(
    model: LocalQuadratic,
    ratio: LoopRatio,
    geometry: Geometry,
    passes: list[list[Slab]],
    workers: Workers,
    blur: Blur,
) -> np.ndarray:
    settings = geometry.settings
    fields, unit = _factor_fields(model, geometry.layout, blur)

    def summands(cells: np.ndarray, parts: list[Part], first: bool) -> Summands:
        exact = sum(
            cell_means(geometry, cells, parts, sides).real
            for sides in ((1, 0, 0), (0, 1, 0), (0, 0, 1))
        )
        # Exact at the model's β1; the change with β1 is taken at the cell's radii.
        cosines = side_cosines(cells, settings.spacings[2])
        a, b, c = (cosine**2 for cosine in cosines)
        by_beta = np.column_stack(
            [np.ones(len(cells)), a + b + c, a * b + b * c + c * a, a * b * c]
        )
        linear = (2 * unit**2 * exact / kaiser(model.beta1, *cosines))[:, None] * by_beta
        loop = 4 * ratio(*(settings.kappa * cells[name] for name in ("k1", "k2", "k3")))
        return Summands(np.hstack([linear, linear * loop[:, None]]))

    store = step_one(geometry.layout, fields, passes, workers)
    return sweep_store(geometry, store, summands, workers)["moments"]
