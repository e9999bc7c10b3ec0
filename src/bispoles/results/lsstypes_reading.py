"""Reads the HDF5 files of lsstypes, whose layout `lsstypes.py` describes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from bispoles.core.errors import BispolesError
from bispoles.core.io import hdf5
from bispoles.core.io.files import reading
from bispoles.results.foreign import SIDES, ForeignTable, Key, key_of, rounded

POLES = {"mesh2_spectrum_pole": "P", "mesh3_spectrum_pole": "B"}


@dataclass(frozen=True)
class Pole:
    """One multipole, with its sides in our order."""

    statistic: str
    multipole: tuple[int, ...]  # as `key_of` takes it
    k: np.ndarray  # [row, side]
    limits: np.ndarray | None  # [row, side, low or high]
    values: np.ndarray
    has_modes: np.ndarray
    is_wide_angle: bool  # a term of a window's theory that no model here has

    @property
    def keys(self) -> list[Key]:
        if self.limits is None:
            raise BispolesError("A multipole of lsstypes has no k_edges; write it with them.")
        return [key_of(self.multipole, limits) for limits in self.limits]


def read_measurement(path: Path) -> ForeignTable:
    """P, B or both. A file of a whole likelihood gives its observable."""
    with hdf5.open_hdf5(path) as file, reading(path):
        kind = _text(file, "name") if "name" in file else hdf5.kind_of(file) or "foreign"
        if "name" not in file or kind.endswith("_matrix"):
            remedy = "use its `vector`" if kind == "result" else "name the measurement's file"
            raise BispolesError(
                f"{path} is a {kind} file, and no measurement of lsstypes; {remedy}."
            )
        group = file.get("observable", file)
        poles = list(poles_in(group))
        attributes = dict(group.attrs)
        group.visititems(lambda name, item: attributes.update(dict(item.attrs) | attributes))

    tables = []
    edges = {}
    for statistic, option in (("P", "power_edges"), ("B", "k_edges")):
        chosen = [pole for pole in poles if pole.statistic == statistic]
        if chosen:
            edges[option] = _common_edges(chosen, path)
            tables += [_as_rows(pole, np.array(edges[option])) for pole in chosen]
    redshift = float(np.ravel(attributes.get("zeff", math.nan))[0])
    is_survey = any(name.startswith(("size_randoms", "wsum_randoms")) for name in attributes)
    return ForeignTable(pd.concat(tables), str(path), edges, None, redshift, is_survey)


def poles_in(group: h5py.Group, is_wide_angle: bool = False) -> Iterator[Pole]:
    """The leaves of a tree, in the order in which its matrices have them."""
    if "labels_values" not in group:
        yield _pole(group, is_wide_angle)
        return
    names = "-".join(np.ravel(group["labels_names"].asstr()[()])).split("-")
    for label in np.ravel(group["labels_values"].asstr()[()]):
        order = dict(zip(names, label.split("-"), strict=False)).get("wa_orders", "0")
        yield from poles_in(group[label], is_wide_angle or order != "0")


def _text(group: h5py.Group, name: str) -> str:
    return str(np.ravel(group[name].asstr()[()])[0])


def _pole(group: h5py.Group, is_wide_angle: bool) -> Pole:
    kind = _text(group, "name")
    if kind not in POLES or "k" not in group:
        raise BispolesError(
            f"{group.file.filename} holds a {kind}, and only raveled multipoles of P and B can be "
            "read; select those, and ravel them, with lsstypes."
        )
    multipole = tuple(np.ravel(group["meta/ell"][()]).astype(int).tolist())
    k = np.asarray(group["k"], float)
    k = k.reshape(len(k), -1)
    limits = np.reshape(group["k_edges"][()], (*k.shape, 2)) if "k_edges" in group else None
    if k.shape[1] == 3:  # there the last side carries the line of sight
        multipole = (multipole[0], 0)
        k = k[:, ::-1]
        limits = None if limits is None else limits[:, ::-1]
    has_modes = np.ravel(group["nmodes"][()]) > 0 if "nmodes" in group else np.ones(len(k), bool)
    values = np.ravel(group["value"][()]).real
    return Pole(POLES[kind], multipole, k, limits, values, has_modes, is_wide_angle)


def _common_edges(poles: list[Pole], path: Path) -> tuple[float, ...]:
    stated = [pole.limits for pole in poles if pole.limits is not None]
    if len(stated) < len(poles):
        raise BispolesError(f"{path} does not state its shells; write it with k_edges.")
    limits = np.reshape([edge for of_pole in stated for edge in rounded(of_pole)], (-1, 2))
    edges = np.unique(limits)
    if np.any(np.diff(np.searchsorted(edges, limits), axis=1) != 1):
        raise BispolesError(f"{path} has shells that overlap; bin all its multipoles alike.")
    return tuple(edges.tolist())


def _as_rows(pole: Pole, edges: np.ndarray) -> pd.DataFrame:
    """A bin without modes has no row."""
    assert pole.limits is not None
    names = {1: ["ell"], 2: ["ell", "m"], 3: ["ell1", "ell2", "L"]}[len(pole.multipole)]
    rows = pd.DataFrame({"value": pole.values, "statistic": pole.statistic})
    rows[names] = pole.multipole
    sides = ["k"] if pole.statistic == "P" else SIDES[: pole.k.shape[1]]
    for number, side in enumerate(sides):
        rows[side] = pole.k[:, number]
        rows[f"{side}_bin"] = np.searchsorted(edges, pole.limits[:, number].mean(axis=1)) - 1
    return rows[pole.has_modes]
