"""The YAML file that lists the samples of a fit. The Snakefile reads it without loading the fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from bispoles.core.errors import BispolesError, refuse_unknown
from bispoles.core.io.yaml_files import read_yaml
from bispoles.core.settings.common import COVARIANCE_KINDS
from bispoles.likelihood.fit_options import parse_priors

SUFFIXES = (".yaml", ".yml")
PATHS = ("data", "covariance", "window", "power_table")
NUMBERS = (
    "redshift", "assumed_omega_m", "mean_density", "covariance_mocks", "a_s", "n_s", "little_h",
    "redshift_error", "beam",
)  # fmt: skip
LISTS = ("power_edges", "k_edges", "power_range", "k_range")


@dataclass(frozen=True)
class SampleOptions:
    """One sample: the keys of the file, and the flags of `bispoles fit`."""

    data: Any  # a result or a table, or a list of a table's files
    covariance: Any = None
    window: Any = None
    power_table: Any = None  # a path, or P(k); without one the cosmology is fitted
    a_s: float | None = None  # with a table, these three give the potential's spectrum
    n_s: float | None = None
    little_h: float | None = None
    redshift: float | None = None
    assumed_omega_m: float | None = None
    mean_density: float | None = None
    redshift_error: float | None = None
    beam: float | None = None
    covariance_mocks: float | None = None
    power_edges: Sequence[float] | None = None
    k_edges: Sequence[float] | None = None
    power_range: Sequence[float] | None = None
    k_range: Sequence[float] | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)

    @property
    def paths(self) -> list[str]:
        """The files that it names."""
        given = [getattr(self, name) for name in PATHS]
        listed = [one for item in given for one in (item if isinstance(item, list) else [item])]
        named = (getattr(one, "path", one) for one in listed)
        return [
            str(one) for one in named if isinstance(one, str | Path) and one not in COVARIANCE_KINDS
        ]


@dataclass(frozen=True)
class SampleFile:
    samples: dict[str, SampleOptions]
    shared: list[str]

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys(path for one in self.samples.values() for path in one.paths))


def is_sample_file(path: object) -> bool:
    return isinstance(path, str | Path) and Path(path).suffix.lower() in SUFFIXES


def read_samples(path: Path) -> SampleFile:
    """A key at the top holds for every sample that does not set it. Paths start at the file."""
    content = read_yaml(path)
    keys = [one.name for one in fields(SampleOptions)]
    refuse_unknown(content, [*keys, "samples", "shared"], f"key of {path}")
    listed = content.pop("samples", None)
    shared = content.pop("shared", [])
    if not (
        listed
        and isinstance(listed, dict)
        and all(isinstance(one, dict) for one in listed.values())
    ):
        raise BispolesError(
            f"{path} lists no samples; write `samples:`, and below it each one's name with its "
            "data and covariance."
        )
    common = _typed(content, path, str(path))
    samples = {}
    for name, given in listed.items():
        refuse_unknown(given, keys, f"key of the sample {name}")
        own = _typed(given, path, f"the sample {name}")
        options = common | own | {"priors": common.get("priors", {}) | own.get("priors", {})}
        if "data" not in options:
            raise BispolesError(f"The sample {name} has no data; name its result or its table.")
        samples[name] = SampleOptions(**options)
    return SampleFile(samples, shared.split() if isinstance(shared, str) else list(shared))


def _typed(given: dict[str, Any], path: Path, where: str) -> dict[str, Any]:
    typed: dict[str, Any] = {}
    for key, value in given.items():
        try:
            if key == "priors":
                typed[key] = parse_priors(value.split() if isinstance(value, str) else value, key)
            elif key in NUMBERS:
                typed[key] = _number(value)
            elif key in LISTS:
                typed[key] = _numbers(value)
            elif isinstance(value, list):
                typed[key] = [path.parent / Path(one).expanduser() for one in value]
            else:
                is_kind = key == "covariance" and value in COVARIANCE_KINDS
                typed[key] = value if is_kind else path.parent / Path(value).expanduser()
        except BispolesError:
            raise
        except (TypeError, ValueError, KeyError, ZeroDivisionError):
            wanted = "a number" if key in NUMBERS else "a path"
            if key in LISTS:
                wanted = "a list of numbers, or {from: 0.01, to: 0.2, step: 0.01}"
            raise BispolesError(f"{key} of {where} is {value!r}; give {wanted}.") from None
    return typed


def _number(word: str) -> float:
    return float(word.replace("\u2212", "-").replace(".inf", "inf"))


def _numbers(value: Any) -> list[float]:
    if isinstance(value, list):
        return list(map(_number, value))
    if not isinstance(value, dict) or value.keys() != {"from", "to", "step"}:
        raise TypeError
    low, high, step = (_number(value[key]) for key in ("from", "to", "step"))
    n_steps = round((high - low) / step)
    if not (0 < n_steps < 10_000 and math.isclose(low + n_steps * step, high)):
        raise ValueError
    return np.linspace(low, high, n_steps + 1).tolist()
