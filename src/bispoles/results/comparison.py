"""How well a result agrees with the predictions, as columns and as a page of text."""

import numpy as np
import pandas as pd

from bispoles.core.settings.common import MIN_FIT_REALIZATIONS
from bispoles.results.table import AnyResult, ResultData, with_rows

SUBSETS = {"monopole": "ell == 0", "m = 0": "m == 0", "all m": "m >= 0"}
PREDICTIONS = ("linear", "complete")
SYMBOLS = {"f_ng": "f_NG", "beta1": "β1", "b1": "b1", "b2": "b2", "growth_rate": "f"}
SHOWN_IF_SET = {
    "f_nl_local": "local f_NL",
    "f_nl_equilateral": "equilateral f_NL",
    "f_nl_orthogonal_cmb": "orthogonal f_NL",
    "redshift_error": "redshift error",
    "beam": "beam",
    "noise": "noise",
}
NO_SIGNAL = "β1 only scales the bispectrum, so where none is detected, nothing fixes β1."
NO_ERRORS = "unknown error"
SIGMA_COLUMN = {"mean": "sigma_mean", "realization": "sigma"}


def errors(result: ResultData, unmixed: bool = False) -> tuple[pd.Series, str]:
    """The σ that deviations are measured in, and its name."""
    table = result.to_frame()
    suffix = "_unmixed" if unmixed else ""
    if result.record.n_realizations == 1:
        if "sigma_gaussian" not in table:
            return table["B"] * np.nan, NO_ERRORS
        return table[f"sigma_gaussian{suffix}"], "Gaussian error"
    choice = result.about.get("delta_sigma", "mean")
    name = "error of the mean" if choice == "mean" else "scatter of one realization"
    return table[SIGMA_COLUMN[choice] + suffix], name


def deviation(measured: pd.Series, expected: pd.Series | float, sigma: pd.Series) -> pd.Series:
    """|measured - expected| / σ; NaN where a symmetry leaves only round-off for noise."""
    return (measured - expected).abs() / sigma.where(sigma > 1e-10 * sigma.median())


def with_prediction(result: AnyResult, columns: dict[str, np.ndarray]) -> AnyResult:
    """The result with the prediction's columns, and the paper's Δ against each."""
    table = result.to_frame().assign(**columns)
    sigma, _ = errors(result)
    names = [name for name in PREDICTIONS if f"B_{name}" in table]
    for name in names:
        table[f"Delta_{name}"] = deviation(table["B"], table[f"B_{name}"], sigma)
    leading = list(table.columns[: table.columns.get_loc("sigma_mean") + 1])
    leading += [f"B_{name}" for name in names]
    return with_rows(result, table[[*leading, *table.columns.drop(leading)]])


def _markdown(frame: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.astype(object).to_numpy()]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def _degree(table: pd.DataFrame) -> str:
    """The label of the dependence on the line of sight."""
    return "ell" if "ell" in table else "L"


def _agreement(table: pd.DataFrame) -> pd.DataFrame:
    degree = _degree(table)
    groups = {"all": table} | {
        f"{degree.replace('ell', 'ℓ')} = {n}": rows for n, rows in table.groupby(degree)
    }
    if "mu" in table:
        groups["squeezed (μ, t > 0.9)"] = table[(table["mu"] > 0.9) & (table["t"] > 0.9)]
    elif "m" in table:
        groups |= {"m = 0": table[table["m"] == 0], "m ≠ 0": table[table["m"] > 0]}
    lines = []
    for name in (kind for kind in PREDICTIONS if f"Delta_{kind}" in table):
        for label, rows in groups.items():
            delta = rows[f"Delta_{name}"].dropna()
            if len(delta):
                lines.append(
                    {
                        "prediction": name,
                        "multipoles": label,
                        "bins": len(delta),
                        "rms Δ": f"{np.sqrt(np.mean(delta**2)):.2f}",
                        "within 3": f"{np.mean(delta <= 3):.1%}",
                        "largest Δ": f"{delta.max():.1f}",
                    }
                )
    return pd.DataFrame(lines)


def _test_field(result: ResultData) -> dict[str, float]:
    """The parameters of the simulation, or else of the prediction. Users' files have none."""
    model = result.record.simulation or result.about.get("model") or {}
    names = ("f_ng", "beta1") if model.get("b1") is None else ("b1", "b2", "growth_rate")
    shown = [*names, *filter(model.get, SHOWN_IF_SET)]
    return {name: model.get(name) or 0 for name in shown if model}


def described_field(result: ResultData) -> str:
    """Such as N_g = 384, f_NG = 0.5, β1 = 1. It is empty where no test field takes part."""
    symbols = SYMBOLS | SHOWN_IF_SET
    values = [f"{symbols[name]} = {value:g}" for name, value in _test_field(result).items()]
    shape = result.settings["shape"]
    sides = " × ".join(map(str, shape if len(set(shape)) > 1 else shape[:1]))
    return ", ".join([f"N_g = {sides}", *values]) if values else ""


def summary(result: ResultData, fit: pd.DataFrame | None = None) -> str:
    """A short page of Markdown."""
    table = result.to_frame()
    n = result.record.n_realizations
    column = result.tables["B"].count
    counted = column.removeprefix("n_")
    # Every multipole counts the same triangles again.
    count = table.groupby(result.tables["B"].multipole)[column].sum().iloc[0]
    parts = [
        "# Summary",
        f"{n} realization(s), {len(table)} values, {count:.4g} {counted}.",
    ]
    described = described_field(result)
    if described:
        parts += [f"The test field has {described}."]
    if "kept_share" in result.about:
        parts += [f"The cuts keep {result.about['kept_share']:.2%} of the triangles."]
    if "B_complete" in table and errors(result)[1] == NO_ERRORS:
        parts += [
            "One realization of this kind has no error, so it cannot be judged against the "
            "prediction; raise n_realizations."
        ]
    elif "B_complete" in table:
        parts += [
            "## Agreement with the predictions",
            f"Δ = |B − prediction| / σ, where σ is the {errors(result)[1]}.",
            _markdown(_agreement(table)),
        ]
        monopoles = table[table[_degree(table)] == 0]
        ratio = (monopoles["B_complete"] / errors(result)[0][monopoles.index]).abs().median()
        if np.isfinite(ratio):
            parts += [f"The median monopole has a signal-to-noise of {ratio:.3g}."]
    if n > 1 and "sigma_gaussian" in table:
        ratio = (table["sigma"] / table["sigma_gaussian"].where(table["sigma_gaussian"] > 0)) ** 2
        by_ell = ratio.groupby(table["ell"]).agg(["mean", "median", "max"]).round(2).reset_index()
        parts += ["## Sample variance over Gaussian variance", _markdown(by_ell)]
    if n > 1 and "sigma_unmixed" in table:
        noise = (table["sigma_unmixed"] / table["sigma"].where(table["sigma"] > 0)).median()
        parts += [f"The scatter of B_unmixed is {noise:.2f} times that of B in the median bin."]
    if "chi2" in result.about:
        names = {"chi2_diagonal": "χ², variances alone", "chi2": "χ², full covariance"}
        tests = pd.DataFrame(result.about["chi2"]).rename(columns=names).astype(object)
        parts += [
            "## The data against the mocks",
            "The full covariance needs three more mocks than values. Its χ² has Hartlap's factor.",
            _markdown(tests.where(tests.notna(), "too few mocks")),
        ]
    if fit is not None:
        parts += [
            "## Fit",
            "An error is that of one realization, unless it says otherwise.",
            _markdown(fit.astype(object).where(fit.notna(), "–")),
        ]
        if fit["mean"].isna().any():
            parts += [NO_SIGNAL]
    elif "f_ng" in _test_field(result) and n < MIN_FIT_REALIZATIONS:
        parts += [
            f"There is no fit of f_NG and β1, which needs {MIN_FIT_REALIZATIONS} realizations."
        ]
    return "\n\n".join(parts) + "\n"


def subsets_of(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Growing sets of multipoles, as masks of the rows."""
    if "m" in table:
        return {name: table.eval(condition) for name, condition in SUBSETS.items()}
    return {"L = 0": table["L"] == 0, "all poles": table["L"] >= 0}
