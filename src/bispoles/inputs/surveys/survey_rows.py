"""A survey table's rows as checked points. Rows are cut first, and only the rest is judged."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bispoles.core.cosmology import distance_function
from bispoles.core.errors import BispolesError
from bispoles.inputs.readers import columns
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.table import Table
from bispoles.inputs.readers.units import parse_length, reconcile
from bispoles.inputs.surveys.survey_columns import SurveyRoles
from bispoles.inputs.surveys.tracers import TracerChunk

MAX_REDSHIFT = 20  # beyond this, the column holds cz or a distance
_CZ = "must be cz, or marks a failure; divide it by 299792.458 km/s, or cut those with --z-range"


class SurveyRows:
    """Each pass over it gives the points, a chunk at a time."""

    def __init__(
        self, name: str, table: Table, content: Content, roles: SurveyRoles, options: ReadOptions
    ) -> None:
        self._name = name
        self._table = table
        self.roles = roles
        self._options = options
        self.cut: Counter[str] = Counter()  # the rows that the last pass left out, by cause
        unit = table.units.get(roles.positions[0], "")
        self._in_radians = bool(re.fullmatch(r"rad(ians?)?", unit, re.I))
        self._is_stated = self._in_radians or "deg" in (unit + roles.positions[0]).lower()
        self._scale = 1.0
        self.length = parse_length("Mpc/h")
        if roles.depth != "redshift":
            stated = content.length or parse_length(table.units.get(roles.positions[-1]))
            self._scale, self.length = reconcile(stated, None, options, name)
            if options.z_range is not None:
                raise BispolesError(
                    "z_range needs redshifts; give sky coordinates and omega_m, or drop it."
                )

    def __iter__(self) -> Iterator[TracerChunk]:
        roles = self.roles
        in_degrees = self._is_stated
        n_kept = 0
        n_fast = 0  # rows whose redshift looks like a velocity
        self.cut.clear()
        for chunk in columns.named_chunks(self._table, roles.columns):
            if self._options.z_range is not None:
                z = chunk[roles.positions[2]]
                low, high = self._options.z_range
                n_fast += int(np.count_nonzero(z > MAX_REDSHIFT))
                chunk = self._keep(chunk, (z >= low) & (z < high), "outside z_range")
            with np.errstate(invalid="ignore", over="ignore"):
                chunk = self._keep(chunk, roles.weight(chunk) != 0, "of weight 0")
            if n_rows := len(chunk[roles.positions[0]]):
                n_kept += n_rows
                yield self._points(chunk)
                if roles.depth and not in_degrees:
                    ra, dec = (np.abs(chunk[name]).max() for name in roles.positions[:2])
                    in_degrees = ra > 6.284 or dec > 1.571
        if n_fast > 10 * n_kept:
            raise BispolesError(f"{roles.positions[2]} of {self._name} {_CZ}.")
        if roles.depth and n_kept and not in_degrees:
            raise BispolesError(
                f"The angles of {self._name} stay within 2π and π/2, so they seem to be radians; "
                "convert them to degrees. If they are degrees, name the columns RA_deg and DEC_deg."
            )

    def _keep(
        self, chunk: dict[str, np.ndarray], kept: np.ndarray, cause: str
    ) -> dict[str, np.ndarray]:
        if kept.all():
            return chunk
        self.cut[cause] += len(kept) - int(kept.sum())
        return {name: values[kept] for name, values in chunk.items()}

    def _refuse(self, bad: np.ndarray, values: np.ndarray, column: str, problem: str) -> None:
        if bad.any():
            raise BispolesError(f"{self._name} has {column} = {values[bad][0]:g}, which {problem}.")

    def _points(self, chunk: dict[str, np.ndarray]) -> TracerChunk:
        roles = self.roles
        for name, values in chunk.items():
            problem = "is NaN or infinite; remove those rows, or cut them with --z-range"
            self._refuse(~(np.abs(values) < 1e30), values, name, problem)
        if roles.depth is None:
            positions = np.multiply(
                columns.as_vectors(chunk, roles.positions), self._scale, order="C"
            )
            depth = np.sqrt(np.einsum("ij,ij->i", positions, positions))
        else:
            positions, depth = self._from_sky(*(chunk[name] for name in roles.positions))
        density = chunk[roles.density] if roles.density else None
        if density is not None:
            problem = "is a negative density; mend those rows"
            self._refuse(density < 0, density, str(roles.density), problem)
        fkp = chunk[roles.fkp] if roles.fkp else np.ones(len(depth))
        return TracerChunk(positions, depth, roles.weight(chunk), fkp, density)

    def _from_sky(
        self, ra: np.ndarray, dec: np.ndarray, depth: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, dec_name, depth_name = self.roles.positions
        if self._in_radians:
            ra = np.degrees(ra)
            dec = np.degrees(dec)
        problem = "is out of range; give Dec from -90 to 90 degrees, after RA"
        self._refuse(np.abs(dec) > 90, dec, dec_name, problem)
        if self.roles.depth == "distance":
            self._refuse(depth < 0, depth, depth_name, "is a negative distance; remove those rows")
            distance = depth * self._scale
            depth = distance
        else:
            self._refuse(depth > MAX_REDSHIFT, depth, depth_name, _CZ)
            problem = "is a negative redshift; leave those out with --z-range"
            self._refuse(depth < 0, depth, depth_name, problem)
            distance = distance_function(self._options.omega_m)(depth)
        return _cartesian(np.radians(ra), np.radians(dec), distance), depth


def _cartesian(ra: np.ndarray, dec: np.ndarray, distance: np.ndarray) -> np.ndarray:
    across = distance * np.cos(dec)
    return np.column_stack([across * np.cos(ra), across * np.sin(ra), distance * np.sin(dec)])
