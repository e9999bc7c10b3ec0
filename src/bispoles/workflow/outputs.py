"""Which figures a run draws, and the files of other runs that it must not leave beside them."""

import re
import shutil
from collections.abc import Collection
from pathlib import Path

from bispoles.core.io.files import PARTIAL
from bispoles.core.settings.common import Settings
from bispoles.estimators.binnings import Binning
from bispoles.workflow.config import Config
from bispoles.workflow.galaxy_priors import FIT_FILES

FIGURE_FILES = "figures/*.p[dn][fg]"
FIGURE_NAME = re.compile(
    r"(multipoles_ell[\d_]+?|triangles)(_k1bin\d+)?"
    r"|binning|survey|cuts|unmixing|covariance|fit|window"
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


def remove_leftovers(folder: Path, temporary: Path, current: Collection[str]) -> None:
    """Files that a killed run or another config left, and that this run would not replace."""
    for old in folder.glob("tmp/*"):
        if old != temporary:
            shutil.rmtree(old, ignore_errors=True)
    stale = [
        path
        for path in [*folder.glob(FIGURE_FILES), *folder.glob("fit.csv")]
        if FIGURE_NAME.fullmatch(path.stem) and path.stem not in current
    ]
    for path in [*stale, *folder.rglob(f".*{PARTIAL}"), *temporary.glob(f".*{PARTIAL}")]:
        path.unlink(missing_ok=True)


def remove(folder: Path, names: Collection[str]) -> None:
    """Delete these outputs. Of a fit's folder only its own files go, and not what a user added."""
    for path in (folder / name for name in names):
        if not path.is_dir():
            path.unlink(missing_ok=True)
            continue
        for name in FIT_FILES:
            (path / name).unlink(missing_ok=True)
        if not any(path.iterdir()):
            path.rmdir()
