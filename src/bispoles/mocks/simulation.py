"""A run of mocks of a measured survey: what it will cost, and the run itself."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.compute.budget import Limits, memory_limit, thread_limit
from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.io.messages import log
from bispoles.core.version import __version__
from bispoles.inputs.fields.field import Field
from bispoles.mocks import of_region, with_gravity
from bispoles.mocks.blurring import count_transforms
from bispoles.mocks.costs import MockCosts
from bispoles.mocks.finished import FinishedMocks
from bispoles.mocks.grid import MockGrid
from bispoles.mocks.measuring import measure_mocks
from bispoles.mocks.radial import keep_change
from bispoles.mocks.survey_power import change_of_box, smoothed, true_power
from bispoles.response.windows.making import power_matrix
from bispoles.response.windows.randoms import Randoms
from bispoles.response.windows.record import WindowRegion
from bispoles.results.record import region_number
from bispoles.results.rows import POWER_COLUMNS
from bispoles.results.table import ResultData
from bispoles.theory.blur import Blur
from bispoles.theory.lagrangian import Lattice, Tracer
from bispoles.theory.models import PowerModel, evaluate_power
from bispoles.theory.power_models import PowerSpectrum

NOT_INHERITED = ("footprint", "chi2", "data", "model", "mocks")
MODES_BYTES = 1.5e9  # for the grids of the randoms; the mocks need only their long waves


@dataclass(frozen=True)
class Gravity:
    """The model of mocks with gravity."""

    linear_power: PowerSpectrum
    tracer: Tracer


class Simulation:
    """The `model` is gravity's, or the true P(k, mu), or None for the result's own P."""

    def __init__(
        self,
        result: ResultData,
        randoms: Randoms,
        model: Gravity | PowerModel | None,
        *,
        radial_constraint: bool,
        full_resolution: bool,
        blur: Blur,
        limits: Limits,
    ) -> None:
        self._result = result
        self._randoms = randoms
        self._model = model
        self._radial_constraint = radial_constraint
        self._blur = blur
        self._limits = limits
        self._region = _region_of(result, randoms, limits)
        assert self._region.modes is not None

        self._linear_end = 0.0
        if isinstance(model, Gravity):
            self._linear_end = with_gravity.linear_end(
                randoms.settings, model.linear_power, model.tracer
            )
        self._grid = MockGrid.of(
            result,
            self._region.modes,
            least_nyquist=self._linear_end,
            may_shrink=not full_resolution,
        )
        self._lattice_shape = None
        if isinstance(model, Gravity):
            self._lattice_shape = with_gravity.lattice_shape(
                self._grid.settings, self._linear_end, full_resolution
            )

    def describe(self, n_mocks: int) -> str:
        """One line on what so many mocks cost."""
        return self._costs(n_mocks).describe(self._workers.threads)

    def unfinished_path(self, output: Path, seed: int) -> Path:
        """Where a run keeps its finished mocks. A run of other mocks has another file."""
        k = self._result.power["k"].to_numpy()
        power = evaluate_power(self._blur.power(self._power), *np.meshgrid(k, [0.0, 0.5, 1.0]))
        about = self._result.about
        recipe = [__version__, seed, self._result.settings, about["survey"], about["inputs"][0]]
        recipe += [self._made_with(), power.tolist()]
        digest = hashlib.sha256(json.dumps(recipe, sort_keys=True, default=str).encode())
        return output.with_name(f"{output.name}.unfinished-{digest.hexdigest()[:8]}")

    def run(
        self, numbers: range, seed: int, shard: tuple[int, int], unfinished: Path | None
    ) -> ResultData:
        """Make and measure the mocks with these numbers."""
        finished = FinishedMocks(unfinished)
        n_finished = len(finished.mocks.keys() & set(numbers))
        if n_finished:
            log.info("going on from the %d mock(s) in %s", n_finished, unfinished)
        log.info("%s", self.describe(len(numbers) - n_finished))

        result = self._result
        about = {key: value for key, value in result.about.items() if key not in NOT_INHERITED}
        region = region_number(self._randoms.survey.box_corner)
        source = about["inputs"][0]
        read = source["read"] | {"draws": [seed, region, numbers.start, numbers.stop]}
        about["inputs"] = [source | {"read": read}]
        about |= {"seed": seed, "mocks": self._made_with() | {"shard": list(shard)}}

        maker = self._maker()

        def fields(number: int) -> list[Field]:
            return maker.fields(stream("mocks", seed, region, number), self._radial_constraint)

        try:
            measured = measure_mocks(fields, numbers, self._grid, about, self._workers, finished)
        except KeyboardInterrupt:
            if unfinished is not None and finished.mocks:
                log.info("%d mock(s) are kept, and the same command goes on", len(finished.mocks))
            raise
        mocks, *unconstrained = measured
        if unconstrained:
            keep_change(mocks, without=unconstrained[0])
        self._move_to_the_surveys_box(mocks)
        return mocks

    def _move_to_the_surveys_box(self, mocks: ResultData) -> None:
        """Give mocks the settings and the rows that they would have had there, and the mean P."""
        mocks.settings = self._result.settings | {"shape": list(self._grid.whole.shape)}
        if not self._grid.is_smaller:
            return
        for name, first_value in {"B": "B", "P": "P_0"}.items():
            columns = self._result.tables[name].rows.loc[:, :first_value].iloc[:, :-1]
            mocks.tables[name].rows[list(columns)] = columns
        assert self._region.modes is not None
        directions = self._region.modes.directions
        changes = change_of_box(
            self._blur.power(self._power), self._grid, directions, self._workers
        )
        for name, change in zip(POWER_COLUMNS, changes, strict=True):
            mocks.tables["P"].realizations[name] += change
            mocks.power[name] += change

    @cached_property
    def _power(self) -> PowerModel:
        """The mocks' true P(k, mu). With gravity it is only the linear one."""
        if isinstance(self._model, Gravity):
            return self._model.tracer.kaiser(self._model.linear_power)
        if self._model is not None:
            return self._model
        modes_share = self._result.record.n_realizations * of_region.filled_share(self._region)
        matrix = power_matrix(self._result, self._region.modes_of("P"), self._workers)
        return true_power(smoothed(self._result.power, modes_share), matrix)

    def _costs(self, n_mocks: int) -> MockCosts:
        n_fields = 1 + self._radial_constraint
        n_transforms = count_transforms(self._grid, self._blur)
        return MockCosts(self._grid, n_mocks, self._lattice_shape, n_fields, n_transforms)

    @cached_property
    def _workers(self) -> Workers:
        """As many threads as the memory allows."""
        return self._limits.workers(self._limits.fit(self._costs(1).peak_bytes).threads)

    def _made_with(self) -> dict[str, Any]:
        made_with: dict[str, Any] = {"radial_constraint": self._radial_constraint}
        if self._grid.is_smaller:
            made_with["box_size"] = list(self._grid.settings.box_size)
        if self._blur:
            made_with["redshift_error"] = self._blur.redshift_error
            made_with["beam"] = self._blur.beam
            made_with["has_blur_function"] = self._blur.function is not None
        if isinstance(self._model, Gravity):
            k = self._randoms.settings.edges[-1]
            tracer = self._model.tracer
            made_with |= tracer.keys
            if tracer.non_gaussianity:
                made_with |= asdict(tracer.non_gaussianity.primordial)
            made_with["k"] = k
            made_with["linear_power"] = float(self._model.linear_power(np.array([k]))[0])
            made_with["lattice"] = list(self._lattice_shape or ())
        return made_with

    def _maker(self) -> of_region.Mocks:
        shot = float(self._result.power["P_shot"].mean())
        model = self._model
        if isinstance(model, Gravity):
            assert self._lattice_shape is not None
            lattice = Lattice(
                self._lattice_shape,
                self._grid.settings.box_size,
                model.linear_power,
                self._linear_end,
                model.tracer.non_gaussianity,
            )
            return of_region.gravity_mocks(
                self._region,
                self._grid,
                self._randoms,
                lattice,
                power=model.linear_power,
                tracer=model.tracer,
                shot=shot,
                blur=self._blur,
                workers=self._workers,
            )
        return of_region.gaussian_mocks(
            self._region, self._grid, self._power, shot=shot, distinct=True, blur=self._blur
        )


def _region_of(result: ResultData, randoms: Randoms, limits: Limits) -> WindowRegion:
    workers = limits.workers(thread_limit(limits.threads))
    allowed = min(memory_limit(None, here=True), MODES_BYTES)
    modes = randoms.measure("B", allowed, workers)[1].modes
    power_modes = None
    if randoms.has_two_weights:
        power_modes = randoms.measure("P", allowed, workers)[1].modes
    norms = randoms.survey.mean_norms
    return WindowRegion(result, modes, norms["P"], norms["B"], power_modes)
