"""The chunks of a light cone as one result, and one of them again as its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.errors import BispolesError
from bispoles.results.table import ResultTable

Table = TypeVar("Table", bound=ResultTable)


def join_chunks(results: Sequence[Table]) -> Table:
    """Rows chunk by chunk, with the columns `chunk` and, where it is known, `redshift`."""
    first = results[0]
    labels = [
        {"chunk": i} | {k: r.about[k] for k in {"redshift"} & set(r.about)}
        for i, r in enumerate(results)
    ]

    def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(
            [f.assign(**own) for f, own in zip(frames, labels, strict=True)], ignore_index=True
        )

    about = {name: value for name, value in first.about.items() if name != "redshift"}
    about["chunks"] = [result.about["inputs"][0]["read"] for result in results]
    return replace(
        first,
        _table=stacked([result._table for result in results]),
        about=about,
        power=stacked([result.power for result in results]),
        realizations={
            k: np.hstack([r.realizations[k] for r in results]) for k in first.realizations
        },
        _gaussian={
            k: sparse.block_diag([r._gaussian[k] for r in results], "csr") for k in first._gaussian
        },
    )


def one_chunk(result: Table, chunk: int) -> Table:
    """Its table and power alone, for figures."""
    if not 0 <= chunk < (count := len(result.about.get("chunks", ()))):
        raise BispolesError(f"This result has no chunk {chunk}; it has {count}, counted from 0.")
    table, power = (
        f[f["chunk"] == chunk].reset_index(drop=True) for f in (result._table, result.power)
    )
    return replace(result, _table=table, power=power, realizations={}, _gaussian={})
