"""What every figure shares: fonts, units and saving."""

import io
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import check_writable, write_bytes
from bispoles.results.comparison import described_field
from bispoles.results.table import ResultData

FORMATS = ("png", "pdf", "svg")
DPI = 140
# Readers with any kind of colour blindness can tell these apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
GREY = "#555555"
_STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 12,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "text.usetex": False,
}
Arguments = ParamSpec("Arguments")


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        # Starts the backend; within the context, a notebook's interactive mode would be undone.
        plt.draw_if_interactive()
        with plt.rc_context(_STYLE):
            figure = draw(*args, **kwargs)
        vars(figure)["_repr_mimebundle_"] = partial(_shown_as_value, figure)
        return figure

    return wrapper


def _shown_as_value(figure: Figure, **_: object) -> None:
    """A notebook that shows the figure as a cell's value must not show it again as open."""
    if "inline" in plt.get_backend():
        plt.close(figure)


def _length(result: ResultData) -> str:
    unit = str(result.record.length_unit or "length").replace("$", r"\$")
    return unit if unit.isalpha() else f"({unit})"


def k_unit(result: ResultData) -> str:
    return f"{_length(result)}$^{{-1}}$"


def field_unit(result: ResultData, power: int) -> str:
    return "" if result.record.is_dimensionless else f" [field$^{power}$]"


def bispectrum_unit(result: ResultData) -> str:
    field = "" if result.record.is_dimensionless else "field$^3$ "
    return f"{field}{_length(result)}$^6$"


def power_unit(result: ResultData) -> str:
    field = "" if result.record.is_dimensionless else "field$^2$ "
    return f"{field}{_length(result)}$^3$"


def k1_edges(result: ResultData) -> list[float]:
    return result.settings.get("k1_edges") or result.settings["k_edges"]


def k1_label(result: ResultData, k1_bin: int) -> str:
    low, high = k1_edges(result)[k1_bin : k1_bin + 2]
    return rf"${low:.3g} \leq k_1 < {high:.3g}$ {k_unit(result)}"


def name_the_field(figure: Figure, result: ResultData) -> None:
    """Write the grid and the parameters of a test field above the figure's top right corner."""
    words = described_field(result)
    for plain, formula in {"N_g": "$N_g$", "f_NG": r"$f_\mathrm{NG}$", "β1": r"$\beta_1$"}.items():
        words = words.replace(plain, formula)
    if words:
        figure.text(0.99, 1, words, ha="right", va="bottom", color=GREY)


def symbol(*multipole: int) -> str:
    """The symbol of a multipole (ell, m), or of a tripolar one (ell1, ell2, L)."""
    if len(multipole) == 2:
        degree = multipole[0]
        indices = "_{{{}}}^{{{}}}".format(*multipole)
    else:
        degree = multipole[2]
        indices = "_{{{}{}{}}}".format(*multipole)
    return (r"$\mathrm{Im}\,B" if degree % 2 else "$B") + f"{indices}$"


def check_figure_path(path: str | Path) -> None:
    if Path(path).suffix.lower()[1:] not in FORMATS:
        raise BispolesError(f"Cannot tell the format of {path}; end it in .png, .pdf or .svg.")
    check_writable(path)


def save_figure(figure: Figure, *paths: str | Path) -> None:
    for path in paths:
        check_figure_path(path)
    kinds = [Path(path).suffix.lower()[1:] for path in paths]
    for path, content in zip(paths, _rendered(figure, kinds), strict=True):
        write_bytes(path, content)


def figure_bytes(figure: Figure) -> bytes:
    """The figure as the contents of a PNG file."""
    return _rendered(figure, ["png"])[0]


def _rendered(figure: Figure, kinds: list[str]) -> list[bytes]:
    # Laying out costs as much as drawing, and `savefig` would do it again for every format.
    figure.set_dpi(DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    contents = []
    with plt.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.set_layout_engine(None)
        bounds = figure.get_tightbbox().padded(0.1)
        for kind in kinds:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=DPI, bbox_inches=bounds)
            contents.append(buffer.getvalue())
    plt.close(figure)
    return contents
