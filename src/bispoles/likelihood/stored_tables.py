"""The file in which a fit keeps the tables of its quick path, for the next fit of the same bins."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import h5py

from bispoles.core.io import hdf5
from bispoles.core.io.files import check_writable
from bispoles.core.io.messages import log
from bispoles.core.version import __version__
from bispoles.likelihood.expansion import Expansion
from bispoles.likelihood.samples import Sample
from bispoles.likelihood.term_tables import TermTables

KIND = "quick path"
ARRAYS = ("is_logarithm", "origin", "steps")  # of an expansion
Tables = list[TermTables | None]  # of each sample; a plain model has none


def check(path: Path) -> None:
    """Refuse a file that cannot be written, or that holds something else."""
    check_writable(path)
    if path.exists():
        with hdf5.opened(path, KIND):
            pass


def save(path: Path, samples: Sequence[Sample], tables: Tables) -> None:
    with hdf5.created(path, KIND, {}, None) as file:
        file["made_for"] = hdf5.text(_digest(samples))
        for number, of_sample in enumerate(tables):
            if of_sample is not None:
                _write(file.create_group(str(number)), of_sample)


def load(path: Path, samples: Sequence[Sample]) -> Tables | None:
    """None unless the file has tables with these samples' rows and terms.

    Whether their values are right shows in the quick path's check against the plain model.
    """
    if not path.exists():
        return None
    with hdf5.opened(path, KIND) as file:
        if file["made_for"][()].decode() != _digest(samples):
            log.info("%s is for other bins, models or free parameters, and is made anew", path)
            return None
        return [_read(file[str(i)]) if str(i) in file else None for i in range(len(samples))]


def _digest(samples: Sequence[Sample]) -> str:
    traits = [
        [
            sample.response.rows.labels.filter(regex="_bin$|^(statistic|ell.?|m)$").to_csv(),
            type(sample.model).__qualname__,
            list(sample.parameters),
            sample.stepped,
            sample.fixed,
            sample.linear,
        ]
        for sample in samples
    ]
    return hashlib.sha256(json.dumps([__version__, traits]).encode()).hexdigest()


def _write(group: h5py.Group, tables: TermTables) -> None:
    arrays = {name: getattr(tables.expansion, name) for name in ARRAYS}
    words = {
        name: getattr(tables.expansion, name) for name in ("centre", "names", "n_free", "degree")
    }
    group["about"] = hdf5.text(json.dumps({"expansion": words, "products": tables.products}))
    group.update(arrays)
    group.update({f"coefficients/{name}": table for name, table in tables.coefficients.items()})


def _read(group: h5py.Group) -> TermTables:
    about = json.loads(group["about"][()])
    arrays = {name: group[name][()] for name in ARRAYS}
    return TermTables(
        Expansion(**about["expansion"], **arrays),
        {statistic: list(map(tuple, listed)) for statistic, listed in about["products"].items()},
        {name: table[()] for name, table in group["coefficients"].items()},
    )
