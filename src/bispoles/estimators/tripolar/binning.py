"""Tripolar multipoles as a binning, with the memory and time that they need."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.compute.budget import (
    INTERPRETER_BYTES,
    Limits,
    expected_seconds,
    memory_limit,
)
from bispoles.core.compute.fft import beats_matrices
from bispoles.core.compute.machine import GB, PLANES_PER_TASK, STACKED_POINTS
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import Binning, Costs
from bispoles.estimators.tripolar.plan import LEVEL_RATIO, SMALLEST_LEVEL, TripolarPlan, levels
from bispoles.estimators.tripolar.settings import TripolarSettings, resolve_tripolar
from bispoles.inputs.fields.waves import WaveVectors

if TYPE_CHECKING:
    from bispoles.estimators.tripolar.tripolar_steps import TripolarSteps

# Harmonics of the line of sight that are held at once share the shells' monopoles, which saves
# time. For that, memory may grow to this size, or by this factor.
SPARE_BYTES = 3 * GB
SPARE_FACTOR = 1.3
SECONDS_PER_FLOP = 1 / 40e9
WITH_AVX512 = 0.75  # the share of that time that such a core takes
# The rest of the work, as the flop of matrix products that take as long.
OCTANT_POINT_FLOP = 300  # to fold, copy and weight the eight images of a point in one transform
FFT_POINT_FLOP = 150  # for each complex value of each FFT
PRODUCT_POINT_FLOP = 60  # for a point of the octant, in one product of three fields
SHARPENING_FLOP = 2000  # for a cell of a catalogue's grids
SHOT_NOISE_FACTOR = 1.2  # on Step II of a catalogue
LOWER_LEVEL_SHARE = LEVEL_RATIO**3  # of a third side's memory, that work beside it may take
BYTES_PER_OCTANT_MODE = 80  # the shell, length and harmonics of each mode up to the last edge
GRIDS_IN_STEP_ONE = 3.5  # that are alive while a field is made ready


def _harmonics_met(ell1: int, ell2: int) -> int:
    """How many of a shell's fields, beyond its monopole, meet one harmonic of the line of sight."""
    if ell1 and ell2:
        return (2 * ell1 + 1) + (2 * ell2 + 1)
    return 1 if ell1 or ell2 else 0  # beside a monopole, it meets only its like


def _matrix_flop(points: float, reach: Any) -> float:
    """The flop of transforms between octants of points and of wave numbers, by split matrices."""
    products = 8 * points * reach * (points**2 + points * reach + reach**2)
    return float(np.sum(products + OCTANT_POINT_FLOP * points**3))


class TripolarBinning(Binning):
    labels = ("ell1", "ell2", "L", "k1_bin", "k2_bin")
    resolve = staticmethod(resolve_tripolar)
    settings: TripolarSettings

    def __init__(self, settings: TripolarSettings) -> None:
        self.settings = settings
        n = len(settings.k_edges) - 1
        self.waves = WaveVectors.of_grid(settings, [2 * u for u in settings.reach(settings.k_max)])
        self.waves.keeps_grid = True
        pairs = np.column_stack([range(n)] * 2 if settings.diagonal else np.tril_indices(n))
        self._levels = [pairs[level] for level in levels(settings, pairs)]
        self._n_rows = len(pairs) * len(settings.poles) * (1 if settings.diagonal else 2)
        self._radii = (
            np.maximum(settings.thresholds(settings.k_edges)[1:], 0)
            / math.prod(settings.spacings) ** (1 / 3)
            + 1
        )

    @property
    def store_bytes(self) -> float:
        return 2 * self._grid_bytes  # the field, and its squared weights

    @property
    def _grid_bytes(self) -> float:
        return math.prod(self.settings.shape) * self.settings.real_type.itemsize

    @staticmethod
    def least_bytes(settings: TripolarSettings) -> float:
        return 0  # its layout takes no time

    @property
    def _third_degrees(self) -> list[int]:
        """The degree of each harmonic of the line of sight."""
        if self.settings.observer is None:
            return [0]
        degrees = sorted({total for _, _, total in self.settings.poles})
        return [total for total in degrees for _ in range(2 * total + 1)]

    def _passes(self, at_once: int) -> list[tuple[int, int]]:
        """The number of fields on the third side, and about that on each shell, for each pass."""
        poles = self.settings.poles
        degrees = self._third_degrees
        most = sum(2 * ell + 1 for ell in {ell for pole in poles for ell in pole[:2]})
        if at_once >= len(degrees):
            return [(len(degrees), most)]
        passes = []
        for first in range(0, len(degrees), at_once):
            group = degrees[first : first + at_once]
            met = [(a, b) for total in group for a, b, c in poles if c == total]
            # The monopole's field is shared by every pass.
            on_shell = 1 + sum(_harmonics_met(ell1, ell2) for ell1, ell2 in met)
            passes.append((len(group), min(on_shell, most)))
        return passes

    def _sums_bytes(self, threads: int, at_once: int, n_fields: int, of_points: bool) -> float:
        size = 8 * self.settings.real_type.itemsize  # of a mode's eight classes
        top = self._radii[-1]
        n_modes = np.pi / 6 * np.diff(self._radii**3, prepend=0)  # of each shell, in an octant
        most = 0.0
        for n_thirds, on_shell in self._passes(at_once):
            for pairs in self._levels:
                shells = np.unique(pairs)
                third = self._radii[pairs].sum(axis=1).max()
                held = (n_thirds + LOWER_LEVEL_SHARE) * third**3 + on_shell * n_modes[shells].sum()
                # A thread holds its task's planes of the third sides, and a stack of every field.
                # Each plane stands for two, half a box apart.
                task = (PLANES_PER_TASK[1] + 1) * n_thirds * third**2
                stack = max(third**2, min(third**3, STACKED_POINTS))
                planes = 2 * (task + stack * (n_thirds + on_shell * len(shells)))
                most = max(most, size * (held + threads * planes))
        self_pairs = size * (2 * top) ** 3 if of_points else 0
        fields = n_fields * (self._grid_bytes + size * top**3)
        return fields + self_pairs + max(most, self._grid_bytes) + BYTES_PER_OCTANT_MODE * top**3

    def plan(self, limits: Limits, n_fields: int = 1, input_bytes: float = 0) -> TripolarPlan:
        def peak(threads: int, at_once: int) -> float:
            sums = self._sums_bytes(threads, at_once, n_fields, input_bytes > 0)
            held = 2 * (n_fields - 1) * self._grid_bytes
            step_one = max(held + input_bytes, GRIDS_IN_STEP_ONE * self._grid_bytes)
            return INTERPRETER_BYTES + max(sums, step_one)

        plan = limits.fit(lambda threads: peak(threads, 1))
        allowed = max(SPARE_BYTES, SPARE_FACTOR * plan.peak_bytes)
        allowed = min(allowed, memory_limit(limits.memory_gb, limits.here))
        at_once = len(self._third_degrees)
        while at_once > 1 and peak(plan.threads, at_once) > allowed:
            at_once -= 1
        return TripolarPlan(plan.threads, peak(plan.threads, at_once), at_once)

    def _forward_flop(self, reach: float) -> float:
        """The flop of the grid's transform up to this wave number."""
        half = math.prod(self.settings.shape) ** (1 / 3) / 2
        plane = [self.settings.shape[axis] for axis in self.settings.axes[1:]]
        if not beats_matrices(plane, reach):
            return _matrix_flop(half, reach)
        along_x = 8 * half * reach**3
        along_y_and_z = FFT_POINT_FLOP * 4 * half**2 * (half + reach)
        return along_x + along_y_and_z + OCTANT_POINT_FLOP * half**3

    def _seconds(self, at_once: int, of_points: bool) -> tuple[float, float]:
        """The seconds of Step I, and those of Step II."""
        top = self._radii[-1]
        n_harmonics = 15 if self.settings.observer else 1  # of P_0, P_2 and P_4
        first = n_harmonics * self._forward_flop(top)
        if of_points:
            first += SHARPENING_FLOP * math.prod(self.settings.shape)
        second = 0.0
        for n_thirds, on_shell in self._passes(at_once):
            second += n_thirds * self._forward_flop(2 * top)
            for pairs in self._levels:
                third = self._radii[pairs].sum(axis=1).max()
                second += n_thirds * _matrix_flop(third, third)
                second += on_shell * _matrix_flop(third, self._radii[np.unique(pairs)])
                second += PRODUCT_POINT_FLOP * third**3 * len(pairs) * on_shell
        if of_points:
            second *= SHOT_NOISE_FACTOR
        factor = SECONDS_PER_FLOP * self.settings.real_type.itemsize / 4
        return first * factor, second * factor

    def describe(self, plan: Any, n_fields: int, reading_seconds: float) -> str:
        settings = self.settings
        edges = self.settings.k_edges
        first, second = self._seconds(plan.at_once, reading_seconds > 0)
        seconds = expected_seconds(
            n_fields * first + second, plan.threads, reading_seconds, WITH_AVX512
        )
        return "\n".join(
            [
                f"grid      {' x '.join(map(str, settings.shape))}",
                f"k         {edges[0]:.4g} to {edges[-1]:.4g} in {len(edges) - 1} shell(s)",
                f"rows      up to {self._n_rows}, for {len(settings.poles)} pole(s)",
                f"memory    up to {plan.peak_bytes / GB:.2g} GB",
                f"time      about {seconds:.0f} s on {plan.threads} thread(s)",
            ]
        )

    def default_bytes(self, input_bytes: float) -> float:
        return self.plan(Limits(2, here=False), 1, input_bytes).peak_bytes

    def costs(self, limits: Limits, input_bytes: float, predicts: bool) -> Costs:
        plan = self.plan(limits, 1, input_bytes)
        first, second = self._seconds(plan.at_once, input_bytes > 0)
        light = INTERPRETER_BYTES + BYTES_PER_OCTANT_MODE * self._radii[-1] ** 3
        return Costs(
            plan.threads,
            memory={
                "geometry": light,
                "transform": plan.peak_bytes,
                "accumulate": plan.peak_bytes,
                "ensemble": light,
                "predict": light + plan.threads * GB / 2,
            },
            seconds={
                "geometry": 5,
                "transform": first,
                "accumulate": second,
                "ensemble": 5,
                "predict": 200,
            },
            sums_bytes=16 * self._n_rows,
            table_bytes=16 * self._n_rows,
        )

    def check_rows(self) -> None:
        if self._radii[-1] < SMALLEST_LEVEL:
            self.build(Workers())

    def build(self, workers: Workers) -> "TripolarSteps":
        from bispoles.estimators.tripolar.tripolar_steps import TripolarSteps

        return TripolarSteps(self.settings)

    def load(self, path: Path) -> "TripolarSteps":
        return self.build(Workers())  # counting the shells' modes is quicker than reading them
