"""Which columns of a survey are its coordinates and weights, as BOSS, eBOSS and DESI name them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.inputs.readers import columns, names
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions, as_names
from bispoles.inputs.readers.table import Table
from bispoles.inputs.readers.units import parse_length

_REDSHIFTS = (["z"], ["redshift", "zspec", "zobs", "zrsd"])  # in order of preference
_DISTANCES = r"r|d|dc|chi|(comoving|com)?dist(ance)?(comoving|com)?|rcom(oving)?|radius"
_TOTAL_WEIGHTS = (["weight", "w", "weights", "weightallnofkp"], ["ws"])  # ws, wc: Triumvirate's
_FKP = (["weightfkp", "wfkp", "fkpweight"], ["wc"])
_DENSITIES = (["nx"], ["nz", "nbar", "nofz"])  # DESI's NX also follows the completeness
_BOSS = ("weightsystot", "weightcp", "weightnoz")
_EBOSS_ONLY = {"compboss", "sectortsr", "sectorssr", "lrgid", "qsoid", "ebosstargetid"}


@dataclass(frozen=True)
class SurveyRoles:
    positions: tuple[str, ...]
    depth: str | None  # what the third position is, on the sky: "redshift" or "distance"
    weights: tuple[str, ...]
    fkp: str | None
    density: str | None
    is_boss: bool  # its close-pair and redshift-failure weights add

    @property
    def columns(self) -> list[str]:
        return [*self.positions, *self.weights, *filter(None, [self.fkp, self.density])]

    def weight(self, chunk: dict[str, np.ndarray]) -> np.ndarray:
        values = [chunk[name] for name in self.weights]
        if self.is_boss:
            return values[0] * (values[1] + values[2] - 1)
        return math.prod(values, start=np.ones(len(chunk[self.positions[0]])))

    def weight_formula(self) -> str:
        return (
            "{} x ({} + {} - 1)".format(*self.weights) if self.is_boss else " x ".join(self.weights)
        )


def _named(table: Table, preferences: Sequence[Sequence[str]], source: str) -> str | None:
    for choices in preferences:
        if found := [name for name in table.widths if names.bare(name) in choices]:
            return _only(found, source)
    return None


def _only(found: list[str], source: str) -> str:
    if len(found) > 1:
        raise BispolesError(
            f"{source} has several columns of one meaning: {columns.listing(found)}; name those to "
            "use with --positions or --weights, or rename the others."
        )
    return found[0]


def _sky(table: Table, source: str) -> tuple[str, ...] | None:
    """RA, Dec, and a redshift or a distance, where the names offer them."""
    if not names.is_sky(table.widths):
        return None
    # Beside x and y, a column z is a coordinate.
    has_xy = {"x", "y"} <= set(map(names.role_of, table.widths))
    depth = _named(table, _REDSHIFTS[1:] if has_xy else _REDSHIFTS, source)
    if has_xy and not depth and {"x", "Z"} <= set(table.widths):
        depth = "Z"
    if not depth and (distances := list(filter(_is_distance, table.widths))):
        depth = _only(distances, source)
    if not depth:
        return None
    ra, dec = (_only(names.sky_columns(table.widths, angle), source) for angle in ("ra", "dec"))
    return ra, dec, depth


def _is_distance(name: str) -> bool:
    return bool(re.fullmatch(_DISTANCES, names.bare(name)))


def _positions(
    table: Table, content: Content, options: ReadOptions, source: str
) -> tuple[tuple[str, ...], str | None]:
    """The columns, and what the third is if they are sky coordinates."""
    positions = columns.chosen(table, options.positions, "positions", source)
    has_cosmology = options.omega_m is not None
    if not positions and (has_cosmology or not names.has_positions(table.widths)):
        positions = _sky(table, source)
    angles = [names.angle_of(name) for name in positions or ()]
    if not has_cosmology and angles[:2] != ["ra", "dec"]:
        return columns.choose_positions(table, content, options, source), None
    if not positions:
        raise _no_sky(table, source)
    if len(positions) != 3 or angles[0] == "dec" or angles[1] == "ra" or angles[2]:
        raise BispolesError(
            "On the sky, positions names RA, Dec, and a redshift or distance, in that order."
        )
    columns.check_widths(table, positions, 1, source)
    if _is_distance(positions[2]) or parse_length(table.units.get(positions[2])):
        return positions, "distance"
    if has_cosmology:
        return positions, "redshift"
    if re.search(r"^z|z$|redshift", names.bare(positions[2])):
        raise BispolesError(f"{source} has redshifts; give --omega-m to turn them into distances.")
    return positions, "distance"


def _no_sky(table: Table, source: str) -> BispolesError:
    if names.is_sky(table.widths) and _named(table, [["cz"]], source):
        return BispolesError(
            f"{source} has cz, not z; divide it by 299792.458 km/s, and name it Z."
        )
    remedy = (
        "name them with --positions" if table.named else "name each with --columns ra dec z ..."
    )
    if names.has_positions(table.widths):
        remedy = (
            "if its positions are Cartesian, leave out omega_m; if not, give --columns ra dec z"
        )
    listing = columns.listing(list(table.widths))
    return BispolesError(f"{source} has the columns {listing}, and no RA, DEC and Z; {remedy}.")


def options_of_randoms(table: Table, options: ReadOptions) -> ReadOptions:
    """Randoms that lack the columns named for the galaxies keep their usual ones."""
    present = set(map(names.bare, table.widths))
    of_randoms = options.for_randoms()
    for option in ("positions", "weights", "fkp_weights", "density"):
        found = [names.bare(name) in present for name in as_names(getattr(options, option)) or ()]
        # Some of the weights without the others would be a guess.
        is_lacking = not all(found) if option == "positions" else found and not any(found)
        if is_lacking and getattr(options, f"randoms_{option}") is None:
            of_randoms = of_randoms.changed(**{option: None})
    return of_randoms


def choose_roles(
    table: Table, content: Content, options: ReadOptions, source: str, galaxies: SurveyRoles | None
) -> SurveyRoles:
    """Choose the role of each column. For randoms, `galaxies` are the roles of their galaxies."""
    positions, depth = _positions(table, content, options, source)
    if options.weights is not None and as_names(options.weights) is None:
        raise BispolesError("A survey's weights are columns; put them into its table, as WEIGHT.")
    weights = columns.chosen(table, options.weights, "weights", source)
    is_boss = False
    is_off = weights == ()
    if weights is None and (total := _named(table, _TOTAL_WEIGHTS, source)):
        weights = (total,)
    if weights is None:
        weights = tuple(filter(None, (_named(table, [[name]], source) for name in _BOSS)))
        is_boss = len(weights) == 3 and not set(map(names.bare, table.widths)) & _EBOSS_ONLY
        if galaxies and len(galaxies.weights) == len(weights) == 3:
            is_boss = galaxies.is_boss
        elif is_boss:
            _warn_if_eboss(table, weights, source)

    def column(option: str, usual: Sequence[Sequence[str]]) -> str | None:
        named = columns.chosen(table, getattr(options, option), option, source)
        return _named(table, usual, source) if named is None else next(iter(named), None)

    if options.fkp_p0 is not None and as_names(options.fkp_weights):
        raise BispolesError(
            "fkp_p0 makes the FKP weights that fkp_weights names; drop one of them."
        )
    usual_fkp = _FKP[:1] if "wc" in map(names.bare, weights) else _FKP
    fkp = column("fkp_weights", () if is_off or options.fkp_p0 is not None else usual_fkp)
    weights = tuple(name for name in weights if name != fkp)  # named among them, it counts once
    roles = SurveyRoles(positions, depth, weights, fkp, column("density", _DENSITIES), is_boss)
    columns.check_widths(table, roles.columns[len(positions) :], 1, source)
    if options.weights is None:
        # Surveys also list the factors of their total weight, as WEIGHT_SYS and the like.
        known = r"weight.+" if weights else r"weightfkp"
        unused = columns.unused_weights(table, roles.columns)
        columns.warn_of_weights(
            [n for n in unused if not re.fullmatch(known, names.bare(n))], source
        )
    return roles


def _warn_if_eboss(table: Table, weights: tuple[str, ...], source: str) -> None:
    failures = next(columns.named_chunks(table, weights[2:]), {weights[2]: np.ones(1)})[weights[2]]
    if np.any(failures[np.isfinite(failures)] % 1):
        log.warning(
            "%s has fractional %s, as eBOSS has, but its weights are combined as BOSS's; for "
            "eBOSS's product, give --weights %s.", source, weights[2], " ".join(weights),
        )  # fmt: skip
