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
from bispoles.results.combining import norm_of
from bispoles.results.table import ResultData

Tree = dict[str, Any]


def to_bytes(tree: Tree) -> memoryview:
    def write(group: h5py.Group, items: Tree) -> None:
        for name, item in items.items():
            if isinstance(item, dict):
                write(group.create_group(name), item)
            else:
                group[name] = item

    with h5py.File(buffer := io.BytesIO(), "w") as file:
        write(file, tree)
    return buffer.getbuffer()


def branches(kind: str, label: str, members: Tree) -> Tree:
    return {"name": kind, "labels_names": label, "labels_values": list(members), **members}


def poles(n_sides: int, members: Sequence[Tree]) -> Tree:
    named = {"_".join(map(str, np.ravel(pole["meta"]["ell"]))): pole for pole in members}
    return branches(f"mesh{n_sides}_spectrum_poles", "ells", named)


def pole(
    n_sides: int,
    meta: Tree,
    k: Any,
    edges: Any,
    value: Any = 0,
    shot: Any = 0,
    norm: float = 1,
    count: Any = 1,
) -> Tree:
    """The value is without its shot noise, which is stored times the norm."""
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
    """[..., low or high]."""
    return np.stack([np.asarray(edges)[index], np.asarray(edges)[index + 1]], axis=-1)


def power(result: ResultData) -> Tree:
    table = result.power
    if "field" in table:
        raise BispolesError(
            "A cross-bispectrum has the power of several fields; export each one's own."
        )
    edges = result.power_edges()
    own = bin_edges(edges, np.searchsorted(edges, table["k"] * (1 + 1e-9)) - 1)
    shared = {"norm": norm_of(result, "P"), "count": table["n_modes"]}
    return poles(
        2,
        [
            pole(
                2,
                {"ell": ell},
                table["k"],
                own,
                table[f"P_{ell}"],
                0 if ell else table["P_shot"],
                **shared,
            )
            for ell in (0, 2, 4)
        ],
    )


def exported_rows(result: ResultData) -> pd.DataFrame:
    """lsstypes knows no m but 0."""
    table = result.to_frame()
    return table.query("m == 0 and ell % 2 == 0") if "m" in table else table


def bispectrum(result: ResultData) -> Tree:
    table = result.tables["B"]
    rows = exported_rows(result)
    multipole: str | list[str]
    if "k3" in rows:  # there the last side is the longest, and carries the line of sight
        basis = "scoccimarro"
        sides = ["k3", "k2", "k1"]
        multipole = "ell"
    else:
        basis = "sugiyama-diagonal" if result.settings["diagonal"] else "sugiyama"
        sides = ["k1", "k2"]
        multipole = table.multipole
    members = []
    for ell, own in rows.groupby(multipole, sort=False):
        edges = bin_edges(result.settings["k_edges"], own[[f"{k}_bin" for k in sides]].to_numpy())
        values = own["B"], own.get("B_shot", 0), norm_of(result, "B"), own[table.count]
        members.append(pole(3, {"ell": np.array(ell), "basis": basis}, own[sides], edges, *values))
    return poles(3, members)


def joint(result: ResultData) -> Tree:
    return branches(
        "tree_base", "observables", {"spectrum2": power(result), "spectrum3": bispectrum(result)}
    )
