"""The figure rules' work."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import beside, reading
from bispoles.core.settings.checks import one_of
from bispoles.plots import diagnostics, multipoles
from bispoles.plots.choice import figures_of, plot_result
from bispoles.plots.comparison import compare
from bispoles.plots.forecasts import errors_figure, forecast_figure
from bispoles.plots.runtime import runtime_figure
from bispoles.plots.scheme import scheme_figure
from bispoles.plots.style import name_the_field, save_figure
from bispoles.public.result import Result
from bispoles.public.stored import load


def write_figure(
    paths: Sequence[Path],
    kind: str,
    result: Path | None = None,
    table: Path | None = None,
    k1_bin: int = 0,
    ell: Sequence[int] = (0, 2),
    *,
    compared: Sequence[Path] = (),
    labels: Sequence[str] = (),
) -> None:
    """One figure, in each of the formats that the paths ask for. A scan's draws `compared`."""

    def needed(path: Path | None, name: str) -> Path:
        if path is None:
            raise BispolesError(f"The {kind} figure needs a {name}; add --{name}.")
        return path

    @cache
    def loaded() -> Result:
        return load(needed(result, "result"))

    def rows() -> pd.DataFrame:
        with reading(path := needed(table, "table")):
            return pd.read_csv(path)

    def multipole_figure(found: Result) -> Figure:
        highest = int(found.to_frame()["k1_bin"].max())
        # Rings get a figure for each k1 bin; the others show all their bins in one.
        return figures_of(found).result_figure(
            found, ell, k1_bin if "k1_edges" in found.settings else highest, False
        )

    def covariance_figure(found: Result) -> Figure:
        if found.tables["B"].gaussian:
            return diagnostics.covariance_figure(found)
        return diagnostics.correlation_figure(found)

    draw: dict[str, Callable[[], Figure]] = {
        "binning": lambda: scheme_figure(loaded().settings["ring_edges"]),
        "triangles": lambda: multipoles.triangle_figure(loaded(), k1_bin),
        "multipoles": lambda: multipole_figure(loaded()),
        "overview": lambda: plot_result(loaded()),
        "survey": lambda: plot_result(loaded(), kind="survey"),
        "cuts": lambda: plot_result(loaded(), kind="cuts"),
        "unmixing": lambda: diagnostics.unmixing_figure(loaded()),
        "covariance": lambda: covariance_figure(loaded()),
        "fit": lambda: diagnostics.fit_figure(rows(), loaded().about["model"]),
        "window": lambda: load(needed(table, "table")).plot(),
        "fisher": lambda: _fisher_figure(needed(table, "table")),
        "scan": lambda: compare(list(compared), list(labels) or None),
        "scan_errors": lambda: errors_figure(list(map(_forecast_table, compared)), labels),
        "runtime": lambda: runtime_figure(rows()),
    }
    one_of("The kind of figure", kind, tuple(draw))
    figure = draw[kind]()
    if result is not None:
        name_the_field(figure, loaded())
    save_figure(figure, *paths)


def _forecast_table(path: Path) -> pd.DataFrame:
    with reading(path):
        return pd.read_csv(path, dtype={"parameter": str})


def _fisher_figure(path: Path) -> Figure:
    """Draw fisher.csv, and the table of convergence beside it."""
    table = _forecast_table(path)
    convergence = _forecast_table(beside(path, "convergence"))
    forecasts = {}
    for subset, rows in table.groupby("multipoles", sort=False):
        names = rows["parameter"].tolist()
        matrix = pd.DataFrame(rows[[f"F_{name}" for name in names]].to_numpy(), names, names)
        forecasts[subset] = matrix, convergence[convergence["multipoles"] == subset]
    return forecast_figure(forecasts)
