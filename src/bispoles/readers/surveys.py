"""Makes a survey of a table of galaxies and some tables of randoms."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bispoles.errors import BispolesError
from bispoles.fields.survey import Survey
from bispoles.fields.tracers import TracerChunk, Tracers
from bispoles.readers import columns, memory, stored_randoms
from bispoles.readers.building import field_keywords
from bispoles.readers.content import Content
from bispoles.readers.cosmology import distance_function
from bispoles.readers.formats import open_source
from bispoles.readers.options import CATALOGUE_OPTIONS, SURVEY_OPTIONS, ReadOptions
from bispoles.readers.survey_columns import SurveyRoles, choose_roles
from bispoles.readers.table import Table
from bispoles.readers.units import Length, parse_length, reconcile
from bispoles.settings.checks import check_shape

MAX_REDSHIFT = 20  # beyond this, the column holds cz or a distance
_APPLYING = {*CATALOGUE_OPTIONS, *SURVEY_OPTIONS} - {"velocities", "velocity_factor"}


def make_survey(name: str, content: Content, options: ReadOptions, n_grid: Any) -> Survey:
    on_sky = options.omega_m is not None
    if on_sky and (
        options.position_scale or parse_length(options.length_unit or "Mpc/h") != Length(1, True)
    ):
        raise BispolesError("Redshifts become Mpc/h; leave out position_scale and length_unit.")
    name = "The table of galaxies" if name == memory.NAME else name
    data = _tracers([(name, content)], options, is_randoms=False)
    if options.z_range is not None and not on_sky:
        raise BispolesError(
            "z_range needs redshifts; give sky coordinates and omega_m, or drop it."
        )
    if n_grid is None:
        raise BispolesError(f"{name} needs a grid to be assigned to, as in --n-grid 256.")
    sources = options.randoms if isinstance(options.randoms, list | tuple) else [options.randoms]
    paths = [os.path.realpath(s) for s in [name, *sources] if isinstance(s, str | os.PathLike)]
    if not sources or len(set(paths)) < len(paths):
        raise BispolesError("Name each file of randoms once, and none that holds the galaxies.")

    opened = []
    if not (randoms := stored_randoms.read(sources[0])):
        for source in sources:
            label, found = open_source(source, options)
            opened.append(("The table of randoms" if label == memory.NAME else label, found))
        randoms = _tracers(opened, options, is_randoms=True)
    if bool(data.record["FKP"]) != bool(randoms.record["FKP"]):
        raise BispolesError(
            f"Only one of {name} and {randoms.name} has FKP weights; make both from NZ with "
            "--fkp-p0 P0, or use none, with --fkp-p0 0."
        )
    keywords = field_keywords(name, content, options, sorted(_APPLYING))
    keywords["options"]["randoms"] = [label for label, _ in opened] or [randoms.name]
    keywords["record"] |= data.record
    return Survey(
        **keywords,
        length_unit="Mpc/h" if on_sky else options.length_unit,
        data=data,
        randoms=randoms,
        n_grid=check_shape(n_grid),
        assignment=options.assignment or "pcs",
        interlace=options.interlace is not False,
        omega_m=options.omega_m,
    )


def _tracers(
    sources: Sequence[tuple[str, Content]], options: ReadOptions, is_randoms: bool
) -> Tracers:
    passes, records = [], []
    for name, content in sources:
        if not isinstance(content.data, Table):
            raise BispolesError(f"{name} is a grid; a survey needs tables of galaxies and randoms.")
        table = columns.renamed(content.data, options.columns, name)
        roles = choose_roles(table, content, options, name, is_randoms)
        passes.append(_Pass(name, table, content, roles, options))
        made = options.fkp_p0 and f"1 / (1 + {options.fkp_p0:g} {roles.density})"
        records.append(
            {
                "positions": list(roles.positions),
                "weights": roles.weight_formula(),
                "FKP": made or roles.fkp,
                "density": roles.density,
                "unused": columns.unused_weights(table, roles.columns),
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
        count, weight = 0, 0.0
        for chunk in (chunk for one_pass in passes for chunk in one_pass):
            count, weight = count + len(chunk.weights), weight + chunk.weights.sum()
            yield chunk
        if count < 3:
            where = " within z_range; widen that" if options.z_range is not None else "; give more"
            raise BispolesError(f"{name} has {count} point(s){where}.")
        if not weight > 0:
            raise BispolesError(f"The weights of {name} do not add up to more than 0; check them.")

    return Tracers(name, chunks, records[0])


class _Pass:
    """One table's rows as checked points."""

    def __init__(
        self, name: str, table: Table, content: Content, roles: SurveyRoles, options: ReadOptions
    ) -> None:
        self._name, self._table, self._roles, self._options = name, table, roles, options
        unit = table.units.get(roles.positions[0], "")
        self._in_radians = bool(re.fullmatch(r"rad(ians?)?", unit, re.I))
        self._is_stated = self._in_radians or "deg" in (unit + roles.positions[0]).lower()
        self._scale = 1.0
        if options.omega_m is None:
            self._scale = reconcile(content.length or parse_length(unit), None, options, name)[0]

    def __iter__(self) -> Iterator[TracerChunk]:
        roles, options, wide = self._roles, self._options, self._is_stated
        n_rows = 0
        for chunk in columns.named_chunks(self._table, roles.columns):
            if options.omega_m is not None:
                ra, dec, z = (chunk[name] for name in roles.positions)
                n_rows += len(z)
                wide = wide or not (np.abs(dec).max() < 1.571 and np.abs(ra).max() < 6.284)
                self._refuse(
                    ~np.isfinite(z), z, roles.positions[2], "is no number; remove those rows"
                )
                self._refuse(
                    z > MAX_REDSHIFT,
                    z,
                    roles.positions[2],
                    "must be cz; divide it by 299792.458 km/s",
                )
                if options.z_range is not None:
                    kept = (z >= options.z_range[0]) & (z < options.z_range[1])
                    chunk = {name: values[kept] for name, values in chunk.items()}
            if len(chunk[roles.positions[0]]):
                yield self._points(chunk)
        if options.omega_m is not None and not wide and n_rows:
            raise BispolesError(
                f"The angles of {self._name} stay within 2π and π/2, so they seem to be radians; "
                "convert them to degrees. If they are degrees, name the columns RA_deg and DEC_deg."
            )

    def _refuse(self, bad: np.ndarray, values: np.ndarray, column: str, problem: str) -> None:
        if bad.any():
            raise BispolesError(f"{self._name} has {column} = {values[bad][0]:g}, which {problem}.")

    def _points(self, chunk: dict[str, np.ndarray]) -> TracerChunk:
        roles, options = self._roles, self._options
        for name, values in chunk.items():
            self._refuse(
                ~(np.abs(values) < 1e30), values, name, "is NaN or infinite; remove those rows"
            )
        if options.omega_m is None:
            positions = np.multiply(
                columns.as_vectors(chunk, roles.positions), self._scale, order="C"
            )
            depth = np.sqrt(np.einsum("ij,ij->i", positions, positions))
        else:
            ra, dec, depth = (chunk[name] for name in roles.positions)
            ra, dec = (np.degrees(ra), np.degrees(dec)) if self._in_radians else (ra, dec)
            self._refuse(
                np.abs(dec) > 90,
                dec,
                roles.positions[1],
                "is out of range; give Dec from -90 to 90 degrees, after RA",
            )
            self._refuse(
                depth < 0,
                depth,
                roles.positions[2],
                "is a negative redshift; leave those out with --z-range",
            )
            positions = _cartesian(
                np.radians(ra), np.radians(dec), distance_function(options.omega_m)(depth)
            )
        density = chunk[roles.density] if roles.density else None
        fkp = chunk[roles.fkp] if roles.fkp else np.ones(len(depth))
        if density is not None:
            self._refuse(
                density < 0, density, str(roles.density), "is a negative density; mend those rows"
            )
            fkp = 1 / (1 + options.fkp_p0 * density) if options.fkp_p0 else fkp
        return TracerChunk(positions, depth, roles.weight(chunk), fkp, density)


def _cartesian(ra: np.ndarray, dec: np.ndarray, distance: np.ndarray) -> np.ndarray:
    across = distance * np.cos(dec)
    return np.column_stack([across * np.cos(ra), across * np.sin(ra), distance * np.sin(dec)])
