"""The boxes and light cones of 21cmFAST 3 and 4: which dataset is meant, and how large it is."""

from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from bispoles.core.cosmology import redshift_at
from bispoles.core.errors import BispolesError
from bispoles.core.io.hdf5 import attributes_of, first_number, scalar
from bispoles.core.io.messages import log
from bispoles.inputs.fields.light_cone import Slices
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.units import Length

DEFAULT_DATASETS = (
    "BrightnessTemp/OutputFields/brightness_temp",
    "BrightnessTemp/brightness_temp",
    "lightcones/brightness_temp",
)
# Version 4 writes only the options that were set.
DEFAULT_CELL_MPC = 1.5
DEFAULT_OMEGA_M = 0.30966
DEFAULT_H = 0.6766
UNEVEN = 0.01  # the spread of the gaps between slices, over their mean, that is refused


def described(content: Content, file: h5py.File, shape: tuple[int, ...]) -> Content:
    """The content with its box in Mpc, if this is a file of 21cmFAST that tells it."""
    root = (
        content.dataset.partition("/OutputFields/")[0]
        if "/OutputFields/" in content.dataset
        else ""
    )
    version_4 = attributes_of(file, f"{root}/InputParameters/simulation_options")
    options = version_4 + attributes_of(file, "user_params")
    length = first_number(options, "BOX_LEN")
    if length is None and version_4:
        n = first_number(options, "HII_DIM") or shape[0]
        length = round(n * (first_number(options, "LOWRES_CELL_SIZE_MPC") or DEFAULT_CELL_MPC), 3)
    if length is None or shape[0] != shape[1] or not shape[0]:
        return content
    content = replace(content, format="21cmFAST", length=Length(1, over_h=False))
    stretch = first_number(options, "NON_CUBIC_FACTOR") or 1.0
    if not content.dataset.startswith("lightcones/") and abs(stretch * shape[0] - shape[2]) < 1:
        return replace(content, box_size=(length, length, length * stretch))
    return _light_cone(content, file, length, shape)


def _light_cone(
    content: Content, file: h5py.File, length: float, shape: tuple[int, ...]
) -> Content:
    _refuse_checkpoint(file)
    if content.dataset.endswith("brightness_temp") and f"{content.dataset}_with_rsds" in file:
        log.warning(
            "%s is in real space; for redshift space, give --dataset %s_with_rsds.",
            content.dataset, content.dataset,
        )  # fmt: skip
    # The slices at both ends only feed the redshift-space distortion of the others.
    low, high = (int(scalar(file.attrs, f"{end}z_buffer_pixels") or 0) for end in ("low", "high"))
    if min(low, high) < 0 or low + high >= shape[2]:
        raise ValueError("its buffers fill the light cone")
    kept = slice(low, shape[2] - high)

    def along(*names: str) -> np.ndarray | None:
        fitting = (n for n in names if getattr(file.get(n), "shape", None) == (shape[2],))
        return next((file[name][kept].astype(float) for name in fitting), None)

    distances = along("lightcone_distances", "distances")
    spacing = length / shape[0]
    if distances is not None and len(distances) > 1:
        gaps = np.abs(np.diff(distances))
        if not np.ptp(gaps) < UNEVEN * gaps.mean():
            raise BispolesError(
                f"The slices of {file.filename} are from {gaps.min():.3g} to {gaps.max():.3g} Mpc "
                "apart; resample the light cone to equal distances."
            )
        if not np.isclose(gaps.mean(), spacing, rtol=1e-4):
            spacing = float(f"{gaps.mean():.7g}")
    data: Any = content.data
    return replace(
        content,
        data=Slices(data, 2, kept.start, kept.stop) if low or high else data,
        box_size=(length, length, spacing * (kept.stop - kept.start)),
        los="z",
        redshifts=_redshifts(file, along("lightcone_redshifts"), distances),
    )


def _refuse_checkpoint(file: h5py.File) -> None:
    """A finished light cone also states its last node, which is then the last of them all."""
    if (last := scalar(file.attrs, "last_completed_node")) is None:
        return
    nodes = getattr(file.get("InputParameters/node_redshifts"), "shape", None)
    if not nodes or last < nodes[0] - 1:
        raise BispolesError(
            f"{file.filename} is a checkpoint of 21cmFAST, at node {last:g}, and may be half "
            "filled; finish the run. If it is whole, delete its attribute last_completed_node."
        )


def _redshifts(file: h5py.File, stated: np.ndarray | None, distances: np.ndarray | None) -> Any:
    if stated is not None:
        return lambda: stated
    if distances is None:
        return None
    cosmology = attributes_of(file, "InputParameters/cosmo_params", "cosmo_params")
    omega_m = first_number(cosmology, "OMm") or DEFAULT_OMEGA_M
    little_h = first_number(cosmology, "hlittle") or DEFAULT_H
    return partial(redshift_at, distances, omega_m, little_h)
