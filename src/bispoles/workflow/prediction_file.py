"""The file of a prediction: its columns, the fit's templates and the model's parameters."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.io import hdf5
from bispoles.settings.common import Settings


def write_prediction(
    path: Path,
    columns: dict[str, np.ndarray],
    templates: np.ndarray,
    settings: Settings,
    model: dict[str, Any],
) -> None:
    with hdf5.created(path, "prediction", settings.to_dict(), None) as file:
        file["templates"], file["model"] = templates, hdf5.text(json.dumps(model))
        group = file.create_group("columns", track_order=True)
        for name, values in columns.items():
            group[name] = values


def read_prediction(
    path: Path, settings: dict[str, Any]
) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, Any]]:
    """The columns, the templates and the model's parameters."""
    with hdf5.opened(path, "prediction") as file:
        hdf5.check_settings(file, settings, path)
        columns = {name: values[()] for name, values in file["columns"].items()}
        return columns, file["templates"][()], json.loads(file["model"][()])
