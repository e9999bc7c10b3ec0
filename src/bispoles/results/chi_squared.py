"""One data catalogue against an ensemble of mocks."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import fdtrc

from bispoles.errors import BispolesError
from bispoles.results.table import ResultTable

Table = TypeVar("Table", bound=ResultTable)
SUBSETS = {"monopole": "ell == 0", "m = 0": "m == 0", "all m": "m >= 0"}


def with_data(mocks: Table, data: ResultTable) -> Table:
    """The mocks' result with the columns B_data and Delta_data, and the data's χ² in `about`."""
    if data.settings != mocks.settings or len(mocks.realizations.get("B", ())) < 2:
        raise BispolesError("The data needs at least two mocks, measured with the same settings.")
    table = mocks.to_frame().assign(B_data=data.to_frame()["B"])
    sigma = table["sigma"].where(table["sigma"] > 1e-10 * table["sigma"].median())
    table["Delta_data"] = (table["B_data"] - table["B"]).abs() / sigma
    tests = []
    for name, condition in SUBSETS.items():
        rows = table.dropna(subset="Delta_data").query(condition).index.to_numpy()
        tests.append(
            {"multipoles": name}
            | _test(mocks.realizations["B"][:, rows], table["B_data"].to_numpy()[rows])
        )
    about = mocks.about | {"data": data.about["inputs"][0], "chi2": tests}
    return replace(mocks, _table=table, about=about)


def _test(mocks: np.ndarray, data: np.ndarray) -> dict[str, Any]:
    """With the full covariance only if there are enough mocks to invert it."""
    (n, size), sigma = mocks.shape, mocks.std(axis=0, ddof=1)
    pulls = (data - mocks.mean(axis=0)) / sigma
    test = {"values": size, "chi2_diagonal": float(pulls @ pulls), "chi2": None, "p": None}
    if n > size + 2 and size:
        inverse = np.linalg.pinv(np.atleast_2d(np.corrcoef(mocks.T)), 1e-10, hermitian=True)
        hotelling = float(pulls @ inverse @ pulls) * n / (n + 1)  # the mean is uncertain too
        test["chi2"] = hotelling * (n - size - 2) / (n - 1)  # Hartlap's factor
        test["p"] = float(fdtrc(size, n - size, hotelling * (n - size) / (size * (n - 1))))
    return test
