"""The chunks of a light cone as one result, and one of them again as its own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.results.table import AnyResult, ResultTable, with_tables


def join_chunks(results: Sequence[AnyResult]) -> AnyResult:
    """Rows chunk by chunk, with the columns `chunk` and, where it is known, `redshift`."""
    chunks: list[dict[str, float]] = [{"chunk": i} for i in range(len(results))]
    for chunk, result in zip(chunks, results, strict=True):
        if "redshift" in result.about:
            chunk["redshift"] = result.about["redshift"]

    def stacked(parts: list[ResultTable]) -> ResultTable:
        first = parts[0]
        frames = [part.rows.assign(**chunk) for part, chunk in zip(parts, chunks, strict=True)]
        return ResultTable(
            pd.concat(frames, ignore_index=True),
            (*first.labels, "chunk"),
            {k: np.hstack([part.realizations[k] for part in parts]) for k in first.realizations},
            {
                k: sparse.block_diag([part.gaussian[k] for part in parts], "csr")
                for k in first.gaussian
            },
        )

    tables = {name: stacked([r.tables[name] for r in results]) for name in results[0].tables}
    joined = with_tables(results[0], tables, chunks=[r.about["inputs"][0]["read"] for r in results])
    joined.about.pop("redshift", None)
    return joined


def one_chunk(result: AnyResult, chunk: int) -> AnyResult:
    """Its table and power alone, for figures."""
    count = result.record.n_chunks
    if not 0 <= chunk < count:
        raise BispolesError(f"This result has no chunk {chunk}; it has {count}, counted from 0.")
    return with_tables(
        result,
        {
            name: ResultTable(
                table.rows[table.rows["chunk"] == chunk].reset_index(drop=True), table.labels
            )
            for name, table in result.tables.items()
        },
    )
