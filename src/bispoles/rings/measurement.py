"""A whole measurement with rings, in memory: from fields to a result."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

from bispoles.compute.budget import Limits
from bispoles.fields.field import Field, cut_facts, provenance
from bispoles.results.result import Result
from bispoles.rings import costs, steps
from bispoles.rings.cell_file import CellFile
from bispoles.rings.ensemble import Ensemble
from bispoles.rings.geometry import Geometry
from bispoles.rings.layout import Layout
from bispoles.rings.multipoles import Multipoles
from bispoles.rings.settings import RingSettings
from bispoles.rings.shot_noise import cell_shot


class RingMeasurement:
    """Keeps the geometry from one field to the next."""

    def __init__(self, settings: RingSettings, limits: Limits) -> None:
        costs.check_modes_fit(settings, limits.memory_gb)
        self.settings, self._layout, self._limits = settings, Layout(settings), limits
        self._workers = limits.workers(self._plan([]).threads)
        self._multipoles: Multipoles | None = None

    def measure(
        self, fields: Sequence[Field], sides: Sequence[int], cells: Path | None = None
    ) -> Result:
        """`sides` says which of the fields sits on k1, k2 and k3."""
        plan = self._plan(fields)
        workers = self._limits.workers(plan.threads)
        cuts = cut_facts(self._kept_share, workers) if self.settings.cuts else {}
        cell_file = CellFile(cells, self._geometry, workers) if cells else None
        spectra = [field.spectrum(self._layout, workers) for field in fields]
        profile = steps.make_profile(self._geometry, spectra, sides, workers)
        modes = [spectrum.modes.values for spectrum in spectra]
        shot = cell_shot(self._geometry, spectra, sides, workers, whole=True) if cells else None
        del spectra  # frees a catalogue's self-pair modes
        store = steps.step_one(self._layout, modes, plan.passes, workers)
        first = self._multipoles is None
        with (
            cell_file.writer(shot, fields[0].seed, workers) if cell_file else nullcontext() as keep
        ):
            wanted: dict[str, Any] = {"sides": sides, "noise": True, "weights": first, "keep": keep}
            sums = steps.step_two(self._geometry, store, profile, workers, **wanted)
        if self._multipoles is None:
            self._multipoles = Multipoles(self.settings, sums)
        about = provenance(fields, self.settings) | cuts | {"sides": list(sides)}
        ensemble = Ensemble(self._multipoles, [(sums["moments"], profile)])
        return ensemble.result(self.settings, sums["noise"], about, scatter=False)

    def describe(self, fields: Sequence[Field], cells: Path | None = None) -> str:
        reading = sum(field.reading_seconds() for field in fields)
        lines = [costs.describe(self._layout, self._plan(fields), max(len(fields), 1), reading)]
        lines += (
            [f"kept      {self._kept_share:.2%} of the triangles"] if self.settings.cuts else []
        )
        lines += (
            [f"file      {CellFile(cells, self._geometry, self._workers).size}"] if cells else []
        )
        return "\n".join(lines)

    @cached_property
    def _kept_share(self) -> float:
        return self._geometry.kept_share(self._workers)

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry.build(self._layout, self._workers)

    def _plan(self, fields: Sequence[Field]) -> costs.Plan:
        input_bytes = sum(field.input_bytes(self._layout) for field in fields)
        limits = self._limits.threads, self._limits.memory_gb
        return costs.make_plan(self._layout, *limits, max(len(fields), 1), input_bytes)
