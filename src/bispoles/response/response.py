"""`Response`: from a model to the measured rows, through blur, bins, window and corrections.

A window is a matrix that holds the bins too. It is made once and applied in milliseconds, and only
it knows a footprint. Without one, a model is summed over a box's own modes. That needs no
interpolation, but takes seconds for each model.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.estimators.rings.settings import RingSettings
from bispoles.response.binned.discrete import discrete, discrete_power
from bispoles.response.binned.ring_bins import RingResponse
from bispoles.response.corrections import Corrections
from bispoles.response.foreign_windows import window_of_table
from bispoles.response.windows import making
from bispoles.response.windows.matrices import Matrix
from bispoles.response.windows.on_nodes import multipoles_at, terms_at
from bispoles.response.windows.record import settings_of
from bispoles.response.windows.window import GivenWindow, WindowOperator, window_of
from bispoles.results.foreign import ForeignResult
from bispoles.results.rows import Rows
from bispoles.theory.blur import Blur, BlurKeywords
from bispoles.theory.models import Model, PowerModel, evaluate
from bispoles.theory.protocol import FittedModel

N_COSINES = 14  # exact for P of degree 19 in μ


class Response:
    """With `for_fit`, a box's bins become matrices too, since many models will follow."""

    def __init__(
        self,
        rows: Rows,
        window: GivenWindow | None,
        corrections: Corrections | None = None,
        *,
        for_fit: bool = False,
    ) -> None:
        result = rows.result
        self.rows = rows
        self.window: WindowOperator | None = None
        if isinstance(result, ForeignResult):
            window = self.window = window_of_table(rows, window)
        elif window is not None:
            self.window = window_of(result, window)
        corrections = corrections or Corrections()
        self.corrections = corrections.of_rows
        self._blur = Blur.of_keywords(corrections.blur, result.record.beams[0])
        self._blur_keywords = corrections.blur
        self._for_fit = for_fit
        self._workers = Workers(thread_limit(None), progress=False)
        if window is None and (result.record.survey or result.record.is_combined):
            raise BispolesError(
                "A survey, or a combination of regions, sees a model through its window; make that "
                "with bispoles.Window, and give it here."
            )
        if window is None and for_fit:
            making.check_result(result, has_randoms=False, has_options=False)
            if len(rows.bispectrum) and not isinstance(settings_of(result), RingSettings):
                self.window = WindowOperator(making.window_of_box(result))

    def __call__(
        self, power: PowerModel | np.ndarray | None, bispectrum: Model | np.ndarray | None
    ) -> np.ndarray:
        """The mean of each row. A statistic without rows needs no model."""
        parts = []
        if power is not None and len(self.rows.power):
            parts.append(self._power(power))
        if bispectrum is not None and len(self.rows.bispectrum):
            parts.append(self._bispectrum(bispectrum))
        return self._corrected(np.concatenate(parts)[self.rows.order])

    def of_model(self, model: FittedModel, values: Mapping[str, float]) -> np.ndarray:
        """The mean of each row at these values of a model's parameters."""
        power = model.power(**values) if len(self.rows.power) else None
        bispectrum = model.bispectrum(**values) if len(self.rows.bispectrum) else None
        return self(power, bispectrum)

    def _power(self, model: PowerModel | np.ndarray) -> np.ndarray:
        result = self.rows.result
        if self.window:
            table = self.window.power(model, **self._blur_in_window(model))
            return table.to_numpy().T.ravel()[self.rows.power]
        function = _as_function(model)
        if self._for_fit:
            matrix = self._power_matrix
            highest = matrix.points.max()
            blurred = self._blur.power(function)
            on_nodes, _ = multipoles_at(blurred, matrix.points, matrix.multipoles, highest)
            return matrix.values[self.rows.power] @ on_nodes.ravel()
        if "field" in result.power:
            raise BispolesError(
                "A cross-bispectrum has the power of several fields; leave P out of the vector, "
                "with power_range=(0, 0)."
            )
        table = discrete_power(function, result, **self._blur_keywords)
        return table.to_numpy().T.ravel()[self.rows.power]

    def _bispectrum(self, model: Model | np.ndarray) -> np.ndarray:
        if self.window:
            values = self.window.bispectrum(model, **self._blur_in_window(model))
            return values[self.rows.bispectrum]
        function = _as_function(model)
        if self._for_fit:
            return self.bispectrum_terms(lambda *sides: evaluate(function, *sides).real[None])[0]
        table = discrete(function, self.rows.result, **self._blur_keywords)
        return table[self.rows.column].to_numpy()[self.rows.bispectrum]

    def _blur_in_window(self, model: object) -> BlurKeywords:
        """The default beam is the result's, which need not be that of the window's own result."""
        if not callable(model):
            return self._blur_keywords
        return self._blur_keywords | {"beam": self._blur.beam}

    def _corrected(self, values: np.ndarray) -> np.ndarray:
        for correction in self.corrections:
            values = correction(values)
        return values

    @cached_property
    def offset(self) -> np.ndarray:
        """What the corrections make of a model that is 0."""
        return self._corrected(np.zeros(len(self.rows)))

    def after_corrections(self, matrix: np.ndarray) -> np.ndarray:
        """The matrix that corrects values, leaving out the `offset`, and then applies this one.

        It takes the rows of P first, and then those of B.
        """
        if self.corrections:
            size = 1 + np.abs(self.offset).max()  # so that round-off in the offset does not show
            mixing = (self._corrected(size * np.eye(len(self.rows))) - self.offset) / size
            matrix = matrix @ mixing.T
        return matrix[:, np.argsort(self.rows.order)]

    def power_on_points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flat arrays of k and μ, and [row of P, point]: what P there adds to each row."""
        matrix = self._power_matrix
        mu, weights = (half[N_COSINES // 2 :] for half in legendre.leggauss(N_COSINES))
        ell = matrix.multipoles[:, 0]
        projector = legendre.legvander(mu, ell.max())[:, ell] * (2 * ell + 1) * weights[:, None]
        rows = matrix.values[self.rows.power].toarray().reshape(-1, len(matrix.points), len(ell))
        is_used = rows.any(axis=(0, 2))
        k, mu = np.broadcast_arrays(matrix.points[is_used], mu)
        on_points = (rows[:, is_used] @ projector.T) * self._blur(k, mu) ** 2
        return k.ravel(), mu.ravel(), on_points.reshape(len(rows), -1)

    def bispectrum_terms(self, terms: Callable[..., np.ndarray]) -> np.ndarray:
        """The uncorrected [term, row of B], from a function that gives [term, ...] of B."""
        terms = self._blurred(terms)
        if self.window is None:
            return self._rings.of(terms, self.rows.column)[:, self.rows.bispectrum]
        matrix = self._bispectrum_matrix
        on_nodes = terms_at(terms, matrix.points, matrix.multipoles, self._workers)
        # In single precision SciPy need not copy the matrix. The units keep it from overflowing.
        units = np.maximum(np.abs(on_nodes).max(axis=0), 1e-300)
        return (units * (matrix.values @ (on_nodes / units).astype(np.float32))).T

    def _blurred(self, terms: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        if not self._blur:
            return terms
        return lambda *sides: terms(*sides) * self._blur.of_triangle(sides[:3], sides[3:])

    @cached_property
    def _power_matrix(self) -> Matrix:
        if self.window is None:
            return making.power_matrix(self.rows.result, None, self._workers)
        return self.window.data.matrix("P")

    @cached_property
    def _bispectrum_matrix(self) -> Matrix:
        assert self.window is not None
        return self.window.data.matrix("B").of_rows(self.rows.bispectrum)

    @cached_property
    def _rings(self) -> RingResponse:
        settings = settings_of(self.rows.result)
        assert isinstance(settings, RingSettings)
        return RingResponse(settings, self._workers)


def _as_function(model: Callable[..., np.ndarray] | np.ndarray) -> Callable[..., np.ndarray]:
    if not callable(model):
        raise BispolesError("Without a window, a model must be a function; give one, or a window.")
    return model
