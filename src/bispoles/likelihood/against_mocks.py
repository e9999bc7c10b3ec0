"""How far one data catalogue lies from the mean of its mocks."""

from typing import Any

import numpy as np
from scipy.special import fdtrc

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.covariance import inverse
from bispoles.results import likeness, realizations
from bispoles.results.comparison import deviation, subsets_of
from bispoles.results.table import AnyResult, ResultData, with_rows


def with_data(mocks: AnyResult, data: ResultData) -> AnyResult:
    """The mocks' result with the columns B_data and Delta_data, and the data's χ² in `about`."""
    if data.settings != mocks.settings or len(mocks.realizations.get("B", ())) < 2:
        raise BispolesError("The data needs at least two mocks, measured with the same settings.")
    difference = realizations.as_realizations(data, mocks, likeness.NOT_IN_MOCKS)
    if difference:
        log.warning(
            "The data and the mocks differ in %s, so χ² means little; make both alike.", difference
        )
    else:
        realizations.warn_of_shot_noise(data, mocks, "The data and the mocks")
    table = mocks.to_frame().assign(B_data=data.to_frame()["B"])
    table["Delta_data"] = deviation(table["B_data"], table["B"], table["sigma"])
    tests = []
    for name, is_chosen in subsets_of(table).items():
        rows = np.flatnonzero(is_chosen & table["Delta_data"].notna())
        test = chi_squared(mocks.realizations["B"][:, rows], table["B_data"].to_numpy()[rows])
        tests.append({"multipoles": name} | test)
    return with_rows(mocks, table, data=data.about["inputs"][0], chi2=tests)


def chi_squared(mocks: np.ndarray, data: np.ndarray) -> dict[str, Any]:
    """χ² from the variances alone, and with the full covariance if enough mocks can invert it."""
    n, n_values = mocks.shape
    residual = data - mocks.mean(axis=0)
    pulls = residual / mocks.std(axis=0, ddof=1)
    test = {"values": n_values, "chi2_diagonal": float(pulls @ pulls), "chi2": None, "p": None}
    if 0 < n_values < n - 2:
        white = inverse.whitening(np.atleast_2d(np.cov(mocks.T))) @ residual
        size = len(white)
        hotelling = float(white @ white) * n / (n + 1)  # the mocks' mean is uncertain too
        test["chi2"] = hotelling * inverse.hartlap_factor(n, size)
        test["p"] = float(fdtrc(size, n - size, hotelling * (n - size) / (size * (n - 1))))
    return test
