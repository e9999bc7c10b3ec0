"""The HDF5 layout of lsstypes, in which DESI hands measurements to its likelihoods.

An object is a group with its type's `name`. A tree lists the labels of its branches, and a leaf
lists the names of its coordinates and of its values.
"""

import io
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.settings.common import POWER_DEGREES
from bispoles.results.table import ResultData

Tree = dict[str, Any]


def to_bytes(tree: Tree) -> memoryview:
    """The content of a file. Each dict becomes a group, and anything else a dataset."""

    def write(group: h5py.Group, items: Tree) -> None:
        for name, item in items.items():
            if isinstance(item, dict):
                write(group.create_group(name), item)
            else:
                group[name] = item

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        write(file, tree)
    return buffer.getbuffer()


def branches(kind: str, label: str, members: Tree) -> Tree:
    """A tree whose members are told apart by one label."""
    return {"name": kind, "labels_names": label, "labels_values": list(members), **members}


def poles(n_sides: int, members: Sequence[Tree]) -> Tree:
    """The multipoles of P or of B together. The pole (2, 0, 2) is named 2_0_2."""
    named = {"_".join(map(str, np.ravel(pole["meta"]["ell"]))): pole for pole in members}
    return branches(f"mesh{n_sides}_spectrum_poles", "ells", named)


def pole(
    n_sides: int,
    meta: Tree,
    k: Any,
    edges: Any,
    *,
    value: Any = 0,
    shot: Any = 0,
    norm: float = 1,
    count: Any = 1,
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
        **{name: np.broadcast_to(np.asarray(own, float), len(k)) for name, own in values.items()},
    }


def bin_edges(edges: Any, index: Any) -> np.ndarray:
    """[..., low or high] of the bins with these numbers."""
    edges = np.asarray(edges)
    return np.stack([edges[index], edges[index + 1]], axis=-1)


def power(result: ResultData) -> Tree:
    """A Mesh2SpectrumPoles."""
    table = result.power
    if "field" in table:
        raise BispolesError(
            "A cross-bispectrum has the power of several fields; export each one's own."
        )
    edges = bin_edges(result.power_edges(), result.power_bins())
    members = [
        pole(
            2,
            {"ell": ell},
            table["k"],
            edges,
            value=table[f"P_{ell}"],
            shot=table["P_shot"] if ell == 0 else 0,
            norm=result.record.norm("P"),
            count=table["n_modes"],
        )
        for ell in POWER_DEGREES
    ]
    return poles(2, members)


def exported_rows(result: ResultData) -> pd.DataFrame:
    """lsstypes knows no m but 0."""
    table = result.to_frame()
    if "m" not in table:
        return table
    return table[(table["m"] == 0) & (table["ell"] % 2 == 0)]


def bispectrum(result: ResultData) -> Tree:
    """A Mesh3SpectrumPoles."""
    table = result.tables["B"]
    rows = exported_rows(result)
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
    for ell, own in rows.groupby(multipole, sort=False):
        shells = own[[f"{side}_bin" for side in sides]].to_numpy()
        members.append(
            pole(
                3,
                {"ell": np.array(ell), "basis": basis},
                own[sides],
                bin_edges(result.settings["k_edges"], shells),
                value=own["B"],
                shot=own.get("B_shot", 0),
                norm=result.record.norm("B"),
                count=own[table.count],
            )
        )
    return poles(3, members)


def covariance(result: ResultData, matrix: np.ndarray, with_power: bool) -> Tree:
    """A CovarianceMatrix of B, or of P and then B."""
    observable = bispectrum(result)
    if with_power:
        members = {"spectrum2": power(result), "spectrum3": observable}
        observable = branches("tree_base", "observables", members)
    return {"name": "covariance_matrix", "value": matrix, "observable": observable}
