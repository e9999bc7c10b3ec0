"""How a data vector's rows respond to a model, for a fit that asks many times."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bispoles.core.compute.budget import thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError
from bispoles.estimators.rings.settings import RingSettings
from bispoles.likelihood.binned.ring_bins import RingResponse
from bispoles.likelihood.vector import DataVector
from bispoles.likelihood.windows import making
from bispoles.likelihood.windows.matrices import Matrix
from bispoles.likelihood.windows.on_nodes import multipoles_at, terms_at
from bispoles.likelihood.windows.record import settings_of
from bispoles.likelihood.windows.window import Window, window_of
from bispoles.theory.models import evaluate

N_COSINES = 14  # exact for P of degree 19 in μ


class Response:
    """Shells and tripolar multipoles go through a window, which is made here for a box."""

    def __init__(self, vector: DataVector, window: Any) -> None:
        result = vector._result
        self.vector = vector
        self.workers = Workers(thread_limit(None), progress=False)
        self.window: Window | None = None
        self._settings = settings_of(result)
        if (vector.labels["ell"] % 2).any():
            raise BispolesError(
                "A fit has no model of odd multipoles; leave them out with "
                'vector.select(vector.labels["ell"] % 2 == 0).'
            )
        if window is not None:
            self.window = window_of(result, window)
        elif result.record.survey or result.record.is_combined:
            raise BispolesError(
                "A survey, or a combination of regions, sees a model through its window; make that "
                "with bispoles.Window, and give it here."
            )
        else:
            making.check_result(result, has_randoms=False, has_options=False)
            if len(vector._rows) and not isinstance(self._settings, RingSettings):
                self.window = Window(result)

    @cached_property
    def _power_matrix(self) -> Matrix:
        if self.window is None:
            return making.box_power_matrix(self.vector._result, self.workers)
        return self.window._matrix("P")

    @cached_property
    def _rings(self) -> RingResponse:
        assert isinstance(self._settings, RingSettings)
        return RingResponse(self._settings, self.workers)

    def power_on_points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flat arrays of k and μ, and [row of P, point]: what P there adds to each row."""
        own = self._power_matrix
        mu, weights = (half[N_COSINES // 2 :] for half in legendre.leggauss(N_COSINES))
        ell = own.multipoles[:, 0]
        projector = legendre.legvander(mu, ell.max())[:, ell] * (2 * ell + 1) * weights[:, None]
        rows = own.values[self.vector._power_rows].toarray().reshape(-1, len(own.points), len(ell))
        is_used = rows.any(axis=(0, 2))
        k, mu = np.broadcast_arrays(own.points[is_used], mu)
        return k.ravel(), mu.ravel(), (rows[:, is_used] @ projector.T).reshape(len(rows), -1)

    def bispectrum_terms(self, terms: Callable[..., np.ndarray]) -> np.ndarray:
        """[term, row of B], from a function of the six arguments that gives [term, ...]."""
        if self.window is None:
            return self._rings.of(terms, self.vector._column)[:, self.vector._rows]
        own = self._bispectrum_matrix
        on_nodes = terms_at(terms, own.points, own.multipoles, self.workers)
        # In single precision SciPy need not copy the matrix. The units keep it from overflowing.
        units = np.maximum(np.abs(on_nodes).max(axis=0), 1e-300)
        return (units * (own.values @ (on_nodes / units).astype(np.float32))).T

    @cached_property
    def _bispectrum_matrix(self) -> Matrix:
        assert self.window is not None
        return self.window._matrix("B").of_rows(self.vector._rows)

    def model(self, model: Any, values: dict[str, float]) -> np.ndarray:
        """[row], with no short cut. It needs only the model's two methods."""
        vector = self.vector
        parts = []
        if len(vector._power_rows) and self.window:
            parts.append(
                self.window.power(model.power(**values)).to_numpy().T.ravel()[vector._power_rows]
            )
        elif len(vector._power_rows):
            own = self._power_matrix
            on_nodes, _ = multipoles_at(
                model.power(**values), own.points, own.multipoles, own.points.max()
            )
            parts.append(own.values[vector._power_rows] @ on_nodes.ravel())
        if len(vector._rows) and self.window:
            parts.append(self.window.bispectrum(model.bispectrum(**values))[vector._rows])
        elif len(vector._rows):
            function = model.bispectrum(**values)
            parts.append(
                self.bispectrum_terms(lambda *sides: evaluate(function, *sides).real[None])[0]
            )
        return np.concatenate(parts)
