"""What a binning must offer, and how options choose one.

A binning has two halves. `Binning` knows the size of the work, and needs no compiled code, so
that a dry run or a Snakefile starts quickly. `Steps` does the work.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.compute.budget import Limits, Plan
from bispoles.core.compute.parallel import Workers
from bispoles.core.cosmology import MAX_REDSHIFT, horizon_slope
from bispoles.core.errors import BispolesError
from bispoles.core.settings import registry
from bispoles.core.settings.common import Settings
from bispoles.core.settings.options import OPTIONS, implied_binning, is_set, takes
from bispoles.inputs.fields.field import Spectrum
from bispoles.inputs.fields.waves import WaveVectors

if TYPE_CHECKING:
    import h5py
    from scipy import sparse

    from bispoles.estimators.triangles import Triangles

Arrays = dict[str, np.ndarray]
AUTO = (0, 0, 0)  # the same field on k1, k2 and k3


@dataclass(frozen=True)
class ModeSummary:
    """What a measurement takes from a field's modes, besides the sums over triangles."""

    scale: float  # turns the sums into Δ Δ Δ / norm
    power: np.ndarray  # [field, shell, column] of the power spectrum
    shot: np.ndarray | None  # the shot noise, in the shape of the sums
    noise: Arrays  # the power in the form that the binning's Gaussian covariance needs


@dataclass(frozen=True)
class Costs:
    """What the workflow's rules cost: geometry, transform, accumulate, ensemble and predict."""

    threads: int
    memory: dict[str, float]  # bytes
    seconds: dict[str, float]  # on one core
    sums_bytes: float  # of one realization
    table_bytes: float


class Binning(ABC):
    """The checked settings of one estimator, and the size of its work."""

    labels: ClassVar[tuple[str, ...]]  # the columns that tell its rows apart
    is_the_papers: ClassVar[bool] = False  # whether the paper's figures, fit and timings apply
    settings: Settings
    waves: WaveVectors  # the modes that it asks of a field

    @property
    @abstractmethod
    def store_bytes(self) -> float:
        """What Step I hands to Step II."""

    @staticmethod
    @abstractmethod
    def resolve(shape: ArrayLike, box_size: ArrayLike, **options: Any) -> Settings:
        """Check a user's options, and fill in the defaults."""

    @staticmethod
    @abstractmethod
    def least_bytes(settings: Any) -> float:
        """A quick lower bound on the memory, to refuse a huge grid before it is laid out."""

    @abstractmethod
    def plan(self, limits: Limits, n_fields: int = 1, input_bytes: float = 0) -> Plan:
        """Fit the work into the limits, or refuse."""

    @abstractmethod
    def describe(self, plan: Any, n_fields: int, reading_seconds: float) -> str:
        """What a dry run prints."""

    @abstractmethod
    def default_bytes(self, input_bytes: float) -> float:
        """The memory in which it runs well on two threads."""

    @abstractmethod
    def costs(self, limits: Limits, input_bytes: float, predicts: bool) -> Costs:
        """The size of the workflow's jobs."""

    @abstractmethod
    def check_rows(self) -> None:
        """Refuse bins that hold no triangle, before a workflow starts any job."""

    @abstractmethod
    def build(self, workers: Workers) -> Steps:
        """Work out the geometry: all that no field changes."""

    @abstractmethod
    def load(self, path: Path) -> Steps:
        """The same, from a file that `Steps.save` filled."""


class Steps(ABC):
    """A binning's work on one geometry. `sides` says which field sits on k1, k2 and k3."""

    geometry: Any

    @abstractmethod
    def save(self, file: h5py.File, workers: Workers) -> str:
        """Store the geometry, and describe it in one line."""

    @abstractmethod
    def summarise(
        self, spectra: Sequence[Spectrum], sides: Sequence[int], workers: Workers
    ) -> tuple[np.ndarray | None, Arrays]:
        """The `shot` and the `noise` of a `ModeSummary`."""

    def keep(self, spectrum: Spectrum) -> Spectrum:
        """What `sums` still needs of a field."""
        return Spectrum(spectrum.modes)

    @abstractmethod
    def sums(
        self,
        spectra: list[Spectrum],
        sides: Sequence[int],
        summary: ModeSummary,
        plan: Any,
        workers: Workers,
    ) -> Arrays:
        """Steps I and II in memory: the scaled "sums", and anything that `gaussian` may reuse.

        It may empty `spectra`, to free their memory.
        """

    def bare_sums(
        self, spectra: list[Spectrum], summary: ModeSummary, plan: Any, workers: Workers
    ) -> np.ndarray:
        """The "sums" alone, for a list of one field."""
        return self.sums(spectra, AUTO, summary, plan, workers)["sums"]

    @abstractmethod
    def write_store(self, file: h5py.File, spectrum: Spectrum, plan: Any, workers: Workers) -> None:
        """Step I, into a file."""

    @abstractmethod
    def stored_sums(
        self, path: Path, summary: ModeSummary, plan: Any, workers: Workers, shard: tuple[int, int]
    ) -> np.ndarray:
        """Step II on that file: shard i of n of the scaled sums."""

    @abstractmethod
    def rows(self, sides: Sequence[int]) -> Arrays:
        """The table's leading columns."""

    def last_columns(self) -> Arrays:
        return {}

    @abstractmethod
    def estimates(self, sums: np.ndarray, shot: np.ndarray | None) -> Arrays:
        """One value a row for "B", for any other estimate, and for "B_shot" if there is any."""

    @abstractmethod
    def gaussian(
        self, noise: Arrays, sums: Arrays, workers: Workers
    ) -> dict[str, sparse.csr_array]:
        """The Gaussian covariance of each estimate, where `noise` tells it."""

    def triangles(self, sides: Sequence[int] = AUTO) -> Triangles:
        """The bins' triangles one by one, for windows and sampled covariances."""
        raise BispolesError(
            "This binning has no window; for a box use theory.discrete, or measure with "
            "--binning shells."
        )

    def cell_file(self, path: Path, workers: Workers) -> Any:
        """An object that writes the estimator's finest sums, for a binning that has them."""
        raise BispolesError(
            "cells belongs to --binning shapes, whose rings and planes make them; leave it out."
        )


def resolve_binning(
    shape: ArrayLike, box_size: ArrayLike, binning: str | None = None, **options: Any
) -> Settings:
    """Checked settings from a user's keywords, or from those that a result stored."""
    given = {name: value for name, value in options.items() if is_set(value)}
    _resolve_wedge(given)
    if binning is None:
        binning = implied_binning(given) or registry.DEFAULT_BINNING
    chosen = registry.binning_class(binning)
    for option in (OPTIONS[name] for name in given if not takes(binning, OPTIONS[name])):
        remedy = "use k_edges" if option.name == "k1_edges" else "leave it out"
        raise BispolesError(
            f"{option.name} belongs to --binning {' or '.join(option.binnings)}, and this "
            f"measurement is in {binning}; {remedy}, or change the binning."
        )
    return chosen.resolve(shape, box_size, **given)


def make_binning(
    shape: ArrayLike,
    box_size: ArrayLike,
    memory_gb: float | None = None,
    here: bool = True,
    **options: Any,
) -> Binning:
    """`here` says whether this machine's memory counts."""
    settings = resolve_binning(shape, box_size, **options)
    chosen = registry.binning_class(registry.name_in(settings.to_dict()))
    Limits(memory_gb=memory_gb, here=here).require(chosen.least_bytes(settings))
    return chosen(settings)


def for_survey(options: dict[str, Any], is_periodic: bool = False) -> dict[str, Any]:
    """The keywords of a measurement that has randoms."""
    randoms = OPTIONS["randoms"]
    binning = options.get("binning")
    if binning in registry.BY_BINNING and not takes(binning, randoms):
        raise BispolesError(
            f"randoms need --binning {' or '.join(randoms.binnings)}, because the ring estimator "
            "has a fixed line of sight; leave out the binning."
        )
    if not is_periodic and options.get("los") is None and options.get("observer") is None:
        options = options | {"observer": (0.0, 0.0, 0.0)}
    return options | {"binning": binning or implied_binning(options | {"randoms": True})}


def _resolve_wedge(given: dict[str, Any]) -> None:
    """Turn the word horizon into a slope."""
    z = given.pop("redshift", None)
    omega_m = given.pop("omega_m", None)
    if str(given.get("wedge")).lower() != "horizon":
        if z is not None or omega_m is not None:
            name = "omega_m is for surveys and" if z is None else "redshift is for"
            raise BispolesError(f"{name} --wedge horizon only; leave it out.")
    elif z is None or omega_m is None or not 0 < OPTIONS["redshift"].checked(z) < MAX_REDSHIFT:
        raise BispolesError(
            "The horizon's wedge needs a redshift above 0 and Ω_m up to 1; give them, as in "
            "--redshift 8 --omega-m 0.31."
        )
    else:
        given["wedge"] = horizon_slope(z, OPTIONS["omega_m"].checked(omega_m))
