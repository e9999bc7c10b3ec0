"""Samples of a posterior, drawn with emcee, and their files for GetDist."""

import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bispoles.core.compute.parallel import Workers
from bispoles.core.compute.streams import stream
from bispoles.core.io.files import write_files
from bispoles.core.io.messages import log
from bispoles.likelihood.marginal import Marginal
from bispoles.likelihood.priors import Parameter, check_known
from bispoles.theory.protocol import Reported, Ridge

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WALKERS_PER_PARAMETER = 4
FEWEST_WALKERS = 16
ENOUGH_WALKERS = 32  # beyond it there are two for each parameter, since each walker must converge
START_SPACING = 0.01  # in σ: the walkers start on a grid that is this fine
STEPS_AT_ONCE = 100  # between looks at the convergence
# In autocorrelation times:
CONVERGED_LENGTH = 50  # what emcee needs to trust its estimate of that time
BURN_IN = 5
THINNING = 0.25


@dataclass(frozen=True)
class Chain:
    """Samples of the posterior, as `Likelihood.sample` returns them.

    Attributes
    ----------
    samples : pandas.DataFrame
        A column for each free parameter, and with a cosmology for Omega_m, H0 and sigma8. The
        start is cut off, and the rest is thinned. One walker follows another.
    log_posterior : numpy.ndarray
        Of each sample, with the linear parameters integrated out.
    converged : bool
        Whether every walker ran for 50 autocorrelation times.
    n_effective : float
        The number of independent samples.
    """

    samples: pd.DataFrame
    log_posterior: np.ndarray
    converged: bool
    n_effective: float
    parameters: Mapping[str, Parameter]
    sampled: list[str]  # the parameters that the walkers moved in
    joint_log_posterior: np.ndarray  # of each sample, with its own linear parameters
    reported: Mapping[str, Reported] = field(default_factory=dict)  # the columns that follow

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<bispoles chain of {self.n_effective:.0f} independent samples, {state}>"

    def summary(self) -> pd.DataFrame:
        """The mean, the standard deviation and three centiles of each parameter."""
        return self.samples.describe([0.16, 0.5, 0.84]).T[["mean", "std", "16%", "50%", "84%"]]

    def save(self, root: str | os.PathLike[str]) -> list[Path]:
        """Write ROOT.txt, ROOT.paramnames and ROOT.ranges, for `getdist.loadMCSamples(ROOT)`."""
        return write_files(self.files(root))

    def files(self, root: str | os.PathLike[str]) -> dict[Path, bytes]:
        stem = os.fspath(root).removesuffix(".txt")
        table = io.BytesIO()
        weights = np.ones(len(self.samples))
        np.savetxt(
            table, np.column_stack([weights, -self.joint_log_posterior, self.samples]), "%.8g"
        )
        labels = ""
        ranges = ""
        for name, word in zip(self.samples, _as_words(self.samples), strict=True):
            if name in self.reported:
                labels += f"{word}*\t{self.reported[name].label}\n"
                continue
            parameter = self.parameters[name]
            low, high = (
                f"{limit:g}" if math.isfinite(limit) else "N"
                for limit in (parameter.low, parameter.high)
            )
            labels += f"{word}\t{' '.join(parameter.label.split())}\n"
            ranges += f"{word}\t{low}\t{high}\n"
        return {
            Path(f"{stem}.txt"): table.getvalue(),
            Path(f"{stem}.paramnames"): labels.encode(),
            Path(f"{stem}.ranges"): ranges.encode(),
        }

    def plot(
        self, names: list[str] | None = None, truth: Mapping[str, float] | None = None
    ) -> "Figure":
        """The corner plot. By default it shows the parameters that are not linear.

        Of a joint fit it shows the shared ones, if there are any.
        """
        from bispoles.plots.fits import corner_figure

        if not names:
            shared = [name for name in self.sampled if "." not in name]
            instead = {one.in_place_of: name for name, one in self.reported.items()}
            names = [instead.get(name, name) for name in shared or self.sampled or self.samples]
        names = list(names)
        for name in names:
            check_known(name, dict.fromkeys(self.samples))
        labels = [(self.reported.get(name) or self.parameters[name]).label for name in names]
        return corner_figure(self.samples[names], labels, truth or {}, self.converged)


def _as_words(names: Iterable[str]) -> list[str]:
    """Distinct names without the spaces and the signs that GetDist would obey."""
    words: list[str] = []
    for name in names:
        word = re.sub(r"[^\w.]", "_", name)
        while word in words:
            word += "_"
        words.append(word)
    return words


def sample(
    marginal: Marginal,
    best: np.ndarray,
    covariance: np.ndarray,
    *,
    seed: int,
    most_steps: int,
    progress: bool,
    ridges: Sequence[Ridge],
    reported: Mapping[str, Reported],
) -> Chain:
    """The walkers start around the best point, whose covariance is given."""
    rng = stream("chain", seed)
    if marginal.names:
        points, n_times, n_effective = _walk(
            marginal, best, covariance, rng, most_steps, progress, ridges
        )
    else:  # linear parameters are drawn directly
        n_effective = FEWEST_WALKERS * CONVERGED_LENGTH
        points = np.empty((n_effective, 0))
        n_times = CONVERGED_LENGTH
    rows = []
    log_posterior = []
    joint_log_posterior = []
    for point in points:
        fit = marginal.linear_fit(point)
        offsets = marginal.draw_offsets(fit, rng)
        values = marginal.values_at(point, offsets)
        rows.append(values | marginal.reported(values))
        joint_log_posterior.append(marginal.joint_log_posterior(point, fit, offsets))
        log_posterior.append(marginal.log_posterior_of(point, fit))
    free = [name for name, parameter in marginal.parameters.items() if not parameter.is_fixed]
    converged = bool(n_times >= CONVERGED_LENGTH)
    if not converged:
        log.warning(
            "The chain has not converged: it is %.0f autocorrelation times long, and needs %d; "
            "raise max_steps, or narrow the priors.",
            n_times,
            CONVERGED_LENGTH,
        )
    table = pd.DataFrame(rows)
    reported = {name: one for name, one in reported.items() if table[name].nunique() > 1}
    samples = table[[*free, *reported]]
    return Chain(
        samples,
        np.array(log_posterior),
        converged,
        n_effective,
        marginal.parameters,
        marginal.names,
        np.array(joint_log_posterior),
        reported,
    )


def _walk(
    marginal: Marginal,
    best: np.ndarray,
    covariance: np.ndarray,
    rng: np.random.Generator,
    most_steps: int,
    progress: bool,
    ridges: Sequence[Ridge],
) -> tuple[np.ndarray, float, float]:
    """[sample, parameter]; the walk's length in autocorrelation times; its independent samples."""
    import emcee

    names = marginal.names
    products = _Products(names, ridges)

    def log_density(place: np.ndarray) -> float:
        if not products.is_valid(place):
            return -math.inf
        factors = products.factors(place)
        return marginal.log_posterior(place / factors) - float(np.log(factors).sum())

    n_walkers = max(WALKERS_PER_PARAMETER * len(names), FEWEST_WALKERS)
    n_walkers = min(n_walkers, max(ENOUGH_WALKERS, 2 * len(names) + 2))
    starts = rng.multivariate_normal(best, covariance / 25, n_walkers, method="cholesky")
    # The walk would turn the round-off of the model, which varies between runs, into another chain.
    spacing = 2.0 ** np.floor(np.log2(START_SPACING * np.sqrt(covariance.diagonal())))
    starts = _within(spacing * np.rint(starts / spacing), marginal)
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    sampler = emcee.EnsembleSampler(n_walkers, len(names), log_density, moves=moves)
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(starts * products.factors(starts), random_state=random_state)
    time = math.inf
    with Workers(1, progress).counter("Steps") as counter:
        while sampler.iteration < min(most_steps, (CONVERGED_LENGTH + BURN_IN) * time):
            n_steps = min(STEPS_AT_ONCE, most_steps - sampler.iteration)
            state = sampler.run_mcmc(state, n_steps, skip_initial_state_check=True)
            counter.update(n_steps)
            with np.errstate(all="ignore"):  # a walker that has not moved yet has no such time
                times = sampler.get_autocorr_time(discard=sampler.iteration // 10, tol=0)
            time = float(np.nan_to_num(times, nan=sampler.iteration).clip(1).max())
    burn_in = int(min(BURN_IN * time, sampler.iteration // 2))
    thinning = int(np.clip(THINNING * time, 1, max((sampler.iteration - burn_in) // 10, 1)))
    places = sampler.get_chain(discard=burn_in, thin=thinning)
    # GetDist finds the correlations between neighbouring rows, so a walker's must stay together.
    places = places.swapaxes(0, 1).reshape(-1, len(names))
    n_times = (sampler.iteration - burn_in) / time
    return places / products.factors(places), n_times, n_walkers * n_times


class _Products:
    """Walkers that move in the products which the data fix need not follow a curved ridge."""

    def __init__(self, names: list[str], ridges: Sequence[Ridge]) -> None:
        ridges = [ridge for ridge in ridges if ridge.scale in names]
        self._scales = [names.index(ridge.scale) for ridge in ridges]
        self._is_log_power = np.array([ridge.is_log_power for ridge in ridges], bool)
        self._powers = np.zeros((len(ridges), len(names)))
        for powers, ridge in zip(self._powers, ridges, strict=True):
            powers[:] = [ridge.powers.get(name, 0) for name in names]
        # A parameter that several samples share is scaled once.
        self._powers /= np.maximum(np.count_nonzero(self._powers, axis=0), 1)

    def is_valid(self, place: np.ndarray) -> bool:
        return bool(np.all((place[self._scales] > 0) | self._is_log_power))

    def factors(self, places: np.ndarray) -> np.ndarray:
        """Each product over its parameter. The scales are the same in both."""
        scales = places[..., self._scales]
        logarithms = np.log(scales, out=scales / 2, where=~self._is_log_power)
        return np.exp(logarithms @ self._powers)


def _within(points: np.ndarray, marginal: Marginal) -> np.ndarray:
    """Points beyond a limit of the prior, mirrored in it."""
    points = np.where(points < marginal.low, 2 * marginal.low - points, points)
    return np.where(points > marginal.high, 2 * marginal.high - points, points)
