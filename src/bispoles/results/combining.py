"""Results of separate regions, such as two galactic caps, as one."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.results import likeness
from bispoles.results.record import NORM_NAMES, REDSHIFT_NAMES, Record
from bispoles.results.table import ResultData, ResultTable, statistics

# What `about` says of one region is not true of them all.
NOT_INHERITED = ("footprint", "chi2", "cylindrical_power")
SAME_SHELLS = 0.25  # of a shell's width: edges that agree this well count as the same


@dataclass(frozen=True)
class Combination:
    """How the rows of one table of several results make the combined rows."""

    weights: np.ndarray  # of each result; they add up to 1
    picks: list[sparse.csr_array]  # [combined row, a result's own row]

    def of(self, parts: Sequence[Any]) -> Any:
        """The combination of arrays or matrices whose first axis is the results' rows."""
        terms = zip(self.weights, self.picks, parts, strict=True)
        return sum(weight * (pick @ part) for weight, pick, part in terms)

    def matrices(self, n_blocks: int = 1) -> list[sparse.csr_array]:
        """Each result's weight times its pick, for this many columns one after another."""
        return [
            weight * sparse.block_diag([pick] * n_blocks, "csr")
            for weight, pick in zip(self.weights, self.picks, strict=True)
        ]


def combination(results: Sequence[ResultData], statistic: str) -> Combination:
    """Each result counts by its norm, as if all had been measured together."""
    norms = np.array([result.record.norm(statistic) for result in results])
    if statistic == "B":
        picks = _common_rows([result.tables["B"] for result in results])
    else:
        picks = _common_shells(results)
    return Combination(norms / norms.sum(), picks)


def combined(results: Sequence[ResultData]) -> ResultData:
    """All the regions together, with the settings of the first."""
    _check(results)
    first = results[0]
    about = {key: value for key, value in first.about.items() if key not in NOT_INHERITED}
    about["inputs"] = [item for result in results for item in result.about["inputs"]]
    about["regions"] = [region for result in results for region in _regions(result)]
    if "power_edges" not in first.settings:
        about["power_edges"] = _coarsest(results).power_edges().tolist()
    if first.record.survey:
        record = Record.of(first.settings, about)
        about["survey"] = {name: record.norm(statistic) for statistic, name in NORM_NAMES.items()}
        about["survey"]["omega_m"] = first.record.survey.omega_m
        for statistic, name in REDSHIFT_NAMES.items():
            redshift = record.effective_redshift(statistic)
            about["survey"][name] = None if np.isnan(redshift) else redshift
    return ResultData(_table(results, "B"), first.settings, about, _table(results, "P"))


def _regions(result: ResultData) -> list[dict[str, Any]]:
    """The result's regions, as `about` stores them. A combination brings all its own."""
    alone = {"settings": result.settings, "survey": result.about.get("survey")}
    alone["mark"] = f"{np.nansum(result.tables['B'].rows['B']):.12g}"  # tells it from any other
    return result.about.get("regions", [alone])


def _coarsest(results: Sequence[ResultData]) -> ResultData:
    """The one with the widest shells of P."""
    return max(results, key=lambda result: np.diff(result.power_edges()).max())


def _check(results: Sequence[ResultData]) -> None:
    if len(results) < 2:
        raise BispolesError("There is nothing to combine; give two results or more.")
    first = results[0]
    for number, result in enumerate(results[1:], 2):
        difference = likeness.in_method(first, result, likeness.NUMERICAL + likeness.PLACE)
        counts = first.record.n_realizations, result.record.n_realizations
        if difference is None and counts[0] != counts[1]:
            difference = likeness.Difference("the number of realizations", *counts)
        if difference:
            raise BispolesError(
                f"Results 1 and {number} differ in {difference}; measure every region with the "
                "same options, and state its k_edges."
            )
    for (_, earlier), (number, result) in itertools.combinations(enumerate(results, 1), 2):
        if result.to_frame().equals(earlier.to_frame()) or _share_a_region(result, earlier):
            raise BispolesError(
                f"Result {number} repeats an earlier one, or a part of it; name each region once."
            )
    if not any(likeness.in_survey(first, result) for result in results[1:]):
        log.warning(
            "These results all cover the same %s, and are averaged as parts of one realization. If "
            "they are realizations, use `stack`, which keeps their scatter and their covariance.",
            "footprint" if first.record.survey else "size of box",
        )


def _share_a_region(one: ResultData, other: ResultData) -> bool:
    """A region is known by its galaxies and randoms, or by its values."""
    if not (one.record.is_combined or other.record.is_combined):
        return False
    for regions, others in itertools.product(_regions(one), _regions(other)):
        if "mark" in regions and regions["mark"] == others.get("mark"):
            return True
    surveys = itertools.product(one.record.regions, other.record.regions)
    return any(
        region.survey is not None
        and others.survey is not None
        and region.survey.galaxies == others.survey.galaxies
        and region.survey.randoms == others.survey.randoms
        for region, others in surveys
    )


def _common_rows(tables: Sequence[ResultTable]) -> list[sparse.csr_array]:
    """A bin with very few triangles may be empty in another region's box."""
    labels = [pd.MultiIndex.from_frame(table.rows[list(table.labels)]) for table in tables]
    is_everywhere = np.all([labels[0].isin(of_result) for of_result in labels], axis=0)
    common = labels[0][is_everywhere]
    lost = max(map(len, labels)) - len(common)
    if lost:
        log.warning("%d row(s) are not in every result, and are left out.", lost)
    return [
        sparse.eye_array(len(of_result), format="csr")[of_result.get_indexer(common)]
        for of_result in labels
    ]


def _common_shells(results: Sequence[ResultData]) -> list[sparse.csr_array]:
    """The matrices that take each P to common shells. Those of other boxes are interpolated."""
    tables = [result.tables["P"] for result in results]
    coarsest = _coarsest(results)
    edges = coarsest.power_edges()
    widths = np.diff(edges)
    is_alike = all(
        len(its_edges) == len(edges)
        and np.abs(its_edges - edges).max() < SAME_SHELLS * widths.max()
        for its_edges in (result.power_edges() for result in results)
    )
    if is_alike:
        labelled = [
            ResultTable(table.rows.assign(k_bin=result.power_bins()), (*table.labels, "k_bin"))
            for table, result in zip(tables, results, strict=True)
        ]
        return _common_rows(labelled)
    if any(table.labels for table in tables):
        raise BispolesError("The results differ in the shells of P; give all the same box_size.")
    log.warning(
        "The results differ in the shells of P, which is interpolated to the widest ones; to "
        "avoid that, give all the same power_edges."
    )
    wanted = coarsest.power["k"].to_numpy()
    return [_interpolation(table.rows["k"].to_numpy(), wanted) for table in tables]


def _interpolation(k: np.ndarray, wanted: np.ndarray) -> sparse.csr_array:
    """The matrix that takes values at k to those at the wanted k."""
    columns = [np.interp(wanted, k, unit) for unit in np.eye(len(k))]
    return sparse.csr_array(np.transpose(columns))


def _table(results: Sequence[ResultData], statistic: str) -> ResultTable:
    tables = [result.tables[statistic] for result in results]
    mix = combination(results, statistic)
    columns = {
        name: _column(name, tables, mix)
        for name in tables[0].rows
        if all(name in table.rows for table in tables) and not name.startswith("Delta")
    }
    realizations = {
        name: mix.of([table.realizations[name].T for table in tables]).T
        for name in tables[0].realizations
        if all(name in table.realizations for table in tables)
    }
    gaussian = {
        name: sum(
            matrix @ table.gaussian[name] @ matrix.T
            for matrix, table in zip(mix.matrices(), tables, strict=True)
        )
        for name in tables[0].gaussian
        if all(name in table.gaussian for table in tables)
    }
    if statistic == "B":
        columns |= statistics(realizations, gaussian, scatter="sigma" in columns)
    return ResultTable(pd.DataFrame(columns), tables[0].labels, realizations, gaussian)


def _column(name: str, tables: Sequence[ResultTable], mix: Combination) -> np.ndarray:
    values = [table.rows[name].to_numpy() for table in tables]
    kind = values[0].dtype.kind
    if kind not in "if":  # text
        return values[0][mix.picks[0].indices]
    if name.startswith("sigma"):  # the regions are independent, so their variances add
        variances = [weight * value**2 for weight, value in zip(mix.weights, values, strict=True)]
        return np.sqrt(mix.of(variances))
    mean = mix.of(values)
    return np.rint(mean).astype(int) if kind == "i" else mean
