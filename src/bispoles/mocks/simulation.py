"""A run of mocks of a measured survey: what it will cost, and the run itself."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.compute.budget import Limits, memory_limit, thread_limit
from bispoles.core.compute.streams import stream
from bispoles.core.io.messages import log
from bispoles.core.version import __version__
from bispoles.mocks import of_region, with_gravity
from bispoles.mocks.costs import MockCosts
from bispoles.mocks.finished import FinishedMocks
from bispoles.mocks.grid import MockGrid
from bispoles.mocks.measuring import measure_mocks
from bispoles.mocks.radial import keep_change
from bispoles.mocks.survey_power import smoothed, true_power
from bispoles.response.windows.making import power_matrix
from bispoles.response.windows.randoms import Randoms
from bispoles.response.windows.record import WindowRegion
from bispoles.results.record import region_number
from bispoles.results.table import ResultData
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
        limits: Limits,
    ) -> None:
        self._result = result
        self._randoms = randoms
        self._model = model
        self._radial_constraint = radial_constraint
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
        return self._costs(n_mocks).describe(self._threads())

    def unfinished_path(self, output: Path, seed: int) -> Path:
        """Where a run keeps its finished mocks. A run of other mocks has another file."""
        k = self._result.power["k"].to_numpy()
        if isinstance(self._model, Gravity):
            power = self._model.linear_power(k)
        elif self._model is not None:
            power = evaluate_power(self._model, *np.meshgrid(k, [0.0, 0.5, 1.0]))
        else:
            power = self._result.power[["P_0", "P_2", "P_4"]].to_numpy()
        about = self._result.about
        recipe = [__version__, seed, self._result.settings, about["survey"], about["inputs"][0]]
        recipe += [self._made_with(), np.asarray(power).tolist()]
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
        mocks, *unconstrained = measure_mocks(
            lambda i: maker.fields(stream("mocks", seed, region, i), self._radial_constraint),
            numbers,
            self._grid,
            about,
            self._limits.workers(self._threads()),
            finished,
        )
        if unconstrained:
            keep_change(mocks, without=unconstrained[0])
        # The rows are the survey's, whatever box the mocks were measured in.
        mocks.settings = result.settings | {"shape": list(self._grid.whole.shape)}
        for name, last in {"B": "B", "P": "P_0"}.items():
            columns = result.tables[name].rows.loc[:, :last].iloc[:, :-1]
            mocks.tables[name].rows[list(columns)] = columns
        return mocks

    def _costs(self, n_mocks: int) -> MockCosts:
        return MockCosts(self._grid, n_mocks, self._lattice_shape, 1 + self._radial_constraint)

    def _threads(self) -> int:
        return self._limits.fit(self._costs(1).peak_bytes).threads

    def _made_with(self) -> dict[str, Any]:
        made_with: dict[str, Any] = {"radial_constraint": self._radial_constraint}
        if self._grid.settings.shape != self._grid.whole.shape:
            made_with["box_size"] = list(self._grid.settings.box_size)
        if isinstance(self._model, Gravity):
            k = self._randoms.settings.edges[-1]
            made_with |= asdict(self._model.tracer)
            made_with["k"] = k
            made_with["linear_power"] = float(self._model.linear_power(np.array([k]))[0])
            made_with["lattice"] = list(self._lattice_shape or ())
        return made_with

    def _maker(self) -> of_region.Mocks:
        workers = self._limits.workers(self._threads())
        shot = float(self._result.power["P_shot"].mean())
        model = self._model
        if isinstance(model, Gravity):
            assert self._lattice_shape is not None
            box_size = self._grid.settings.box_size
            return of_region.gravity_mocks(
                self._region,
                self._grid,
                self._randoms,
                Lattice(self._lattice_shape, box_size, model.linear_power, self._linear_end),
                power=model.linear_power,
                tracer=model.tracer,
                shot=shot,
                workers=workers,
            )
        if model is None:
            n_realizations = self._result.record.n_realizations
            table = smoothed(
                self._result.power, n_realizations * of_region.filled_share(self._region)
            )
            matrix = power_matrix(self._result, self._region.modes_of("P"), workers)
            model = true_power(table, matrix)
        return of_region.gaussian_mocks(self._region, self._grid, model, shot=shot, distinct=True)


def _region_of(result: ResultData, randoms: Randoms, limits: Limits) -> WindowRegion:
    workers = limits.workers(thread_limit(limits.threads))
    allowed = min(memory_limit(None, here=True), MODES_BYTES)
    modes = randoms.measure("B", allowed, workers)[1].modes
    power_modes = None
    if randoms.has_two_weights:
        power_modes = randoms.measure("P", allowed, workers)[1].modes
    norms = randoms.survey.mean_norms
    return WindowRegion(result, modes, norms["P"], norms["B"], power_modes)
