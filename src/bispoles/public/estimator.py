"""The public way to measure: `measure`, its kin for several fields, and `Estimator`."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.compute.budget import Limits
from bispoles.core.compute.compiled import if_compiling
from bispoles.core.errors import BispolesError, refuse_unknown
from bispoles.core.io.files import refuse_overwrite
from bispoles.core.io.messages import log
from bispoles.core.settings.checks import axes_of, has_several_axes
from bispoles.core.settings.keywords import (
    EstimatorKeywords,
    FileName,
    MeasureKeywords,
    Poles,
    ReadKeywords,
    ShapeBins,
)
from bispoles.core.settings.options import BINS, CUTS, OMEGA_M, RESOURCES, documents, names_of
from bispoles.estimators import splits as splitting
from bispoles.estimators.binnings import for_survey, make_binning
from bispoles.estimators.measurement import Measurement
from bispoles.inputs.fields.field import Field, chunks_of, cross_line, distinct_fields, three_sides
from bispoles.inputs.fields.points import warn_of_shared_points
from bispoles.inputs.readers.fits import is_radio_cube
from bispoles.inputs.readers.units import plain_box
from bispoles.inputs.reading import Source, read_all
from bispoles.inputs.surveys.survey import Survey
from bispoles.public.result import Result, as_result
from bispoles.results.chunks import join_chunks
from bispoles.results.table import ResultData

COMPILING = "compiling the kernels for this CPU; this happens once, and later runs are faster"
NO_CELLS_OF_SPLITS = "A file of cells holds one field; leave it out, or measure one split alone."


@documents([*BINS, *CUTS, OMEGA_M, *RESOURCES])
class Estimator:
    """Measures many fields of one shape and box, and works out their geometry once.

    Parameters
    ----------
    shape : int or three ints
        The grid.
    box_size : float or three floats
        In any unit of length. Every k is in the inverse of that unit.
    OPTIONS
    progress : bool
        Whether long work shows a bar, on a terminal or in a notebook.
    quiet : bool
        Show neither that, nor the line that says what was read. Warnings still show.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> estimator = bispoles.Estimator(16, 100, k1_edges=[0.2, 0.3], shape_bins=2)
    >>> cubes = np.random.default_rng(0).normal(size=(2, 16, 16, 16))
    >>> results = [estimator.measure(cube) for cube in cubes]
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        box_size: ArrayLike,
        *,
        binning: str | None = None,
        k_edges: ArrayLike | None = None,
        mmax: int | None = None,
        observer: ArrayLike | None = None,
        k1_edges: ArrayLike | None = None,
        shape_bins: ShapeBins | None = None,
        lmax: int | None = None,
        odd: bool = False,
        poles: Poles | None = None,
        diagonal: bool = False,
        power_edges: ArrayLike | None = None,
        ring_edges: ArrayLike | None = None,
        cell_radii: Literal["triangles", "rings"] | None = None,
        los: str | Sequence[str] | None = None,
        precision: Literal["single", "double"] = "single",
        wedge: float | Literal["horizon"] | None = None,
        k_par_min: float | None = None,
        k_par_max: float | None = None,
        k_perp_min: float | None = None,
        k_perp_max: float | None = None,
        redshift: float | None = None,
        omega_m: float | None = None,
        threads: int | None = None,
        memory_gb: float | None = None,
        progress: bool = True,
        quiet: bool = False,
    ) -> None:
        arguments = dict(locals())  # the signature is explicit for editors' sake
        self._options = {name: arguments[name] for name in names_of([*BINS, *CUTS, OMEGA_M])}
        los = axes_of(los)
        self._axes = str(los) if has_several_axes(los) else ""  # each is turned to lie along z
        self._options["los"] = "z" if self._axes else los
        box_size, self._length_unit = plain_box(box_size, None)
        self._one_length = np.size(box_size) == 1
        self._quiet = quiet
        self._limits = Limits(threads, memory_gb, progress, quiet)
        self._measurement = self._prepare(shape, box_size, self._options)
        self._settings = self._measurement.settings
        self._of_surveys: dict[bool, Measurement] = {}  # by whether they are periodic
        self._check_size()

    def _check_size(self) -> None:
        self._measurement.plan()

    def _prepare(self, shape: Any, box_size: Any, options: dict[str, Any]) -> Measurement:
        binning = make_binning(shape, box_size, self._limits.memory_gb, **options)
        return Measurement(binning, self._limits)

    def measure(
        self, field: Source, *, cells: FileName | None = None, **options: Unpack[ReadKeywords]
    ) -> Result:
        """The multipoles of one field.

        Parameters
        ----------
        field : array, table, path, or what `read` returned
            A catalogue is assigned to this estimator's grid.
        cells : path, optional
            Also write every cell's k_perp, k_par, count and complex B to this HDF5 file.
        **options
            The keywords of `read`.

        Returns
        -------
        Result
        """
        return self.measure_cross([field] * 3, cells=cells, **options)

    def measure_cross(
        self,
        fields: Sequence[Source],
        *,
        cells: FileName | None = None,
        **options: Unpack[ReadKeywords],
    ) -> Result:
        """Measure three fields on the sides k1 >= k2 >= k3, in that order; see `measure`."""
        distinct, sides = distinct_fields(self._open(three_sides(fields), dict(options)))
        if len(distinct) > 1 and not self._quiet:
            log.info("%s", cross_line(distinct, sides))
        warn_of_shared_points([field.point_sets() for field in distinct])
        path = _cells_path(cells, distinct)
        measurement = self._measurement_of(distinct)
        return self._by_chunk(
            distinct, lambda chunk: measurement.measure(chunk, sides, path, self._axes)
        )

    def measure_splits(self, splits: Sequence[Source], **options: Unpack[ReadKeywords]) -> Result:
        """Measure one field from splits with independent noise; see `bispoles.measure_splits`."""
        opened = self._open(list_of_splits(splits), dict(options))
        if len(set(opened)) < len(opened):
            raise BispolesError("A split is named twice, so its noise would stay; name each once.")
        if self._axes:
            raise BispolesError("Splits are grids, whose line of sight is fixed; give one los.")
        return self._by_chunk(opened, partial(splitting.measure_splits, self._measurement))

    def _by_chunk(
        self, fields: Sequence[Field], measure: Callable[[Sequence[Field]], ResultData]
    ) -> Result:
        with if_compiling(None if self._quiet else partial(log.info, COMPILING)):
            results = list(map(measure, chunks_of(fields)))
        result = join_chunks(results) if len(results) > 1 else results[0]
        result.about["length_unit"] = result.about["length_unit"] or self._length_unit
        return as_result(result)

    def dry_run(
        self, *fields: Source, cells: FileName | None = None, **options: Unpack[ReadKeywords]
    ) -> str:
        """The size, memory and expected time of a measurement, of these fields if any."""
        distinct, sides = distinct_fields(self._open(fields, dict(options)))
        lines = [f"read      {field.describe(self._settings)}" for field in distinct]
        lines += [cross_line(distinct, sides)] if len(sides) == 3 and len(distinct) > 1 else []
        return "\n".join(
            [
                *([] if self._quiet else lines),
                self._measurement_of(distinct).describe(distinct, _cells_path(cells, distinct)),
            ]
        )

    def _measurement_of(self, fields: Sequence[Field]) -> Measurement:
        """A survey needs shells, and has an observer unless an axis was named."""
        surveys = [field for field in fields if isinstance(field, Survey)]
        if not surveys or self._settings.observer:
            return self._measurement
        is_periodic = surveys[0].is_periodic
        if is_periodic not in self._of_surveys:
            options = for_survey(self._options, is_periodic)
            measurement = self._prepare(self._settings.shape, self._settings.box_size, options)
            self._of_surveys[is_periodic] = measurement
        return self._of_surveys[is_periodic]

    def _open(self, sources: Sequence[Source], options: dict[str, Any]) -> list[Field]:
        if self._length_unit and not all(isinstance(source, Field) for source in sources):
            options = {"length_unit": self._length_unit} | options
            if options["length_unit"] != self._length_unit:
                raise BispolesError(f"The box is in {self._length_unit}; drop length_unit.")
        opened = (
            read_all(sources, options, self._settings.shape, self._settings.los) if sources else []
        )
        for field in dict.fromkeys(opened):
            field.check(self._measurement_of(opened).settings)
            if self._one_length:
                field.check_one_length()
        return opened


class DryEstimator(Estimator):
    """An estimator for a dry run, which tells the costs even of what would not fit."""

    def _check_size(self) -> None:
        pass


def measure(
    field: Source, box_size: ArrayLike | None = None, **options: Unpack[MeasureKeywords]
) -> Result:
    """Every multipole B_ell^m of the bispectrum of a grid or a catalogue.

    Parameters
    ----------
    field : array, table, path, or what `read` returned
        A 3D grid; or points, which also need `n_grid`.
    box_size : float or three floats, optional
        In any unit of length. It may be left out only for a file that states it.
    **options
        The keywords of `Estimator` (bins, multipoles, cuts, resources) and of `read`; and
        `cells`, as in `Estimator.measure`.

    Returns
    -------
    Result
        k is in 1 / length, and B in (field unit)³ × length⁶.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> cube = np.random.default_rng(0).normal(size=(16, 16, 16)) ** 2
    >>> table = bispoles.measure(cube, 100, lmax=2, shape_bins=2).to_frame()
    >>> list(table.columns[:5])
    ['ell', 'm', 'k1_bin', 'mu_bin', 't_bin']
    """
    return measure_cross([field] * 3, box_size, **options)


def measure_cross(
    fields: Sequence[Source], box_size: ArrayLike | None = None, **options: Unpack[MeasureKeywords]
) -> Result:
    """The multipoles of the cross-bispectrum of up to three fields.

    Parameters
    ----------
    fields : three of what `measure` takes
        On the sides k1 >= k2 >= k3, in that order. For two fields, name one twice.
    box_size : float or three floats, optional
        In any unit of length. It may be left out only for files that state it.
    **options
        The keywords of `Estimator` and of `read`.

    Returns
    -------
    Result
        B is in the product of the three fields' units × length⁶.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> gas, galaxies = np.random.default_rng(0).normal(size=(2, 16, 16, 16))
    >>> result = bispoles.measure_cross([gas, gas, galaxies], 100, lmax=2, shape_bins=2)
    """
    cells = options.pop("cells", None)
    estimator, opened = prepare(three_sides(fields), box_size, dict(options))
    return estimator.measure_cross(opened, cells=cells)


def measure_splits(
    splits: Sequence[Source], box_size: ArrayLike | None = None, **options: Unpack[MeasureKeywords]
) -> Result:
    """P and B of a field without the bias of its noise, and Gaussian errors with that noise.

    Parameters
    ----------
    splits : two or more grids
        Each holds the same field, with noise that is independent of the field and of the others'.
    box_size : float or three floats, optional
    **options
        As in `measure`, but for `cells`.

    Returns
    -------
    Result
        `power["P_shot"]` is the power of the noise in the splits' mean.

    Examples
    --------
    >>> import numpy as np, bispoles
    >>> sky, *noises = np.random.default_rng(0).normal(size=(3, 16, 16, 16))
    >>> result = bispoles.measure_splits([sky + noise for noise in noises], 100, lmax=0)
    """
    if options.pop("cells", None):
        raise BispolesError(NO_CELLS_OF_SPLITS)
    estimator, opened = prepare(list_of_splits(splits), box_size, dict(options))
    return estimator.measure_splits(opened)


def list_of_splits(splits: Sequence[Source]) -> list[Source]:
    is_one_grid = isinstance(splits, np.ndarray) and splits.ndim != 4
    if is_one_grid or not isinstance(splits, list | tuple | np.ndarray) or len(splits) < 2:
        raise BispolesError("Splits come as two or more grids; give a list of them.")
    return list(splits)


def prepare(
    fields: Sequence[Source],
    box_size: Any,
    options: dict[str, Any],
    kind: type[Estimator] = Estimator,
) -> tuple[Estimator, list[Field]]:
    """Open the fields, and make the estimator that fits them."""
    refuse_unknown(options, MeasureKeywords.__annotations__, "bispoles option")
    settings = {k: v for k, v in options.items() if k in EstimatorKeywords.__annotations__}
    if options.get("randoms") is not None:
        settings.pop("omega_m", None)  # there it turns redshifts into distances
    reading = {k: v for k, v in options.items() if k not in settings}
    if box_size is None and "omega_m" in settings and is_radio_cube(fields[0]):
        reading["omega_m"] = settings["omega_m"]
        if not isinstance(settings.get("wedge"), str):
            del settings["omega_m"]
    if not all(isinstance(field, Field) for field in fields):
        box_size, reading["length_unit"] = plain_box(box_size, reading.get("length_unit"))
    los = axes_of(settings.get("los"))
    opened = read_all(fields, reading, los="z" if has_several_axes(los) else los)
    if settings.get("los") is None and settings.get("observer") is None:
        settings["los"] = opened[0].los
    if isinstance(settings.get("wedge"), str) and settings.get("redshift") is None:
        redshifts = [z for piece in opened[0].pieces() if (z := piece.record.get("redshift"))]
        settings["redshift"] = max(redshifts, default=None)
    if isinstance(opened[0], Survey):
        settings = for_survey(settings, opened[0].is_periodic)
    if box_size is None:
        box_size = next(filter(None, (field.own_box() for field in opened)), None)
        if box_size and not all(field.fits(box_size) for field in opened):
            raise BispolesError("The fields state different box sizes; give box_size.")
    else:
        box_size = opened[0].part_of(box_size)
    return kind(opened[0].shape, box_size, **settings), opened


def _cells_path(cells: FileName | None, fields: Sequence[Field]) -> Path | None:
    if cells is None:
        return None
    if any(len(field.pieces()) > 1 for field in fields):
        raise BispolesError("A file of cells holds one chunk; choose it with slices, not chunks.")
    refuse_overwrite(cells, [str(path) for field in fields for path in (field.name, *field.parts)])
    return Path(cells)
