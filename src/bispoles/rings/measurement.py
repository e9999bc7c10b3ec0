"""A whole measurement with rings, in memory: from fields to a result."""

from collections.abc import Sequence
from functools import cached_property

from bispoles.compute.budget import Limits
from bispoles.fields.field import Field, provenance
from bispoles.results.result import Result
from bispoles.rings import costs, steps
from bispoles.rings.ensemble import Ensemble
from bispoles.rings.geometry import Geometry
from bispoles.rings.layout import Layout
from bispoles.rings.multipoles import Multipoles
from bispoles.rings.settings import RingSettings


class RingMeasurement:
    """Keeps the geometry from one field to the next."""

    def __init__(self, settings: RingSettings, limits: Limits) -> None:
        costs.check_modes_fit(settings, limits.memory_gb)
        self.settings, self._layout, self._limits = settings, Layout(settings), limits
        self._workers = limits.workers(self._plan([]).threads)
        self._multipoles: Multipoles | None = None

    def measure(self, fields: Sequence[Field], sides: Sequence[int]) -> Result:
        """`sides` says which of the fields sits on k1, k2 and k3."""
        plan = self._plan(fields)
        workers = self._limits.workers(plan.threads)
        spectra = [field.spectrum(self._layout, workers) for field in fields]
        profile = steps.make_profile(self._geometry, spectra, sides, workers)
        modes = [spectrum.modes.values for spectrum in spectra]
        del spectra  # frees a catalogue's self-pair modes
        store = steps.step_one(self._layout, modes, plan.passes, workers)
        first = self._multipoles is None
        sums = steps.step_two(
            self._geometry, store, profile, workers, sides=sides, noise=True, weights=first
        )
        if self._multipoles is None:
            self._multipoles = Multipoles(self.settings, sums)
        about = provenance(fields, self.settings) | {"sides": list(sides)}
        ensemble = Ensemble(self._multipoles, [(sums["moments"], profile)])
        return ensemble.result(self.settings, sums["noise"], about, scatter=False)

    def describe(self, fields: Sequence[Field]) -> str:
        return costs.describe(self._layout, self._plan(fields), max(len(fields), 1))

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry.build(self._layout, self._workers)

    def _plan(self, fields: Sequence[Field]) -> costs.Plan:
        input_bytes = sum(field.input_bytes(self._layout) for field in fields)
        limits = self._limits.threads, self._limits.memory_gb
        return costs.make_plan(self._layout, *limits, max(len(fields), 1), input_bytes)
