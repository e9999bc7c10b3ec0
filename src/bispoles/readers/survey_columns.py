"""Which columns of a survey are its coordinates and weights, as BOSS, eBOSS and DESI name them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bispoles.errors import BispolesError
from bispoles.io.messages import log
from bispoles.readers import columns, names
from bispoles.readers.content import Content
from bispoles.readers.options import ReadOptions, as_names
from bispoles.readers.table import Table

_REDSHIFTS = (["z"], ["redshift", "zspec", "zobs", "zrsd"])  # in order of preference
_TOTAL_WEIGHTS = (["weight", "w", "weights", "weightallnofkp"],)
_FKP = (["weightfkp", "wfkp", "fkpweight"],)
_DENSITIES = (["nx"], ["nz", "nbar", "nofz"])  # DESI's NX also follows the completeness
_BOSS = ("weightsystot", "weightcp", "weightnoz")
_EBOSS_ONLY = {"compboss", "sectortsr", "sectorssr", "lrgid", "qsoid", "ebosstargetid"}


@dataclass(frozen=True)
class SurveyRoles:
    positions: tuple[str, ...]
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


def _sky(table: Table, options: ReadOptions, source: str) -> tuple[str, ...]:
    if chosen := columns.chosen(table, options.positions, "positions", source):
        if len(chosen) != 3:
            raise BispolesError(
                "With omega_m, positions names three columns: RA, Dec and redshift."
            )
        return chosen
    redshift, listing = _named(table, _REDSHIFTS, source), columns.listing(list(table.widths))
    if names.is_sky(table.widths) and redshift:
        ra, dec = (_only(names.sky_columns(table.widths, angle), source) for angle in ("ra", "dec"))
        return ra, dec, redshift
    if names.is_sky(table.widths) and _named(table, [["cz"]], source):
        raise BispolesError(f"{source} has cz, not z; divide it by 299792.458 km/s, and name it Z.")
    remedy = (
        "name them with --positions" if table.named else "name each with --columns ra dec z ..."
    )
    if names.has_positions(table.widths):
        remedy = (
            "if its positions are Cartesian, leave out omega_m; if not, give --columns ra dec z"
        )
    raise BispolesError(f"{source} has the columns {listing}, and no RA, DEC and Z; {remedy}.")


def choose_roles(
    table: Table, content: Content, options: ReadOptions, source: str, is_randoms: bool
) -> SurveyRoles:
    if options.omega_m is not None:
        positions = _sky(table, options, source)
        columns.check_widths(table, positions, 1, source)
    elif names.is_sky(table.widths) and not (
        options.positions or names.has_positions(table.widths)
    ):
        raise BispolesError(f"{source} has redshifts; give --omega-m to turn them into distances.")
    else:
        positions = columns.choose_positions(table, content, options, source)

    if (wanted := () if options.weights is None else as_names(options.weights)) is None:
        raise BispolesError("A survey's weights are columns; put them into its table, as WEIGHT.")
    bare = set(map(names.bare, table.widths))
    is_off, is_boss = options.weights is not None and not wanted, False
    # Randoms often lack the galaxies' weights, and then keep their own.
    if is_off or (wanted and not (is_randoms and not bare & set(map(names.bare, wanted)))):
        weights = columns.chosen(table, options.weights, "weights", source) or ()
    elif total := _named(table, _TOTAL_WEIGHTS, source):
        weights = (total,)
    else:
        weights = tuple(filter(None, (_named(table, [[name]], source) for name in _BOSS)))
        is_boss = len(weights) == 3 and not bare & _EBOSS_ONLY
        if is_boss:
            _warn_if_eboss(table, weights, source)

    fkp = None if is_off or options.fkp_p0 is not None else _named(table, _FKP, source)
    weights = tuple(name for name in weights if name != fkp)  # named among them, it counts once
    roles = SurveyRoles(positions, weights, fkp, _named(table, _DENSITIES, source), is_boss)
    columns.check_widths(table, roles.columns[len(positions) :], 1, source)
    if options.fkp_p0 and not roles.density:
        raise BispolesError(
            f"FKP weights need the mean density, but {source} has no NZ; add it, or drop fkp_p0."
        )
    return roles


def _warn_if_eboss(table: Table, weights: tuple[str, ...], source: str) -> None:
    failures = next(columns.named_chunks(table, weights[2:]), {weights[2]: np.ones(1)})[weights[2]]
    if np.any(failures[np.isfinite(failures)] % 1):
        log.warning(
            "%s has fractional %s, as eBOSS has, but its weights are combined as BOSS's; for "
            "eBOSS's product, give --weights %s.", source, weights[2], " ".join(weights),
        )  # fmt: skip
