"""Signs that points, weights or a grid are not what the user takes them for."""

import math

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log

WIDEST_SPREAD = 10  # boxes; points spread wider than this are in other units
NARROWEST_SPREAD = 1 / 20
USUAL_SPREAD = (0.8, 1.25)  # a lost factor of h falls outside
ENOUGH_POINTS = 100  # to expect some near every face
_CONVERT = (
    "correct the box size, or convert the positions with position_scale (--position-scale 0.001 "
    "turns kpc into Mpc)."
)


def _other_units(name: str, low: np.ndarray, high: np.ndarray, box: np.ndarray) -> BispolesError:
    return BispolesError(
        f"The positions of {name} run from {low.min():.4g} to {high.max():.4g}, but the box is "
        f"{box.max():g} long, so their units differ; {_CONVERT}"
    )


def refuse_wide_spread(name: str, low: np.ndarray, high: np.ndarray, box: np.ndarray) -> None:
    if np.any(high - low > WIDEST_SPREAD * box) or np.any(np.abs(high) > 1e6 * box):
        raise _other_units(name, low, high, box)


def check_spread(name: str, count: int, low: np.ndarray, high: np.ndarray, box: np.ndarray) -> None:
    """Points between these corners should fill about one box."""
    if count < 3:
        state = "is an empty catalogue" if count == 0 else f"has only {count} point(s)"
        raise BispolesError(f"{name} {state}; a bispectrum needs at least three points.")
    if np.all(np.maximum(high, -low) < NARROWEST_SPREAD * box):
        raise _other_units(name, low, high, box)
    spans = (high - low) / box
    narrowest = USUAL_SPREAD[0] if count >= ENOUGH_POINTS else USUAL_SPREAD[0] / 4
    if spans.max() > USUAL_SPREAD[1]:
        state = f"span {spans.max():.2g} boxes, and are wrapped into one"
    elif spans.min() < narrowest:
        state = f"fill only {100 * spans.prod():.2g}% of the box, which is taken as periodic"
    else:
        return
    log.warning("The points of %s %s; if that is not meant, %s", name, state, _CONVERT)


def check_weights(name: str, count: int, total: float, squares: float) -> None:
    """The field is divided by the weights' `total`, so that must be well above its noise."""
    if not total > 1e-9 * math.sqrt(squares):
        raise BispolesError(f"The weights of {name} do not add up to more than 0; check them.")
    # Positive weights have Σw >= sqrt(Σw²), and those of random sign have about that.
    share = total / math.sqrt(count * squares)
    if total < (4 if share < 0.05 else 0.99) * math.sqrt(squares):
        log.warning(
            "The weights of %s nearly cancel, or a few outweigh the rest: their mean, which "
            "divides the field, is %.1g of their rms. If that is not meant, give --no-weights.",
            name, share,
        )  # fmt: skip


def check_density(name: str, mean: float, rms: float, lowest: float) -> None:
    """Before a grid is divided by its mean. `rms` is about the mean."""
    if abs(mean) <= (1e-3 if lowest < 0 else 1e-7) * rms:
        raise BispolesError(
            f"{name} has a mean of {mean:.1e}, so it is a contrast already; leave out the "
            "contrast option."
        )
    if lowest < -abs(mean) and abs(mean) < rms / 2:
        log.warning(
            "%s has both signs and a mean of only %.2g of its rms, so it may be a contrast "
            "already; if so, leave out the contrast option.", name, mean / rms,
        )  # fmt: skip
