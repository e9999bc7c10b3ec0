"""The driver: from fields to a result, for any binning, in the library and in the workflow."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.compute.budget import Limits, Plan
from bispoles.core.compute.parallel import Workers
from bispoles.core.errors import BispolesError, TooLarge
from bispoles.core.io.messages import log, silenced
from bispoles.core.settings.cuts import NOTHING_UNMIXED
from bispoles.estimators.binnings import AUTO, Arrays, Binning, ModeSummary, Steps
from bispoles.estimators.power_spectrum import cylindrical_power, power_multipoles, warn_if_negative
from bispoles.inputs.fields.field import Field, Spectrum, provenance

if TYPE_CHECKING:  # it brings pandas, which the jobs of a realization are spared
    from bispoles.results.table import ResultData


class Measurement:
    """Keeps a binning's geometry from one field to the next."""

    def __init__(self, binning: Binning, limits: Limits) -> None:
        self.binning = binning
        self.settings = binning.settings
        self.limits = limits

    @cached_property
    def _workers(self) -> Workers:
        return self.workers()

    @cached_property
    def steps(self) -> Steps:
        return self.binning.build(self._workers)

    def plan(self, fields: Sequence[Field] = (), limits: Limits | None = None) -> Plan:
        waves = self.binning.waves
        limits = limits or self.limits
        input_bytes = sum(field.input_bytes(waves) for field in fields)
        power_waves = waves.with_power if waves.holds_power else waves.for_power()
        if power_waves is not waves:
            reading = max((field.input_bytes(power_waves) for field in fields), default=0)
            limits.require(reading + power_waves.modes_bytes + power_waves.transform_bytes(1))
        return self.binning.plan(limits, max(len(fields), 1), input_bytes)

    def workers(self, fields: Sequence[Field] = ()) -> Workers:
        return self.limits.workers(self.plan(fields).threads)

    def measure(
        self,
        fields: Sequence[Field],
        sides: Sequence[int],
        cells: Path | None = None,
        axes: str = "",
    ) -> "ResultData":
        """`sides` says which of the fields sits on k1, k2 and k3.

        With `axes`, the result is the mean over those lines of sight.
        """
        if cells and axes:
            raise BispolesError("A file of cells holds one line of sight; give one los.")
        views = [[field.turned(axis, self.settings) for field in fields] for axis in axes]
        plan = self.plan(fields)
        about = self.about_cuts() | {"sides": list(sides)} | ({"axes": axes} if axes else {})
        workers = self.limits.workers(plan.threads)
        cell_file = self.steps.cell_file(cells, workers) if cells else None
        measured = []
        for view in views or [list(fields)]:
            spectra, summary, about_fields = self.transform(view, sides, workers)
            if cell_file:
                sums = cell_file.write(spectra, sides, summary, plan, workers, fields[0].seed)
            else:
                spectra = [self.steps.keep(spectrum) for spectrum in spectra]
                sums = self.steps.sums(spectra, sides, summary, plan, workers)
            del spectra  # makes room for the next axis
            measured.append((sums, summary))
        about = about_fields | about
        return self.make_result(measured, about, workers, scatter=False, n_views=len(measured))

    def transform(
        self, fields: Sequence[Field], sides: Sequence[int], workers: Workers
    ) -> tuple[list[Spectrum], ModeSummary, dict[str, Any]]:
        """The fields' modes, their summary, and what a result records about the fields."""
        waves = self.binning.waves
        settings = self.settings
        spectra = []
        powers = []
        for field in fields:
            spectrum, power = self._modes_and_power(field, workers)
            spectra.append(spectrum)
            powers.append(power)
        summary = ModeSummary(
            math.prod(spectra[i].modes.scale for i in sides) / spectra[0].norm(3, settings),
            np.array(powers),
            *self.steps.summarise(spectra, sides, workers),
        )
        about = provenance(fields, settings)
        if settings.power_edges is None:
            about["power_edges"] = (settings.kappa * settings.power_thresholds).tolist()
        if settings.cuts:
            about["cylindrical_power"] = cylindrical_power(spectra[0], waves)
        return spectra, summary, about

    def _modes_and_power(self, field: Field, workers: Workers) -> tuple[Spectrum, np.ndarray]:
        """One pass over the field gives both, unless P needs another grid or other weights."""
        waves = self.binning.waves
        if waves.holds_power and field.for_power() is field:
            spectrum = field.spectrum(waves.with_power, workers)
            power = power_multipoles(spectrum, waves.with_power)
            warn_if_negative(field.name, power, spectrum.fill)
            return spectrum.only(waves), power
        power_waves = waves.for_power()
        with silenced():  # the second pass gives the same warnings
            spectrum = field.for_power().make_spectrum(power_waves, workers)
        power = power_multipoles(spectrum, power_waves)
        warn_if_negative(field.name, power, spectrum.fill)
        del spectrum  # makes room for the second pass
        return field.spectrum(waves, workers), power

    def make_result(
        self,
        realizations: Iterable[tuple[Arrays, ModeSummary]],
        about: dict[str, Any],
        workers: Workers,
        scatter: bool,
        n_views: int = 1,
        gaussian: dict[str, Any] | None = None,
    ) -> "ResultData":
        """Make the result from each realization's sums, taken one by one, since many may not fit.

        A realization is the mean of `n_views` in a row: a pair of fields, or a box's axes.
        The `gaussian` covariances are by default those of the fields' own power.
        """
        from bispoles.results.assembly import assemble

        estimates = []
        powers = []
        noise: Arrays = {}
        for sums, summary in _means(realizations, n_views) if n_views > 1 else realizations:
            estimates.append(self.steps.estimates(sums["sums"], summary.shot))
            powers.append(summary.power)
            noise = {name: noise.get(name, 0) + value for name, value in summary.noise.items()}
        unmixed = estimates[0].get("B_unmixed")
        if self.settings.cuts and unmixed is not None and np.isnan(unmixed).all():
            log.warning("%s", NOTHING_UNMIXED)
        noise = {name: total / len(powers) for name, total in noise.items()}
        if gaussian is None:
            # The views of one field are not independent, so their mean has no such covariance.
            gaussian = self.steps.gaussian(noise, sums, workers) if n_views == 1 else {}
        return assemble(
            self.steps.rows(about.get("sides", AUTO)),
            self.binning.labels,
            estimates,
            gaussian,
            self.steps.last_columns(),
            np.array(powers),
            self.settings,
            about,
            scatter,
        )

    def about_cuts(self) -> dict[str, Any]:
        if not self.settings.cuts:
            return {}
        if not self.limits.quiet:
            log.info("the cuts keep %.3g%% of the triangles", 100 * self._kept_share)
        return {"kept_share": self._kept_share}

    def describe(self, fields: Sequence[Field], cells: Path | None = None) -> str:
        """What a dry run prints."""
        reading = sum(field.reading_seconds() for field in fields)
        try:
            plan = self.plan(fields)
            lines = []
        except TooLarge as error:
            plan = self.plan(fields, replace(self.limits, memory_gb=None, here=False))
            lines = [f"too large {error}"]
        lines.insert(0, self.binning.describe(plan, max(len(fields), 1), reading))
        if self.settings.cuts:
            lines.append(f"kept      {self._kept_share:.2%} of the triangles")
        if cells:
            lines.append(f"file      {self.steps.cell_file(cells, self._workers).size}")
        return "\n".join(lines)

    @cached_property
    def _kept_share(self) -> float:
        return self.steps.geometry.kept_share(self._workers)


def _means(
    views: Iterable[tuple[Arrays, ModeSummary]], n_views: int
) -> Iterator[tuple[Arrays, ModeSummary]]:
    remaining = iter(views)
    while group := list(itertools.islice(remaining, n_views)):
        if len(group) < n_views:
            raise BispolesError(
                f"The last realization is not whole; list {n_views} fields for each."
            )
        sums, summaries = zip(*group, strict=True)
        shots = [summary.shot for summary in summaries if summary.shot is not None]
        mean = replace(
            summaries[0],
            power=np.mean([summary.power for summary in summaries], axis=0),
            shot=np.mean(shots, axis=0) if shots else None,
        )
        yield {"sums": np.mean([view["sums"] for view in sums], axis=0)}, mean
