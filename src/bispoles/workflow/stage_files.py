"""What the stage files of both estimators share: a field's profile, and the shards of its sums."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bispoles.compute.parallel import Workers
from bispoles.errors import BispolesError
from bispoles.fields.field import cut_facts
from bispoles.io import hdf5
from bispoles.settings.common import Settings


def write_profile(file: h5py.File, profile: Any, about: dict[str, Any]) -> None:
    file["about"] = hdf5.text(json.dumps(about))
    for name, values in asdict(profile).items():
        if values is not None:
            file[f"profile/{name}"] = values


def read_profile(
    path: Path, kind: str, settings: Settings, make: Callable[..., Any]
) -> tuple[Any, dict[str, Any]]:
    with hdf5.opened(path, kind) as file:
        hdf5.check_settings(file, settings.to_dict(), path)
        values: dict[str, Any] = {"shot": None} | {
            name: data[()] for name, data in file["profile"].items()
        }
        return make(**values), json.loads(file["about"][()])


def write_moments(
    path: Path,
    moments: np.ndarray,
    shard: tuple[int, int],
    profile: Any,
    settings: Settings,
    about: dict[str, Any],
) -> None:
    with hdf5.created(path, "moments", settings.to_dict(), about["seed"]) as file:
        write_profile(file, profile, about)
        file["moments"], file.attrs["shard"] = moments, shard


def read_realizations(
    paths: Iterable[Path], settings: Settings, make: Callable[..., Any]
) -> Iterator[tuple[np.ndarray, Any, dict[str, Any]]]:
    """Each realization's moments, added up from its shards, which must come in order."""
    expected, total, scale = 0, np.zeros(1), 0.0
    for path in paths:
        profile, about = read_profile(path, "moments", settings, make)
        with hdf5.opened(path, "moments") as file:
            (shard, n_shards), total = file.attrs["shard"], total + file["moments"][()]
        if shard != expected or (expected and not np.isclose(profile.scale, scale, 1e-5, 0)):
            raise BispolesError(
                f"{path} is not shard {expected} of its realization; list shards in order."
            )
        expected, scale = (expected + 1) % n_shards, profile.scale
        if expected == 0:
            yield total, profile, about
            total = np.zeros(1)
    if expected:
        raise BispolesError(f"Shard {expected} of the last realization is missing; list them all.")


def merged_about(records: list[dict[str, Any]], geometry: Any) -> dict[str, Any]:
    cuts = cut_facts(geometry.kept_share(Workers()), Workers()) if geometry.settings.cuts else {}
    return records[0] | cuts | {"inputs": [record["inputs"][0] for record in records]}
