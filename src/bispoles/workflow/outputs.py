"""Which figures a run draws, and the files of other runs that it must not leave beside them."""

import re
from collections.abc import Collection
from pathlib import Path

from bispoles.core.io.files import PARTIAL
from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import Binning
from bispoles.likelihood.fit_options import FIT_FILES
from bispoles.workflow.config import Config

FINAL_FILES = (
    "multipoles.h5", "multipoles.csv", "summary.md", "fit.csv", "window.h5", "covariance.npy",
    "mocks.h5", "fisher.csv", "fisher_convergence.csv", "scan.csv",
)  # fmt: skip
FIGURE_FILES = "figures/*.p[dn][fg]"
FIGURE_NAME = re.compile(
    r"(multipoles_ell[\d_]+?|triangles)(_k1bin\d+)?"
    r"|binning|survey|cuts|unmixing|covariance|fit|window|fisher|scan|scan_errors"
)


def list_figures(binning: Binning, n_realizations: int, predicts: bool) -> dict[str, list[str]]:
    """The flags of each figure of the results, by its file's stem."""
    settings = binning.settings
    figures = {"overview": ["overview"]}
    ells = sorted({ell for ell, _ in settings.multipoles})
    groups = [[ell for ell in ells if ell <= 2], *([ell] for ell in ells if ell > 2)]
    n_bins = len(settings.edges) - 1 if binning.is_the_papers else 1
    for k1_bin in range(n_bins):
        tag = f"_k1bin{k1_bin}" if n_bins > 1 else ""
        flags = ["--k1-bin", str(k1_bin)]
        if binning.is_the_papers:
            figures[f"triangles{tag}"] = ["triangles", *flags]
        for names in (list(map(str, group)) for group in groups if group):
            stem = f"multipoles_ell{'_'.join(names)}{tag}"
            figures[stem] = ["multipoles", *flags, "--ell", *names]
    wanted = {
        "unmixing": predicts and binning.is_the_papers,
        "covariance": n_realizations > 2,
        "cuts": bool(settings.cuts),
    }
    return figures | {name: [name] for name in wanted if wanted[name]}


def on_request(figures: Collection[str], settings: Settings, config: Config) -> set[str]:
    """The figures that are drawn only when named: by default, those of bins that nobody chose."""
    chosen = "all" if config["k1_edges"] or config["k1_range"] else "highest"
    if (config["draw_k1_bins"] or chosen) == "all":
        return set()
    lower = tuple(f"_k1bin{i}" for i in range(len(settings.edges) - 2))
    return {stem for stem in figures if stem.endswith(lower)}


def remove_outdated(folder: Path, stems: Collection[str]) -> None:
    """Figures that no rule would redraw, and that show an earlier result."""
    result = folder / "multipoles.h5"
    if result.exists():
        for path in folder.glob(FIGURE_FILES):
            if path.stem in stems and path.stat().st_mtime < result.stat().st_mtime:
                path.unlink()


def remove_partial_files(*folders: Path) -> None:
    """Delete what a killed job was writing."""
    for folder in folders:
        for path in folder.rglob(f".*{PARTIAL}"):
            path.unlink(missing_ok=True)


def remove_others(folder: Path, kept: Collection[str]) -> None:
    """Delete the final files that another config made here. What a user added stays."""
    stale = [folder / name for name in FINAL_FILES if name not in kept]
    for path in folder.glob(FIGURE_FILES):
        if FIGURE_NAME.fullmatch(path.stem) and f"figures/{path.stem}" not in kept:
            stale.append(path)
    of_fit = folder / "galaxies"
    if "galaxies" not in kept:
        stale += [of_fit / name for name in FIT_FILES]
    for path in stale:
        path.unlink(missing_ok=True)
    if "galaxies" not in kept and of_fit.is_dir() and not any(of_fit.iterdir()):
        of_fit.rmdir()
