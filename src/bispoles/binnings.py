"""Chooses between the two estimators, and refuses the options of the one that was not chosen."""

from typing import Any

from bispoles.errors import BispolesError
from bispoles.readers.cosmology import MAX_REDSHIFT, horizon_slope
from bispoles.readers.options import is_finite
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
    _resolve_wedge(given)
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


def _resolve_wedge(given: dict[str, Any]) -> None:
    z, omega_m = given.pop("redshift", None), given.pop("omega_m", None)
    if not (isinstance(given.get("wedge"), str) and given["wedge"].lower() == "horizon"):
        if z is not None or omega_m is not None:
            name = "omega_m serves surveys and" if z is None else "redshift serves"
            raise BispolesError(f"{name} --wedge horizon only; leave it out.")
    elif is_finite(z) and is_finite(omega_m) and 0 < z < MAX_REDSHIFT and 0 < omega_m <= 1:
        given["wedge"] = horizon_slope(z, omega_m)
    else:
        raise BispolesError(
            "The horizon's wedge needs a redshift above 0 and Ω_m up to 1; give them, as in "
            "--redshift 8 --omega-m 0.31."
        )
