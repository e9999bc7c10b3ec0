"""A whole measurement with shells, in memory: from fields to a result."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from bispoles.compute.budget import Limits
from bispoles.errors import BispolesError
from bispoles.fields.field import Field, cut_facts, provenance
from bispoles.results.result import Result
from bispoles.shells import costs, steps
from bispoles.shells.ensemble import make_result
from bispoles.shells.geometry import ShellGeometry
from bispoles.shells.multipole_sums import field_sums
from bispoles.shells.octant import Octant
from bispoles.shells.settings import ShellSettings


class ShellMeasurement:
    """Keeps the geometry from one field to the next."""

    def __init__(self, settings: ShellSettings, limits: Limits) -> None:
        costs.check_modes_fit(settings, limits.memory_gb)
        self.settings, self._octant, self._limits = settings, Octant(settings), limits
        self._workers = limits.workers(self._plan([]).threads)

    def measure(
        self, fields: Sequence[Field], sides: Sequence[int], cells: Path | None = None
    ) -> Result:
        """`sides` says which of the fields sits on k1, k2 and k3."""
        _refuse_cells(cells)
        workers, geometry = self._limits.workers(self._plan(fields).threads), self._geometry
        cuts = cut_facts(self._kept_share, workers) if self.settings.cuts else {}
        spectra = [field.spectrum(self._octant, workers) for field in fields]
        profile = steps.make_profile(geometry, spectra, sides, workers)
        modes = [spectrum.modes for spectrum in spectra]
        del spectra  # frees a catalogue's self-pair modes
        sums = field_sums(geometry, modes, sides, workers) * profile.scale
        about = provenance(fields, self.settings) | cuts | {"sides": list(sides)}
        return make_result(geometry, [(sums, profile)], about, workers, scatter=False)

    def describe(self, fields: Sequence[Field], cells: Path | None = None) -> str:
        _refuse_cells(cells)
        reading = sum(field.reading_seconds() for field in fields)
        return costs.describe(
            self._octant, self._plan(fields), max(len(fields), 1), reading > 0, reading
        )

    @cached_property
    def _kept_share(self) -> float:
        return self._geometry.kept_share(self._workers)

    @cached_property
    def _geometry(self) -> ShellGeometry:
        return ShellGeometry.build(self._octant, self._workers)

    def _plan(self, fields: Sequence[Field]) -> costs.ShellPlan:
        input_bytes = sum(field.input_bytes(self._octant) for field in fields)
        limits = self._limits.threads, self._limits.memory_gb
        return costs.make_plan(self._octant, *limits, max(len(fields), 1), input_bytes)


def _refuse_cells(cells: Path | None) -> None:
    if cells:
        raise BispolesError(
            "cells belongs to --binning shapes, whose rings and planes make them; leave it out."
        )
