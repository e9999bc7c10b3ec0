"""The window of another code's table: its bins' continuum, a file of lsstypes, or one of ours."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import first_bytes, reading
from bispoles.core.io.messages import log
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.response.binned import continuum
from bispoles.response.windows import files
from bispoles.response.windows.matrices import Matrix
from bispoles.response.windows.record import WindowData
from bispoles.response.windows.window import GivenWindow, WindowOperator
from bispoles.results.foreign import ForeignResult, Key, keys_of
from bispoles.results.foreign_text import files_of
from bispoles.results.lsstypes_reading import Pole, poles_in
from bispoles.results.rows import Rows

PRECISION = 0.003  # a model that ends too early is warned of, if it loses more of a row
NEGLIGIBLE = 1e-7  # of the largest entry of a window's row
Offer = tuple[list[Key], Matrix]  # a matrix, and which row each of its own is


def window_of_table(
    rows: Rows, given: GivenWindow | Sequence[GivenWindow] | None
) -> WindowOperator:
    """A window with the rows of the table, of which those that are wanted are filled."""
    result = rows.result
    assert isinstance(result, ForeignResult)
    if given is None and result.is_survey:
        log.warning(
            "%s is a survey's, and without its window a model is only binned; give the window.",
            result.name,
        )
    n_power = len(POWER_DEGREES) * len(result.power)
    keys = keys_of(result)
    offers = [] if given is None else list(_offers(given))
    matrices = {}
    for statistic, wanted, own_keys in [
        ("P", rows.power, keys[:n_power]),
        ("B", rows.bispectrum, keys[n_power:]),
    ]:
        if len(wanted) and given is None:
            matrices[statistic] = continuum.matrix_of(bins_of(rows, statistic), len(own_keys))
        elif len(wanted):
            matrices[statistic] = _matched(offers, own_keys, wanted, statistic)
    return WindowOperator(WindowData(result, matrices, [], PRECISION, seed=0))


def bins_of(rows: Rows, statistic: str) -> list[continuum.Bin]:
    """The bins of these rows of one statistic."""
    result = rows.result
    if statistic == "P":
        numbers = rows.power
        degrees, shells = np.divmod(numbers, len(result.power))
        multipoles = 2 * degrees[:, None]
        shells = result.power_bins()[shells, None]
        edges = result.power_edges()
    else:
        numbers = rows.bispectrum
        table = result.tables["B"]
        multipoles = table.rows[table.multipole].to_numpy(int)[numbers]
        shells = table.rows.filter(like="_bin").to_numpy(int)[numbers]
        edges = np.array(result.settings["k_edges"])
    listed = list(map(tuple, multipoles.tolist()))
    if any(continuum.degree(multipole) % 2 for multipole in listed):
        raise BispolesError(
            "A table has no model of odd multipoles; leave them out with "
            'vector.select(vector.labels["ell"] % 2 == 0).'
        )
    limits = np.stack([edges[shells], edges[shells + 1]], axis=-1)
    return continuum.bins_of(numbers.tolist(), listed, limits)


def _matched(offers: list[Offer], keys: list[Key], wanted: np.ndarray, statistic: str) -> Matrix:
    for offered, matrix in offers:
        place_of = {key: place for place, key in enumerate(offered)}
        if all(keys[row] in place_of for row in wanted):
            places = [place_of[keys[row]] for row in wanted]
            picking = sparse.csr_array(
                (np.ones(len(wanted), "f4"), (wanted, places)), (len(keys), len(offered))
            )
            return _times(picking, matrix)
    raise BispolesError(
        f"The window lacks rows of {statistic} that are fitted; give one with the table's own "
        f"bins and multipoles, or leave {statistic} out."
    )


def _times(left: sparse.csr_array, matrix: Matrix) -> Matrix:
    values = sparse.csr_array(left @ matrix.values)
    product = replace(matrix, values=values, binning=values, error=np.zeros(left.shape[0]))
    return product.without_unused_nodes()


def _offers(given: GivenWindow | Sequence[GivenWindow]) -> Iterator[Offer]:
    if isinstance(given, WindowOperator):
        result = given.data.result
        keys = keys_of(result)
        n_power = len(POWER_DEGREES) * len(result.power)
        yield keys[:n_power], given.data.matrix("P")
        yield keys[n_power:], given.data.matrix("B")
    elif isinstance(given, str | os.PathLike):
        for path in files_of(given):
            yield from _offers_in(path)
    elif isinstance(given, Sequence):
        for one in given:
            yield from _offers(one)
    else:
        raise BispolesError(
            f"window is a {type(given).__name__}; give a bispoles.Window, or the name of a file."
        )


def _offers_in(path: Path) -> Iterator[Offer]:
    not_a_window = BispolesError(
        f"{path} is no window of bispoles or of lsstypes; name one that is."
    )
    if not hdf5.is_hdf5(first_bytes(path)):
        raise not_a_window
    with hdf5.open_hdf5(path) as file, reading(path):
        group = file.get("window", file)
        if hdf5.kind_of(file) is not None:
            yield from _offers(WindowOperator(files.read(path)))
            return
        if "theory" not in group:
            raise not_a_window
        observed = list(poles_in(group["observable"]))
        theory = list(poles_in(group["theory"]))
        values = np.asarray(group["value"]).real
    if any(pole.is_wide_angle for pole in theory):
        log.warning("%s has columns for wide angles, which the models lack; they count as 0.", path)
    for statistic in ("P", "B"):
        if any(pole.statistic == statistic for pole in observed):
            block = values[np.ix_(_is_of(observed, statistic), _is_of(theory, statistic))]
            block[np.abs(block) < NEGLIGIBLE * np.abs(block).max(axis=1, keepdims=True)] = 0
            keys = [key for pole in observed if pole.statistic == statistic for key in pole.keys]
            at_points = _theory_matrix([pole for pole in theory if pole.statistic == statistic])
            yield keys, _times(sparse.csr_array(block, dtype=np.float32), at_points)


def _is_of(poles: list[Pole], statistic: str) -> np.ndarray:
    return np.concatenate([np.full(len(pole.k), pole.statistic == statistic) for pole in poles])


def _theory_matrix(poles: list[Pole]) -> Matrix:
    """The model's multipoles at the k of a window's columns."""
    k = np.concatenate([pole.k for pole in poles])
    multipoles = [pole.multipole for pole in poles for _ in pole.k]
    is_used = np.concatenate([np.full(len(pole.k), not pole.is_wide_angle) for pole in poles])
    is_used &= (k > 0).all(axis=1)
    is_used &= [continuum.degree(multipole) % 2 == 0 for multipole in multipoles]
    used = np.flatnonzero(is_used).tolist()
    limits = np.stack([k[used], k[used]], axis=-1)
    bins = continuum.bins_of(used, [multipoles[column] for column in used], limits)
    return continuum.matrix_of(bins, len(k))
