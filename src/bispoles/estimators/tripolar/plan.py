"""How the tripolar sums are divided: into levels of grids, and into passes."""

from dataclasses import dataclass

import numpy as np

from bispoles.core.compute.budget import Plan
from bispoles.estimators.tripolar.settings import TripolarSettings

LEVEL_RATIO = 0.84  # pairs of shells share a grid if their third sides reach this near its own
SMALLEST_LEVEL = 12  # in units of kappa; smaller grids save less than they cost


@dataclass(frozen=True)
class TripolarPlan(Plan):
    at_once: int  # how many harmonics of the line of sight are held


def levels(settings: TripolarSettings, pairs: np.ndarray) -> list[np.ndarray]:
    """The numbers of the pairs of shells, in groups that share a grid, from the largest down."""
    third = settings.thresholds(settings.k_edges)[1:][pairs].sum(axis=1)
    groups = []
    left = np.ones(len(pairs), bool)
    while left.any():
        top = third[left].max()
        in_level = left & ((third >= LEVEL_RATIO * top) | (top <= SMALLEST_LEVEL))
        groups.append(np.flatnonzero(in_level))
        left &= ~in_level
    return groups
