"""Chooses between the two estimators, and refuses the options of the one that was not chosen."""

from typing import Any

from bispoles.errors import BispolesError
from bispoles.rings.settings import RingSettings, resolve
from bispoles.settings.checks import one_of
from bispoles.shells.settings import ShellSettings, resolve_shells

RING_OPTIONS = ("k1_edges", "shape_bins", "ring_edges", "cell_radii")
SHELL_OPTIONS = ("k_edges", "observer", "mmax")
IMPLY_SHELLS = ("k_edges", "observer", "randoms")


def resolve_binning(
    shape: Any, box_size: Any, binning: str | None = None, **options: Any
) -> RingSettings | ShellSettings:
    """Checked settings from a user's keywords, or from those that a result stored."""
    given = {name: value for name, value in options.items() if value is not None}
    if binning is None:
        binning = "shells" if given.keys() & IMPLY_SHELLS else "shapes"
    one_of("binning", binning, ("shapes", "shells"))
    own, other, foreign = (
        ("shells", "shapes", RING_OPTIONS)
        if binning == "shells"
        else ("shapes", "shells", SHELL_OPTIONS)
    )
    for name in given.keys() & foreign:
        remedy = "use k_edges" if name == "k1_edges" else "leave it out"
        raise BispolesError(
            f"{name} belongs to --binning {other}, and this measurement is in {own}; {remedy}, or "
            "change the binning."
        )
    return (resolve_shells if binning == "shells" else resolve)(shape, box_size, **given)


def for_survey(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a measurement that has randoms."""
    if options.get("binning") == "shapes":
        raise BispolesError(
            "randoms need --binning shells, because the ring estimator has a fixed line of sight; "
            "leave out the binning."
        )
    observer = options.get("observer")
    return options | {"observer": (0.0, 0.0, 0.0) if observer is None else observer}
