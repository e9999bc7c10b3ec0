"""The page of Markdown that sums up a fit."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bispoles.likelihood.chain import Chain
from bispoles.likelihood.marginal import BestFit
from bispoles.theory.protocol import Ridge


def summary(
    labels: pd.DataFrame,
    best: BestFit,
    chain: Chain | str,
    warnings: Sequence[str],
    ridges: Sequence[Ridge],
    assumptions: Sequence[str],
) -> list[str]:
    """The lines of the fit itself. Where there is no chain, a sentence stands in its place."""
    counts = labels["statistic"].value_counts()
    table = pd.DataFrame({"best fit": best.values, "error": best.errors}).loc[best.fitted]
    samples = None if isinstance(chain, str) else chain.samples.copy()
    for factors in ([ridge.quoted, ridge.scale] for ridge in ridges if ridge.quoted):
        if not set(factors) <= set(best.covariance):
            continue
        name = " × ".join(factors)
        quoted, scale = table.loc[factors, "best fit"]
        slopes = np.array([scale, quoted])
        variance = slopes @ best.covariance.loc[factors, factors].to_numpy() @ slopes
        table.loc[name] = quoted * scale, math.sqrt(variance)
        if samples is not None:
            samples[name] = samples[factors].prod(axis=1)
    if samples is not None:
        table["chain's mean"] = samples.mean()
        table["chain's error"] = samples.std()

    of_samples = f", in {labels['sample'].nunique()} samples" if "sample" in labels else ""
    lines = [
        "# Fit",
        "",
        f"{counts.get('P', 0)} rows of P and {counts.get('B', 0)} of B{of_samples}. χ² is "
        f"{best.chi2:.1f} for {best.dof} degrees of freedom.",
        chain if isinstance(chain, str) else _state_of(chain),
        "",
        f"| parameter | {' | '.join(table)} |",
        "| ---" * (1 + table.shape[1]) + " |",
    ]
    for name, row in table.iterrows():
        cells = [
            f"{value:.2g}" if "error" in column else f"{value:.4g}" for column, value in row.items()
        ]
        lines.append(f"| {_as_text(name)} | {' | '.join(cells)} |")
    for sentence in dict.fromkeys(assumptions):
        lines += ["", _as_text(sentence)]
    if warnings:
        lines += ["", "## Warnings", ""]
        lines += [f"- {_as_text(warning)}" for warning in dict.fromkeys(warnings)]
    return lines


def _state_of(chain: Chain) -> str:
    state = "has converged" if chain.converged else "has **not** converged"
    return f"The chain {state}, with {chain.n_effective:.0f} independent samples."


def _as_text(words: str) -> str:
    """One line in which Markdown obeys no sign. It may hold a user's names and paths."""
    return re.sub(r"([\\`*<\[|])", r"\\\1", " ".join(words.split()))


def pulls(fits: pd.DataFrame, truth: dict[str, float], dof: int) -> list[str]:
    """The lines on mocks that were fitted one by one."""
    lines = [
        "",
        f"## {len(fits)} mocks, fitted one by one",
        "",
        "A pull is the signed root of the rise in χ² when a parameter is held at its reference.",
        "That is the truth where it is known, and else the fit above.",
        f"The mean χ² / dof is {fits['chi2'].mean() / max(dof, 1):.3f}.",
        "",
        "| parameter | reference | mean | scatter | mean pull | pulls' scatter |",
        "| --- | --- | --- | --- | --- | --- |",
    ]
    for name, value in truth.items():
        of_mocks = fits[f"pull_{name}"]
        lines.append(
            f"| {_as_text(name)} | {value:.4g} | {fits[name].mean():.4g} | {fits[name].std():.2g} "
            f"| {of_mocks.mean():+.2f} | {of_mocks.std():.2f} |"
        )
    return lines
