"""Biased tracers under second-order Lagrangian perturbation theory (2LPT).

Points start on a lattice at q, and move to s = q + Ψ1 + Ψ2 + f n n . (Ψ1 + 2 Ψ2). Each has a weight
that depends on the linear field at its q, and with local f_NL on the potential there. At tree level
their bispectrum is `SecondOrder`'s.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from bispoles.core.compute.fft import Transforms, wave_numbers
from bispoles.core.errors import BispolesError
from bispoles.core.settings.options import OPTIONS
from bispoles.theory.models import PowerModel, SecondOrder, z1_kernel
from bispoles.theory.power_models import PowerSpectrum
from bispoles.theory.primordial import F_NL, NonGaussianity, local_biases
from bispoles.theory.primordial_field import Potential

# The linear field ends at this share of the lattice's Nyquist frequency. Products of two modes then
# alias only to wave numbers beyond it.
CUT = 2 / 3
TRUSTED = 1 / 2  # of Nyquist: up to it, the assigned points meet the lattice's own modes to 0.3%
# Of the variance of δ at the tracers, over that of δ. Outside, weights are negative or spiky.
WIDTHS = 0.02, 1.9
POINTS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Tracer:
    """Its Eulerian biases, the growth rate, and any f_NL of the field that it traces."""

    b1: float
    b2: float
    growth_rate: float
    non_gaussianity: NonGaussianity | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any], primordial: object = None) -> "Tracer":
        """Check a user's values. All but b1 may be missing, or None."""
        b1 = OPTIONS["b1"].checked(keys["b1"])
        b2 = OPTIONS["b2"].checked(keys.get("b2") or 0)
        growth_rate = OPTIONS["growth_rate"].checked(keys.get("growth_rate") or 0)
        return cls(b1, b2, growth_rate, NonGaussianity.of(primordial, keys))

    @property
    def keys(self) -> dict[str, float]:
        """The values from which `of` would make it."""
        of_f_nl = self.non_gaussianity.values if self.non_gaussianity else {}
        return {"b1": self.b1, "b2": self.b2, "growth_rate": self.growth_rate, **of_f_nl}

    @property
    def lagrangian(self) -> tuple[float, float]:
        """The mean first and second derivatives of the weight by δ."""
        first = self.b1 - 1
        return first, self.b2 - 8 / 21 * first

    @property
    def b_tidal(self) -> float:
        return -2 / 7 * (self.b1 - 1)

    @property
    def parameters(self) -> dict[str, float]:
        """The true values of the parameters of `Galaxies` that are not linear."""
        return {"amplitude": 1, "q_par": 1, "q_perp": 1, "b_tidal": self.b_tidal} | self.keys

    def kaiser(self, power: PowerSpectrum) -> PowerModel:
        """The linear P(k, mu)."""
        values = self.keys | local_biases(self.keys)

        def model(k: np.ndarray, mu: np.ndarray) -> np.ndarray:
            linear = power(k)
            transfer = None
            if self.non_gaussianity:
                transfer = np.sqrt(linear / self.non_gaussianity.primordial(k))
            return z1_kernel(mu, values, transfer) ** 2 * linear

        return model

    def tree_level(self, power: PowerSpectrum) -> SecondOrder:
        primordial = self.non_gaussianity.primordial if self.non_gaussianity else None
        return SecondOrder(power, b_tidal=self.b_tidal, primordial=primordial, **self.keys)

    def admits(self, variance: float) -> bool:
        """Whether a weight with these biases exists, where δ has this variance."""
        return WIDTHS[0] < self._width(variance) < WIDTHS[1]

    def _width(self, variance: float) -> float:
        """The variance of δ at the tracers, over that in the field."""
        first, second = self.lagrangian
        return 1 + (second - first**2) * variance

    def weight_function(self, variance: float) -> Callable[[np.ndarray], np.ndarray]:
        """A weight that is never negative, has the mean 1, and has these biases.

        The biases fix the mean and the variance of δ at the tracers. The weight turns the Gaussian
        distribution of δ into the Gaussian with those two.
        """
        first, second = self.lagrangian
        width = self._width(variance)
        if not self.admits(variance):
            least, most = (self.b2 + (limit - width) / variance for limit in WIDTHS)
            need = "negative densities" if width < 1 else "densities without bound"
            raise BispolesError(
                f"b1 = {self.b1:g} and b2 = {self.b2:g} need {need}, where δ has an rms of "
                f"{variance**0.5:.2g}; give b2 between {least:.2g} and {most:.2g}, or lower b1, "
                "the power or the highest k."
            )

        def weight(contrast: np.ndarray) -> np.ndarray:
            exponent = contrast * (contrast * ((second - first**2) / 2) + first)
            exponent -= first**2 * variance / 2
            return np.exp(exponent / width) / math.sqrt(width)

        return weight

    def weight_of_f_nl(
        self, gaussian: np.ndarray, contrast: np.ndarray, potential: np.ndarray, covariance: float
    ) -> np.ndarray:
        """What f_NL adds to the weight of the `gaussian` δ. `covariance` is the mean of φ δ.

        The rest of δ enters linearly. In a curved weight it would add a b_phi of its own, since a
        long wave of φ changes the variance of the short ones.
        """
        gain = self.lagrangian[0] * (contrast - gaussian)
        biases = local_biases(self.keys)
        if biases:
            of_potential = biases["f_nl_b_phi"]
            of_product = biases["f_nl_b_phi_delta"] - of_potential
            gain += of_potential * potential + of_product * (potential * contrast - covariance)
        return gain


def true_parameters(keys: Mapping[str, Any], priors: Collection[str]) -> dict[str, float]:
    """What a fit with these priors should find in a field that was made with these keys."""
    gaussian = Tracer(keys["b1"], keys.get("b2") or 0, keys.get("growth_rate") or 0)
    return gaussian.parameters | {name: keys.get(name) or 0 for name in F_NL if name in priors}


@dataclass(frozen=True)
class Displacements:
    """How gravity moves some of the lattice's points. The vectors are [axis, point]."""

    numbers: np.ndarray | None  # of those points; None for all
    contrast: np.ndarray  # the linear δ
    first: list[np.ndarray]  # Ψ1
    second: list[np.ndarray]  # Ψ2
    gaussian: np.ndarray | None = None  # with f_NL: the part of δ that is Gaussian
    potential: np.ndarray | None = None  # with f_NL: φ


class Lattice:
    """A periodic box with a linear spectrum. The points start at the corners of its cells.

    The linear field ends at k = `end`, which by default is CUT times the Nyquist frequency.
    """

    def __init__(
        self,
        shape: Sequence[int],
        box_size: Sequence[float],
        power: PowerSpectrum,
        end: float | None = None,
        non_gaussianity: NonGaussianity | None = None,
    ) -> None:
        self.shape = tuple(shape)
        self.box = np.array(box_size, float)
        self._transforms = Transforms()
        kx, ky, kz = (
            wave_numbers(n, side).astype("f4") for n, side in zip(shape, box_size, strict=True)
        )
        self.nyquist = float(np.min(np.pi * np.divide(shape, box_size)))
        self.end = CUT * self.nyquist if end is None else end
        self._waves = np.ix_(kx, ky, np.abs(kz[: len(kz) // 2 + 1]))
        squares = self._waves[0] ** 2 + self._waves[1] ** 2 + self._waves[2] ** 2
        self._inverse = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
        self._inverse[squares >= self.nyquist**2] = 0

        is_kept = (squares > 0) & (squares < self.end**2)
        k = np.sqrt(squares[is_kept], dtype=float)
        values = np.asarray(power(k))
        if not np.all(np.isfinite(values) & (values >= 0)):
            raise BispolesError(
                f"The linear power is negative or not finite somewhere up to k = "
                f"{self.end:.3g}; give a P(k) that covers that range."
            )
        self._amplitudes = np.zeros(squares.shape, np.float32)
        self._amplitudes[is_kept] = np.sqrt(values * math.prod(shape) / self.box.prod())
        copies = np.where(self._waves[2] > 0, 2, 1)  # half of the modes are not stored
        of_modes = copies * self._amplitudes**2 / math.prod(shape)
        self.variance = float(of_modes.sum(dtype=float))
        self.rms_displacement = math.sqrt(np.sum(of_modes * self._inverse, dtype=float) / 3)
        self._potential = None
        if non_gaussianity is not None:
            self._potential = Potential(non_gaussianity, is_kept, k, values, of_modes)

    def linear_field(self, noise: np.ndarray) -> np.ndarray:
        """δ, from white noise of unit variance."""
        return scipy.fft.irfftn(self._amplitudes * scipy.fft.rfftn(noise), self.shape)

    def displacements(self, noise: np.ndarray, numbers: np.ndarray | None = None) -> Displacements:
        """Those of the points with these numbers, or of all, from white noise of unit variance."""
        # New memory is slow to get, so all the transforms of one thread share their buffers.
        forward = self._transforms.plan(self.shape, np.dtype("f4"), (0, 1, 2))
        backward = self._transforms.plan(self.shape, np.dtype("f4"), (0, 1, 2), backward=True)
        modes = forward.output_array

        def back(factor: np.ndarray) -> np.ndarray:
            np.multiply(modes, factor, out=backward.input_array)
            backward.execute()
            return backward.output_array

        def at_points(values: np.ndarray) -> np.ndarray:
            return values.flatten() if numbers is None else values.reshape(-1)[numbers]

        forward.input_array[...] = noise
        forward.execute()
        modes *= self._amplitudes
        modes /= noise.size  # which the transform back does not divide by
        gaussian = potential = None
        if self._potential is not None:
            gaussian = at_points(back(np.ones(1, "f4")))
            modes += self._potential.change_of_contrast(modes, self.shape)
            potential = at_points(back(self._potential.inverse_transfer))
        contrast = at_points(back(np.ones(1, "f4")))

        # Σ (T_ii T_jj - T_ij²) over i < j is (δ² - Σ T_ij²) / 2 over all i and j.
        source = np.square(backward.output_array, out=forward.input_array)
        last = backward.output_array.copy()  # T_zz is what the other two leave of δ
        modes *= self._inverse
        for i, j in itertools.combinations_with_replacement(range(3), 2):
            tide = last if i == j == 2 else back(self._waves[i] * self._waves[j])
            if i == j < 2:
                last -= tide
            np.square(tide, out=tide)
            if i != j:
                tide *= 2
            source -= tide
        first = [at_points(back(1j * along)) for along in self._waves]

        forward.execute()
        modes *= self._inverse
        modes *= 3 / 14 / noise.size
        second = [at_points(back(1j * along)) for along in self._waves]
        return Displacements(numbers, contrast, first, second, gaussian, potential)

    def starts(self, numbers: np.ndarray) -> np.ndarray:
        """[point, axis]: where the points with these numbers start."""
        return np.column_stack(np.unravel_index(numbers, self.shape)) * (self.box / self.shape)

    def points(
        self,
        moved: Displacements,
        tracer: Tracer,
        los: int,
        observer: Sequence[float] | None = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Their places in redshift space and their weights, some at a time.

        The line of sight is the axis `los`, or else runs from an observer.
        """
        weight = tracer.weight_function(self.variance)
        n_points = len(moved.contrast)
        for start in range(0, n_points, POINTS_AT_ONCE):
            some = slice(start, min(start + POINTS_AT_ONCE, n_points))
            places = self.starts(np.r_[some] if moved.numbers is None else moved.numbers[some])
            speeds = []
            for axis in range(3):
                first = moved.first[axis][some]
                second = moved.second[axis][some]
                places[:, axis] += first + second
                speeds.append(tracer.growth_rate * (first + 2 * second))
            if observer is None:
                places[:, los] += speeds[los]
            else:
                offsets = [(places[:, axis] - observer[axis]).astype("f4") for axis in range(3)]
                along = sum(offset * speed for offset, speed in zip(offsets, speeds, strict=True))
                along /= sum(np.square(offset) for offset in offsets) + np.float32(1e-20)
                for axis in range(3):
                    places[:, axis] += along * offsets[axis]
            contrast = moved.contrast[some]
            if self._potential is None:
                yield places, weight(contrast).astype(float)
                continue
            assert moved.gaussian is not None and moved.potential is not None
            gaussian = moved.gaussian[some]
            covariance = self._potential.covariance
            gain = tracer.weight_of_f_nl(gaussian, contrast, moved.potential[some], covariance)
            yield places, weight(gaussian).astype(float) + gain
