"""The public way to measure: `measure`, `measure_cross` and `Estimator`."""

import inspect
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from bispoles import costs, steps
from bispoles.ensemble import Ensemble
from bispoles.errors import BispolesError
from bispoles.fields import Field
from bispoles.geometry import Geometry
from bispoles.io.reading import read_all
from bispoles.layout import Layout
from bispoles.multipoles import Multipoles
from bispoles.options import ARRAY_OPTIONS, READ_OPTIONS, refuse_unknown
from bispoles.parallel import Workers
from bispoles.result import Result
from bispoles.settings import check_box, resolve


class Estimator:
    """Measures many fields of one shape and box with one geometry.

    shape       the grid: one side, or three
    box_size    one length, or three. k comes out in the inverse of its unit
    k1_edges    bins [low, high) of the longest side; default: 10 logarithmic, the whole range
    shape_bins  bins of mu and of t: one number, or one for each of ell = 0, 2, 4, ...
    lmax, odd   the highest multipole, and whether odd ell is measured too
    ring_edges  in units of 2 pi / min(Lx, Ly); default: the paper's
    cell_radii  "triangles" (rms over a cell's triangles) or "rings" (the paper's mean radius)
    los         the line of sight: "x", "y" or "z", the last axis
    precision   "single" or "double"
    threads     default: every core this process may use
    memory_gb   a budget that the work is blocked to keep; arrays you hold are not counted
    progress    whether long work shows a bar on a terminal
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        box_size: float | Sequence[float],
        *,
        k1_edges: Any = None,
        shape_bins: Any = None,
        lmax: int = 6,
        odd: bool = False,
        ring_edges: Any = None,
        cell_radii: str = "triangles",
        los: str = "z",
        precision: str = "single",
        threads: int | None = None,
        memory_gb: float | None = None,
        progress: bool = True,
    ) -> None:
        self._settings = resolve(
            shape, box_size, k1_edges, shape_bins, lmax, odd, ring_edges, cell_radii, los, precision
        )
        costs.check_modes_fit(self._settings, memory_gb)
        self._layout = Layout(self._settings)
        self._limits = threads, memory_gb
        self._workers = Workers(self._plan([]).threads, progress)
        self._multipoles: Multipoles | None = None

    def measure(self, field: Any, **options: Any) -> Result:
        """The multipoles of an array, a file or a catalogue. `options` are those of `read`."""
        return self.measure_cross([field] * 3, **options)

    def measure_cross(self, fields: Sequence[Any], **options: Any) -> Result:
        """The cross-bispectrum of fields on the sides k1 >= k2 >= k3, in that order."""
        distinct, sides = _read_sides(fields, options, self._settings.shape)
        for field in distinct:
            field.check(self._settings)
        plan = self._plan(distinct)
        workers = Workers(plan.threads, self._workers.progress)

        spectra = [field.spectrum(self._layout, workers) for field in distinct]
        profile = steps.make_profile(self._geometry, spectra, sides, workers)
        modes = [spectrum.modes.values for spectrum in spectra]
        del spectra  # frees a catalogue's self-pair modes
        store = steps.step_one(self._layout, modes, plan.passes, workers)
        sums = steps.step_two(
            self._geometry,
            store,
            profile,
            workers,
            sides=sides,
            noise=True,
            weights=self._multipoles is None,
        )
        if self._multipoles is None:
            self._multipoles = Multipoles(self._settings, sums)
        about = steps.provenance(distinct, self._settings) | {"sides": sides}
        ensemble = Ensemble(self._multipoles, [(sums["moments"], profile)])
        return ensemble.result(self._settings, sums["noise"], about, scatter=False)

    def dry_run(self, *fields: Any, **options: Any) -> str:
        """The cells, memory and expected time of a measurement, of these fields if any."""
        distinct = read_all(fields, options, self._settings.shape) if fields else []
        distinct = list(dict.fromkeys(distinct))
        return costs.describe(self._layout, self._plan(distinct), max(len(distinct), 1))

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry.build(self._layout, self._workers)

    def _plan(self, fields: Sequence[Field]) -> costs.Plan:
        input_bytes = sum(field.input_bytes(self._layout) for field in fields)
        return costs.make_plan(self._layout, *self._limits, max(len(fields), 1), input_bytes)


def measure(field: Any, box_size: Any = None, **options: Any) -> Result:
    """Every multipole B_ell^m(k1, mu, t) of a 3D array, a catalogue or a file.

    `options` are the keywords of `Estimator` and of `read`. `box_size` may be left out only
    for a file that states it.
    """
    return measure_cross([field] * 3, box_size, **options)


def measure_cross(fields: Sequence[Any], box_size: Any = None, **options: Any) -> Result:
    """As `measure`, for three fields on the sides k1 >= k2 >= k3, such as (gas, gas, galaxies)."""
    estimator, opened = prepare(fields, box_size, options)
    return estimator.measure_cross(opened)


def prepare(
    fields: Sequence[Any], box_size: Any, options: dict[str, Any]
) -> tuple[Estimator, list[Field]]:
    """Open the fields of the three sides, and make the estimator that fits them."""
    known = inspect.signature(Estimator).parameters.keys() - {"shape", "box_size"}
    refuse_unknown(options, [*known, *READ_OPTIONS, *ARRAY_OPTIONS], "bispoles option")
    distinct, sides = _read_sides(fields, {k: v for k, v in options.items() if k not in known})
    if box_size is None:
        box_size = next((field.box_size for field in distinct if field.box_size), None)
        if box_size and not all(field.fits(box_size) for field in distinct):
            raise BispolesError("The fields state different box sizes; give box_size.")
    settings = {k: v for k, v in options.items() if k in known}
    estimator = Estimator(distinct[0].shape, check_box(box_size), **settings)
    return estimator, [distinct[side] for side in sides]


def _read_sides(
    fields: Sequence[Any], options: dict[str, Any], shape: tuple[int, ...] | None = None
) -> tuple[list[Field], list[int]]:
    if isinstance(fields, str | os.PathLike) or len(fields) != 3:
        raise BispolesError(
            "A cross-bispectrum takes one field for each of the sides k1 >= k2 >= k3; "
            "for two fields, name one of them twice, as in A A B."
        )
    opened = read_all(list(fields), options, shape)
    distinct = list(dict.fromkeys(opened))
    return distinct, [distinct.index(field) for field in opened]
