"""The runs of a config: the points of its `scan`, and the sides of its `derivatives`."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bispoles.core.errors import BispolesError, refuse_unknown
from bispoles.core.io.messages import log
from bispoles.core.settings.options import MODEL
from bispoles.workflow.config import Config, from_layers
from bispoles.workflow.inputs import as_name

Layers = Sequence[Mapping[str, Any]]
NOT_SCANNED = ("name", "scratch", "scan", "derivatives")  # these say where runs go, and which
MOST_POINTS = 1000
STEPPED = [option.name for option in MODEL if option.kind is float]
SIDES = {"low": -1, "high": 1}


@dataclass(frozen=True)
class Derivative:
    step: float
    sides: dict[str, Config]  # the low and the high


@dataclass(frozen=True)
class Point:
    """One combination of a scan's values. A config without a scan is one point without values."""

    values: dict[str, str]  # of the scanned keys, as text
    config: Config
    derivatives: dict[str, Derivative] = field(default_factory=dict)

    def folder(self, keys: Sequence[str] | None = None) -> str:
        """Below results/, named by the values of these keys, or of all."""
        chosen = self.values if keys is None else keys
        names = [f"{key}={as_name(self.values[key].replace(' ', '_'), False)}" for key in chosen]
        return "/".join([self.config["name"], *names])


def points_of(layers: Layers, schema: dict[str, Any]) -> list[Point]:
    """A point's values are one more layer of the config, and are checked as any other."""
    scan = _scan_of(layers, schema)
    points = []
    for combination in itertools.product(*scan.values()):
        of_point = [*layers, dict(zip(scan, combination, strict=True))]
        config = from_layers(of_point, schema)
        derivatives = {
            name: _derivative(name, given, config, of_point, schema)
            for name, given in (config["derivatives"] or {}).items()
        }
        points.append(Point({key: _as_text(config[key]) for key in scan}, config, derivatives))
    folders = [point.folder() for point in points]
    for folder in folders:
        if folders.count(folder) > 1:
            raise BispolesError(f"The scan has the point {folder} twice; list each value once.")
    return points


def _scan_of(layers: Layers, schema: dict[str, Any]) -> dict[str, list[Any]]:
    depth = max((depth for depth, layer in enumerate(layers) if "scan" in layer), default=0)
    scan = layers[depth].get("scan")
    if not isinstance(scan, Mapping):  # the config's own check says what is wrong with it
        return {}
    refuse_unknown(scan, schema["properties"], "config key")
    for key, values in scan.items():
        if key in NOT_SCANNED:
            raise BispolesError(f"All points of a scan share their {key}; set it outside the scan.")
        if not isinstance(values, list | tuple) or not values:
            raise BispolesError(f"The scan has {key}: {values}; give a list, as in {key}: [1, 2].")
        if any(key in layer for layer in layers[depth + 1 :]):
            log.warning("%s is scanned, so its single value has no effect; edit the scan.", key)
    n_points = math.prod(map(len, scan.values()))
    if n_points > MOST_POINTS:
        raise BispolesError(
            f"The scan has {n_points} points; split it into scans of {MOST_POINTS}."
        )
    return {key: list(values) for key, values in scan.items()}


def _as_text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(_as_text, value)) or "none"
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool | None) else str(value)


def _derivative(
    name: str, given: Any, config: Config, layers: Layers, schema: dict[str, Any]
) -> Derivative:
    has_files = isinstance(given, Mapping)
    if has_files and (given.keys() != {*SIDES, "step"} or not config["files"]):
        raise BispolesError(
            f"The derivative {name} needs low, high and step, and the fiducial's own `files`; "
            f'write {name}: {{low: "minus/*.h5", high: "plus/*.h5", step: 0.01}}.'
        )
    if not has_files and (name not in STEPPED or config["files"]):
        raise BispolesError(
            f"The derivative {name} has only a step, which is for the test field's "
            f"{', '.join(STEPPED)}; for files, give its low, high and step."
        )
    try:
        step = float(given["step"] if has_files else given)
    except (TypeError, ValueError):
        step = math.nan
    if not 0 < step < math.inf:
        raise BispolesError(f"The step of the derivative {name} is no positive number; give one.")
    sides = {}
    for side, sign in SIDES.items():
        if has_files:
            change = {"files": given[side], "data": None, "data_randoms": None}
        else:
            change = {name: (config[name] or 0) + sign * step}
        sides[side] = from_layers([*layers, change], schema)
    return Derivative(step, sides)
