"""Makes a survey of a table of galaxies and some tables of randoms."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from numpy.typing import ArrayLike

from bispoles.core.compute.budget import thread_limit
from bispoles.core.errors import BispolesError
from bispoles.core.settings.checks import check_shape
from bispoles.inputs.readers import columns, memory
from bispoles.inputs.readers.building import field_keywords
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.formats import open_source
from bispoles.inputs.readers.options import CATALOGUE_OPTIONS, SURVEY_OPTIONS, ReadOptions
from bispoles.inputs.readers.selection import conditions_of, selected
from bispoles.inputs.readers.table import Table
from bispoles.inputs.readers.units import Length, parse_length
from bispoles.inputs.surveys import stored_randoms
from bispoles.inputs.surveys.density import MeanDensity
from bispoles.inputs.surveys.survey import Survey
from bispoles.inputs.surveys.survey_columns import SurveyRoles, choose_roles, options_of_randoms
from bispoles.inputs.surveys.survey_rows import SurveyRows
from bispoles.inputs.surveys.tracers import Census, TracerChunk, Tracers

_APPLYING = {*CATALOGUE_OPTIONS, *SURVEY_OPTIONS} - {"velocities", "velocity_factor"}


def make_survey(
    name: str, content: Content, options: ReadOptions, n_grid: ArrayLike | None
) -> Survey:
    """Make a survey from the galaxies' table, and the randoms that the options name."""
    if options.omega_m is not None and (
        options.position_scale or parse_length(options.length_unit or "Mpc/h") != Length(1, True)
    ):
        raise BispolesError("Redshifts become Mpc/h; leave out position_scale and length_unit.")
    name = "The table of galaxies" if name == memory.NAME else name
    data, (rows,) = _tracers([(name, content)], options, None)
    if n_grid is None:
        raise BispolesError(f"{name} needs a grid to be assigned to, as in --n-grid 256.")
    randoms, labels, their_rows = _open_randoms(name, options, rows.roles)
    depths = {part.roles.depth for part in [rows, *their_rows]}
    if options.omega_m is not None and their_rows and "redshift" not in depths:
        raise BispolesError(f"{name} has distances, not redshifts; leave out omega_m.")

    if options.periodic and rows.roles.depth is not None:
        raise BispolesError(f"{name} has sky coordinates, which are not periodic; leave that out.")
    if options.periodic and options.norm_cell:
        raise BispolesError("A periodic box has n̄ = N / V; leave out norm_cell.")
    if options.plain_power and not (options.density_power and their_rows):
        raise BispolesError(
            "plain_power needs density_power, and randoms that are not stored on a grid; give "
            "those, or leave it out."
        )

    has_fkp = bool(data.record["FKP"])
    for_power = _with_density_weights(data, randoms, options.changed(density_power=None))
    data, randoms, mean_density = _with_density_weights(data, randoms, options)
    if their_rows:
        differ = has_fkp != bool(their_rows[0].roles.fkp)
    else:  # stored randoms have their final weights
        differ = bool(data.record["FKP"]) != bool(randoms.record["FKP"])
    if differ:
        raise BispolesError(
            f"Only one of {name} and {randoms.name} has FKP weights; make both from NZ with "
            "--fkp-p0 P0, or use none, with --fkp-p0 0."
        )
    keywords = field_keywords(name, content, options, sorted(_APPLYING))
    keywords["options"]["randoms"] = labels
    keywords["record"] |= data.record
    survey = Survey(
        **keywords,
        length_unit=options.length_unit or (rows.length.name if rows.length else None),
        data=data,
        randoms=randoms,
        n_grid=check_shape(n_grid),
        assignment=options.assignment or "pcs",
        interlace=options.interlace is not False,
        omega_m=options.omega_m,
        on_sky=rows.roles.depth is not None,
        mean_density=mean_density,
        fkp_in_alpha=bool(options.fkp_in_alpha),
        norm_cell=options.norm_cell,
        shot_noise=options.shot_noise is not False,
        is_periodic=bool(options.periodic),
    )
    if options.plain_power:
        survey.power_survey = replace(survey, data=for_power[0], randoms=for_power[1], record={})
    return survey


def reopen_randoms(options: ReadOptions, record: dict[str, Any]) -> Tracers:
    """A measured survey's randoms with their weights, from its record in place of its galaxies."""
    weights = re.findall(r"[^ x+()]\S*", record["weights"].replace(" x ", " ").replace(" - 1)", ""))
    roles = SurveyRoles((), None, tuple(weights), None, None, is_boss=" + " in record["weights"])
    randoms, _, rows = _open_randoms(memory.NAME, options, roles)
    if not rows:
        raise BispolesError(
            f"{randoms.name} are stored on a grid; name the catalogue of randoms itself."
        )
    data = Tracers("The galaxies", lambda: iter(()), record)
    data.census = Census(weight=record.get("weight", 0.0))
    return _with_density_weights(data, randoms, options)[1]


def _open_randoms(
    galaxies: str, options: ReadOptions, roles: SurveyRoles
) -> tuple[Tracers, list[str], list[SurveyRows]]:
    """The randoms, the names of their sources, and the rows of each."""
    sources = options.randoms if isinstance(options.randoms, list | tuple) else [options.randoms]
    paths = [os.path.realpath(s) for s in [galaxies, *sources] if isinstance(s, str | os.PathLike)]
    if not sources or len(set(paths)) < len(paths):
        raise BispolesError("Name each file of randoms once, and none that holds the galaxies.")
    if stored := next(filter(None, map(stored_randoms.read, sources)), None):
        if len(sources) > 1:
            raise BispolesError("Stored randoms are on their grid already; name that file alone.")
        stored.check(options)
        return stored, [stored.name], []
    opened = []
    for source in sources:
        label, found = open_source(source, options.for_randoms())
        opened.append(("The table of randoms" if label == memory.NAME else label, found))
    randoms, rows = _tracers(opened, options, roles)
    return randoms, [label for label, _ in opened], rows


def _tracers(
    sources: Sequence[tuple[str, Content]], options: ReadOptions, galaxies: SurveyRoles | None
) -> tuple[Tracers, list[SurveyRows]]:
    """Open galaxies or randoms. For randoms, `galaxies` are the roles of their galaxies."""
    tables: list[SurveyRows] = []
    records: list[dict[str, Any]] = []
    for name, content in sources:
        if not isinstance(content.data, Table):
            raise BispolesError(f"{name} is a grid; a survey needs tables of galaxies and randoms.")
        chosen = options.for_randoms() if galaxies else options
        table = columns.renamed(content.data, chosen.columns, name)
        if not galaxies:
            table = selected(table, conditions_of(options.where), name)
        chosen = options_of_randoms(table, options) if galaxies else options
        roles = choose_roles(table, content, chosen, name, galaxies)
        tables.append(SurveyRows(name, table, content, roles, chosen))
        records.append(
            {
                "positions": list(roles.positions),
                "weights": roles.weight_formula(),
                "FKP": roles.fkp,
                "density": roles.density,
                "unused": columns.unused_weights(table, roles.columns),
                "cut": {},
            }
        )
        if any(bool(records[-1][k]) != bool(records[0][k]) for k in ("weights", "FKP", "density")):
            raise BispolesError(
                f"{name} and {sources[0][0]} differ in their weights or NZ; give like files."
            )
    name = sources[0][0]
    if len(sources) > 1:
        name += f" and {len(sources) - 1} more"

    def chunks() -> Iterator[TracerChunk]:
        count = 0
        weight = 0.0
        for chunk in itertools.chain(*tables):
            count += len(chunk.weights)
            weight += chunk.weights.sum()
            yield chunk
        cut = sum((rows.cut for rows in tables), Counter[str]())
        records[0]["cut"].update(cut)
        if count < 3:
            where = "; give more" if "of weight 0" not in cut else " of a weight above 0; check it"
            where = " within z_range; widen that" if "outside z_range" in cut else where
            raise BispolesError(f"{name} has {count} point(s){where}.")
        if not weight > 0:
            raise BispolesError(f"The weights of {name} do not add up to more than 0; check them.")

    return Tracers(name, chunks, records[0]), tables


def _with_density_weights(
    data: Tracers, randoms: Tracers, options: ReadOptions
) -> tuple[Tracers, Tracers, Callable[[], MeanDensity] | None]:
    """Both with the weights that follow from n̄; and its estimate, if one of them lacks it."""
    if not (options.fkp_p0 or options.density_power):
        return data, randoms, None
    is_stored = isinstance(randoms, stored_randoms.StoredRandoms)

    @cache
    def estimate() -> MeanDensity:
        if not is_stored:
            alpha = data.census.weight / randoms.census.weight
            return MeanDensity.of(randoms.census.sample, alpha, thread_limit(None))
        if found := getattr(randoms, "mean_density", None):
            return found
        raise BispolesError(f"{data.name} has no NZ, unlike the stored randoms; add it.")

    is_estimated = not (data.record["density"] and randoms.record["density"])

    def weighted(tracers: Tracers) -> Tracers:
        def chunks() -> Iterator[TracerChunk]:
            for chunk in tracers.chunks():
                density: Any = estimate()(chunk.positions) if is_estimated else chunk.density
                fkp = 1 / (1 + options.fkp_p0 * density) if options.fkp_p0 else chunk.fkp
                if options.density_power:
                    if options.density_power < 0 and not density.all():
                        raise BispolesError(
                            f"{tracers.name} has n̄ = 0, which has no negative power; remove those "
                            "rows, or estimate n̄ with --density none."
                        )
                    fkp = fkp * density**options.density_power
                yield replace(chunk, fkp=fkp)

        density = "n̄" if is_estimated else tracers.record["density"]
        factors = [
            f"1 / (1 + {options.fkp_p0:g} {density})" if options.fkp_p0 else tracers.record["FKP"]
        ]
        if options.density_power:
            factors.append(f"{density}^{options.density_power:.4g}")
        record = tracers.record | {"FKP": " x ".join(filter(None, factors))}
        return Tracers(tracers.name, chunks, record)

    return (
        weighted(data),
        randoms if is_stored else weighted(randoms),
        estimate if is_estimated else None,
    )
