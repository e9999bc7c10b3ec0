"""A survey's footprint and n(z): the galaxies against the randoms."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from bispoles.plots import style
from bispoles.results.table import ResultData


@style.styled
def survey_figure(result: ResultData) -> Figure:
    footprint = result.about["footprint"]
    survey = result.about["survey"]
    figure, ((left, right), (ratio, depth)) = plt.subplots(2, 2, figsize=(12, 7.5))
    data, randoms = (np.array(counts, dtype=float).T for counts in footprint["sky"])
    expected = randoms * data.sum() / randoms.sum()
    held = np.where(data + randoms > 0, 1, np.nan)
    counts = {"cmap": "viridis", "vmin": 0, "vmax": np.nanquantile(data * held, 0.98) or 1}
    contrast = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
    for ax, values, colours, title, label in [
        (left, data, counts, "Galaxies", "number a pixel"),
        (right, expected, counts, "Randoms, scaled to the galaxies", "number a pixel"),
        (
            ratio,
            data / np.maximum(expected, 1e-9) - 1,
            contrast,
            "Galaxies over randoms",
            "contrast",
        ),
    ]:
        mesh = ax.pcolormesh(
            footprint["ra_edges"], footprint["dec_edges"], values * held, **colours
        )
        figure.colorbar(mesh, ax=ax, label=label, extend="max")
        ax.xaxis.set_major_formatter(lambda ra, _: f"{ra % 360:g}")
        ax.set(title=title, xlabel="RA [deg]", ylabel="Dec [deg]", facecolor="0.88")
        ax.invert_xaxis()

    edges = footprint["depth_edges"]
    galaxies, other = np.array(footprint["depth"])
    depth.stairs(
        other * survey["alpha"], edges, fill=True, color="0.8", label=r"$\alpha\,\times$ randoms"
    )
    depth.stairs(galaxies, edges, color=style.BLUE, lw=1.5, label="galaxies")
    across = "redshift" if survey["omega_m"] else "distance from the origin"
    depth.set(
        title="Depth", xlabel=across, ylabel="weighted number a bin", xlim=(edges[0], edges[-1])
    )
    depth.legend()
    first = ", for the first mock" if result.record.n_realizations > 1 else ""
    norm = f"$I_3$ = {survey['I_3']:.4g} from the {survey['normalisation']}"
    figure.suptitle(rf"$\alpha$ = {survey['alpha']:.4g}, {norm}{first}")
    return figure
