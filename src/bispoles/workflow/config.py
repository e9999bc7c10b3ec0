"""Reads the workflow's config in layers, and checks it against the schema."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from bispoles.core.errors import BispolesError, refuse_unknown
from bispoles.core.io.files import reading
from bispoles.core.io.messages import log
from bispoles.core.io.yaml_files import read_yaml
from bispoles.core.settings.checks import axes_of
from bispoles.core.settings.options import (
    FIT,
    MODEL,
    OPTIONS,
    POTENTIAL,
    implied_binning,
    names_of,
    takes,
)
from bispoles.core.settings.registry import DEFAULT_BINNING
from bispoles.inputs.readers.options import READ_OPTIONS
from bispoles.likelihood.fit_options import as_words

Config = dict[str, Any]
ALTERNATIVES = (("cell_size", "box_size"), ("k1_edges", "k1_range"), ("power_edges", "power_step"))
# These describe the paper's simulation, and must not be taken over by someone's files.
SIMULATION_ONLY = (
    "name", "n_grid", "cell_size", "box_size", "length_unit", "k1_edges", "k1_range",
)  # fmt: skip
FORECAST_KEYS = ("power_range", "k_range", "fit_covariance")
PRIOR_KEYS = ("priors", "truth")
_NULLS = ("", "~", "null", "none")
_BOOLEANS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(
    ("false", "no", "off"), False
)


def load_config(files: Sequence[Path], overrides: Mapping[str, Any], schema_path: Path) -> Config:
    """The first file, then each further one on top, then `--config`."""
    return from_layers([*map(read_yaml, files), overrides], read_schema(schema_path))


def read_schema(path: Path) -> dict[str, Any]:
    with reading(path):
        return yaml.load(
            path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        )


def from_layers(given: Sequence[Mapping[str, Any]], schema: dict[str, Any]) -> Config:
    """Each layer is laid over those before it. The first describes the paper's run."""
    keys = schema["properties"]
    config: Config = {}
    typed = [_typed(layer, keys) for layer in given]
    binning, layers = _for_one_binning(typed)
    has_files = any(layer.get("files") for layer in layers[1:])
    for depth, layer in enumerate(layers):
        for pair in ALTERNATIVES:
            stated = [name for name in pair if layer.get(name) is not None]
            if len(stated) > 1:
                raise BispolesError(f"Both {' and '.join(pair)} are set; remove one of them.")
            if stated:
                layer = dict.fromkeys(pair) | layer
        if depth == 0 and has_files and not layer.get("files"):
            layer = {name: value for name, value in layer.items() if name not in SIMULATION_ONLY}
        config |= layer

    config = {name: value for name, value in config.items() if value is not None}
    if config.get("samples"):
        config["fit_galaxies"] = True
        if not any("name" in layer or "files" in layer for layer in layers[1:]):
            config["name"] = "samples"  # and not the paper's
    _warn_of_unused(config, {name for layer in layers[1:] for name in layer})
    for error in jsonschema.Draft202012Validator(schema).iter_errors(config):
        name = str(error.path[0])
        if isinstance(config[name], list) and len(error.path) == 1 and error.validator == "type":
            raise BispolesError(
                f"The config key {name} takes one value; to run each of several, write "
                f"scan: {{{name}: [{', '.join(map(str, config[name]))}]}}."
            )
        reason = "" if error.validator == "pattern" else f", but {error.message}"
        remedy = keys[name]["description"]
        raise BispolesError(
            f"The config key {name} is {config[name]!r}{reason}; set it to {remedy}."
        )
    defaults = {name: key.get("default") for name, key in keys.items()}
    if binning != DEFAULT_BINNING:
        defaults |= dict.fromkeys(_foreign_keys(binning) | {"lmax"})
    defaults["los"] = None  # an older schema gives z, but surveys and some files have their own
    # The schema in an older copy of the workflow lacks the newer keys.
    return dict.fromkeys(OPTIONS) | defaults | config


def _typed(layer: Mapping[str, Any], keys: dict[str, Any]) -> Config:
    """One file's keys, with the types that the schema gives them."""
    refuse_unknown(layer, keys, "config key")
    layer = dict(layer) | {name: as_words(layer[name]) for name in PRIOR_KEYS if name in layer}
    if "los" in layer:
        layer["los"] = axes_of(layer["los"])
    typed = {name: _coerce(value, keys[name]) for name, value in layer.items()}
    for name, value in layer.items():
        # "weights: none" turns them off; elsewhere, none leaves a key unset.
        is_list = name in OPTIONS and OPTIONS[name].negatable and OPTIONS[name].count
        if is_list and str(value).lower() in ("none", "false", "no", "off"):
            typed[name] = ["none"]
        if typed[name] is None and "default" in keys[name]:
            raise BispolesError(f"{name} has no value; set it to {keys[name]['description']}.")
    return typed


def _foreign_keys(binning: str) -> set[str]:
    return {name for name, option in OPTIONS.items() if not takes(binning, option)}


def _for_one_binning(layers: list[Config]) -> tuple[str, list[Config]]:
    """The binning, and the layers without the keys that it makes void.

    A stated binning beats an implied one. The layer that chooses drops the keys of other binnings
    from the layers below it; in the others they stay, and are refused.
    """
    stated = [depth for depth, layer in enumerate(layers) if layer.get("binning")]
    implying = [depth for depth, layer in enumerate(layers) if implied_binning(layer)]
    if stated:
        depth = stated[-1]
        binning = str(layers[stated[-1]]["binning"])
    elif implying:
        merged = {name: value for i in implying for name, value in layers[i].items()}
        depth = implying[-1]
        binning = str(implied_binning(merged))
    else:
        return DEFAULT_BINNING, layers
    n_cleared = max(depth, 1)  # the first layer has the paper's keys, even if it chooses itself
    kept = []
    for below, layer in enumerate(layers[:n_cleared]):
        void = _foreign_keys(binning) - {"randoms"}
        dropped = sorted(void & layer.keys())
        if (below > 0 or depth == 0) and dropped:
            log.warning("The binning is %s, so %s have no effect.", binning, ", ".join(dropped))
        its_binning = layer.get("binning") or implied_binning(layer) or DEFAULT_BINNING
        if below == 0 and its_binning != binning:
            void.add("lmax")  # the paper's
        kept.append({name: value for name, value in layer.items() if name not in void})
    return binning, kept + layers[n_cleared:]


def _warn_of_unused(config: Config, chosen: set[str]) -> None:
    """`chosen` are the keys set on top of the first file, whose own describe the paper's run."""
    unused: dict[str, str] = {}
    if not config.get("files"):
        reading = set(READ_OPTIONS) - {"n_grid", "length_unit", "omega_m"}
        unused |= dict.fromkeys(reading, "files")
    else:
        unused |= dict.fromkeys(chosen & {"n_realizations", "seed", "footprint"}, "simulations")
        if config.get("n_mocks"):
            unused.pop("seed", None)
        if not any(config.get(name) for name in ("predict", "n_mocks", "fit_galaxies")):
            unused |= dict.fromkeys(
                chosen & set(names_of(MODEL)) - {"length_unit"}, "simulations and predict"
            )
    if not config.get("footprint"):
        unused["n_galaxies"] = "footprint"
    if not config.get("k1_range"):
        unused["k1_bins"] = "k1_range"
    if config.get("b1") is not None:
        unused |= dict.fromkeys(chosen & {"f_ng", "beta1"}, "the field without gravity")
    elif not config.get("fit_galaxies"):
        unused |= dict.fromkeys(names_of(POTENTIAL), "f_NL in a field with gravity or in a fit")
    if not config.get("n_mocks"):
        unused |= dict.fromkeys(["radial_constraint", "full_resolution"], "n_mocks")
    if not config.get("fit_galaxies"):
        of_forecast = FORECAST_KEYS if config.get("derivatives") else ()
        of_fit = {*names_of(FIT), "fit_covariance"} - set(of_forecast)
        unused |= dict.fromkeys(of_fit, "fit_galaxies")
    if not config.get("power_step"):
        unused["power_max"] = "power_step"
    for name in sorted(unused.keys() & config.keys()):
        log.warning("The config key %s is for %s only, and has no effect here.", name, unused[name])


def _coerce(value: Any, rule: dict[str, Any]) -> Any:
    """A value as the type that the schema wants, where it plainly is one; else unchanged."""
    types = rule["type"] if isinstance(rule["type"], list) else [rule["type"]]
    if value is None or (isinstance(value, str) and value.strip().lower() in _NULLS):
        return None
    if "array" in types:
        if isinstance(value, str) and rule["items"]["type"] != "string":
            # "2.0,2.2" is two numbers; "2,5" could be one, and is left to be refused.
            value = re.split(r",\s*|\s+" if "." in value else r",?\s+", value.strip())
        items = value if isinstance(value, list | tuple) else [value]
        return [_coerce(item, rule["items"]) for item in items]
    if not isinstance(value, str | int | float):
        return value
    text = str(value).strip()
    if "boolean" in types:
        return _BOOLEANS.get(text.lower(), value)
    if "integer" in types and re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    if {"number", "integer"} & set(types):
        try:
            number = float(text.replace("\u2212", "-"))
        except ValueError:
            return text
        if not math.isfinite(number):
            return text
        return int(number) if "integer" in types and number.is_integer() else number
    return next((c for c in rule.get("enum", []) if c.lower() == text.lower()), str(value))
