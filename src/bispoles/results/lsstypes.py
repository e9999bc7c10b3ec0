"""The HDF5 layout of lsstypes, in which DESI hands measurements to its likelihoods.

An object is a group with its type's `name`. A tree lists the labels of its branches, and a leaf
lists the names of its coordinates and of its values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.results.table import ResultData

Tree = dict[str, Any]
# lsstypes weights caps by their norms, row by row. A bin without modes must count for nothing
# there, but a norm of 0 would give NaN where it is empty in every cap.
EMPTY_NORM = 1e-30


@dataclass(frozen=True)
class Observable:
    """P or B as lsstypes has it, and where its rows come from."""

    tree: Tree
    rows: np.ndarray  # for each of its rows, the number of ours; -1 for a bin without modes

    def picker(self, n_rows: int) -> sparse.csr_array:
        """The matrix from all our rows to its own."""
        filled = np.flatnonzero(self.rows >= 0)
        entries = np.ones(len(filled)), (filled, self.rows[filled])
        return sparse.csr_array(entries, (len(self.rows), n_rows))


def to_bytes(tree: Tree) -> memoryview:
    """The content of a file. Each dict becomes a group, and anything else a dataset."""

    def write(group: h5py.Group, items: Tree) -> None:
        for name, item in items.items():
            if name == "attrs":
                group.attrs.update(item)
            elif isinstance(item, dict):
                write(group.create_group(name), item)
            else:
                group[name] = item

    return hdf5.in_memory(lambda file: write(file, tree))


def branches(kind: str, label: str, members: Tree) -> Tree:
    """A tree whose members are told apart by one label."""
    return {"name": kind, "labels_names": label, "labels_values": list(members), **members}


def poles(n_sides: int, members: Sequence[Tree], attrs: Tree | None = None) -> Tree:
    """The multipoles of P or of B together. The pole (2, 0, 2) is named 2_0_2."""
    shared = {"attrs": attrs or {}}
    named = {
        "_".join(map(str, np.ravel(member["meta"]["ell"]))): member | shared for member in members
    }
    return branches(f"mesh{n_sides}_spectrum_poles", "ells", named) | shared


def pole(
    n_sides: int,
    meta: Tree,
    k: np.ndarray,
    edges: np.ndarray,
    *,
    value: np.ndarray | float = 0,
    shot: np.ndarray | float = 0,
    norm: np.ndarray | float = 1,
    count: np.ndarray | float = 1,
) -> Tree:
    """One multipole. The value is without its shot noise, which is stored times the norm."""
    values = {"value": value, "num_shotnoise": shot * norm, "norm": norm, "nmodes": count}
    return {
        "name": f"mesh{n_sides}_spectrum_pole",
        "meta": meta,
        "coords_names": ["k"],
        "values_names": list(values),
        "k": np.asarray(k),
        "k_edges": edges,
        **{
            name: np.broadcast_to(np.asarray(column, float), len(k))
            for name, column in values.items()
        },
    }


def bin_edges(edges: ArrayLike, index: np.ndarray) -> np.ndarray:
    """[..., low or high] of the bins with these numbers."""
    edges = np.asarray(edges)
    return np.stack([edges[index], edges[index + 1]], axis=-1)


def attributes(result: ResultData, statistic: str) -> Tree:
    """What DESI's scripts read of a measurement. Of several regions, the box is the first one's."""
    record = result.record
    settings = result.settings
    survey = record.survey and record.survey.of(statistic)
    corner = survey.box_corner if survey else record.box_corner
    local = "firstpoint" if statistic == "P" else "local"
    attrs = {
        "boxsize": np.array(settings["box_size"]),
        "boxcenter": corner + np.array(settings["box_size"]) / 2,
        "meshsize": np.array(settings["shape"]),
        "los": local if settings.get("observer") else settings["los"],
        "zeff": record.effective_redshift(statistic),
    }
    surveys = [region.survey.of(statistic) for region in record.regions if region.survey]
    if surveys:
        attrs["size_data0"] = sum(survey.galaxies.count for survey in surveys)
        attrs["size_randoms0"] = sum(survey.randoms.count for survey in surveys)
        weights = (
            survey.galaxies.weight_with_fkp or survey.total_weight or np.nan for survey in surveys
        )
        attrs["wsum_data0"] = sum(weights)
        attrs["wsum_randoms0"] = sum(survey.randoms.weight_with_fkp or np.nan for survey in surveys)
    return attrs


def _measured_pole(
    n_sides: int, meta: Tree, rows: pd.DataFrame, k: np.ndarray, edges: np.ndarray, norm: float
) -> Tree:
    """`rows` has the columns value, shot and count, which are NaN for a bin without modes."""
    is_empty = rows["count"].isna().to_numpy()
    rows = rows.fillna(0)
    return pole(
        n_sides,
        meta,
        np.where(np.isnan(k), edges.mean(axis=-1), k),
        edges,
        value=rows["value"],
        shot=rows["shot"],
        norm=norm * np.where(is_empty, EMPTY_NORM, 1),
        count=rows["count"],
    )


def power(result: ResultData) -> Observable:
    """A Mesh2SpectrumPoles. Of stated edges every bin is there, so that caps have the same."""
    if "field" in result.power:
        raise BispolesError(
            "A cross-bispectrum has the power of several fields; export each one's own."
        )
    n_shells = len(result.power)
    table = result.power.assign(row=range(n_shells)).set_index(result.power_bins())
    if "power_edges" in result.settings:
        table = table.reindex(range(len(result.power_edges()) - 1))
    edges = bin_edges(result.power_edges(), table.index.to_numpy())
    members = []
    rows = []
    for number, ell in enumerate(POWER_DEGREES):
        shot = table["P_shot"] if ell == 0 else 0
        of_multipole = table.assign(value=table[f"P_{ell}"], shot=shot, count=table["n_modes"])
        k = table["k"].to_numpy()
        members.append(
            _measured_pole(2, {"ell": ell}, of_multipole, k, edges, result.record.norm("P"))
        )
        rows.append((table["row"] + number * n_shells).fillna(-1))
    return Observable(poles(2, members, attributes(result, "P")), np.concatenate(rows).astype(int))


def exported_rows(result: ResultData) -> pd.DataFrame:
    """Likelihood codes know no m but 0."""
    table = result.to_frame()
    if "m" not in table:
        return table
    return table[(table["m"] == 0) & (table["ell"] % 2 == 0)]


def bispectrum(result: ResultData) -> Observable:
    """The result's B as a Mesh3SpectrumPoles of lsstypes."""
    table = result.tables["B"]
    rows = exported_rows(result)
    rows = rows.assign(
        row=rows.index, value=rows["B"], shot=rows.get("B_shot", 0), count=rows[table.count]
    )
    multipole: str | list[str]
    if "k3" in rows:
        basis = "scoccimarro"
        sides = ["k3", "k2", "k1"]  # there the last is the longest, and carries the line of sight
        multipole = "ell"
    else:
        basis = "sugiyama-diagonal" if result.settings["diagonal"] else "sugiyama"
        sides = ["k1", "k2"]
        multipole = table.multipole
    members = []
    numbers = []
    for ell, of_pole in rows.groupby(multipole, sort=False):
        if "k3" not in rows:
            of_pole = _every_pair(of_pole, result)
        shells = of_pole[[f"{side}_bin" for side in sides]].to_numpy()
        edges = bin_edges(result.settings["k_edges"], shells)
        meta = {"ell": np.array(ell), "basis": basis}
        k = of_pole[sides].to_numpy()
        members.append(_measured_pole(3, meta, of_pole, k, edges, result.record.norm("B")))
        numbers.append(of_pole["row"].fillna(-1))
    tree = poles(3, members, attributes(result, "B"))
    return Observable(tree, np.concatenate(numbers).astype(int))


def _every_pair(rows: pd.DataFrame, result: ResultData) -> pd.DataFrame:
    """One pole's rows on every pair of shells. Where half the pairs suffice, DESI has k1 <= k2."""
    n_shells = len(result.settings["k_edges"]) - 1
    first, second = np.indices((n_shells, n_shells)).reshape(2, -1)
    kept = np.ones(len(first), bool)
    sides = result.record.sides
    if result.settings["diagonal"]:
        kept = first == second
    elif sides[0] == sides[1] and rows["ell1"].equals(rows["ell2"]):
        kept = first <= second
        rows = rows.rename(columns={"k1": "k2", "k2": "k1", "k1_bin": "k2_bin", "k2_bin": "k1_bin"})
    pairs = pd.DataFrame({"k1_bin": first[kept], "k2_bin": second[kept]})
    return pairs.merge(rows, how="left")


def covariance(observables: Sequence[Observable], matrix: np.ndarray) -> Tree:
    """A CovarianceMatrix of B, or of P and then B. `matrix` has their rows with modes."""
    tree = observables[0].tree
    if len(observables) > 1:
        members = {"spectrum2": tree, "spectrum3": observables[1].tree}
        tree = branches("tree_base", "observables", members)
    has_modes = np.concatenate([observable.rows >= 0 for observable in observables])
    values = np.zeros((len(has_modes), len(has_modes)))
    values[np.ix_(has_modes, has_modes)] = matrix
    return {"name": "covariance_matrix", "value": values, "observable": tree}
