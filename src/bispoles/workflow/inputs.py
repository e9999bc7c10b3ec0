"""Where a run's realizations come from: the simulation, or the user's files.

The readers load Numba, which a simulated run can skip, so they are imported where they are used.
"""

import glob
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import first_bytes
from bispoles.core.io.hdf5 import is_hdf5
from bispoles.core.io.messages import log, silenced
from bispoles.core.settings.checks import has_several_axes
from bispoles.inputs.fields.field import Field
from bispoles.inputs.readers.options import READ_OPTIONS, ReadOptions
from bispoles.inputs.readers.table import Table
from bispoles.workflow.config import Config
from bispoles.workflow.fingerprint import digest
from bispoles.workflow.randoms import randoms_of

LONGEST_NAME = 150


@dataclass(frozen=True)
class Input:
    path: str
    key: str  # changes when the file does
    parts: tuple[str, ...] = ()  # every file that holds its values


def match_files(patterns: list[str], key: str = "files", may_be_made: bool = False) -> list[str]:
    """The files that names and globs stand for. `key` is the config key that gave them.

    With `may_be_made`, a plain name counts even if a rule has yet to make its file.
    """
    found = []
    for pattern in map(os.path.expanduser, patterns):
        paths = [pattern] if os.path.isfile(pattern) else glob.glob(pattern, recursive=True)
        matches = sorted(filter(os.path.isfile, paths), key=_by_numbers)
        if not matches and may_be_made and not re.search(r"[*?[]", pattern):
            matches = [pattern]
        if not matches:
            raise BispolesError(f"No file matches {pattern!r} in {os.getcwd()}; correct `{key}`.")
        found += matches
    return found


def _by_numbers(path: str) -> tuple[list[str | int], str]:
    """Puts mock_2 before mock_10."""
    parts = re.split(r"([0-9]+)", path)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path


def file_digest(paths: list[Path]) -> str:
    """A digest of the files' names, sizes and dates; reading large files would take too long."""
    there = [path for path in paths if path.exists()]
    return digest([(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in there])


def as_name(text: str, keeps_folders: bool = True) -> str:
    """Any text as a part of a path. A digest tells apart those that lose some of their signs."""
    name = re.sub(r"[^A-Za-z0-9_.+/-]|\.\.|^-", "_", text).lstrip("/")
    name = name if keeps_folders else name.replace("/", "_")
    is_kept = name == text.lstrip("/") and len(name) <= LONGEST_NAME
    return name if is_kept else f"{name[-LONGEST_NAME:].lstrip('/.')}-{digest(text)[:6]}"


def name_by_path(item: Input, randoms: list[str]) -> str:
    """A file's realization is named after it, so that it keeps its name when others are added."""
    return as_name(os.path.normpath(item.path))


def find_inputs(
    patterns: list[str], options: ReadOptions | None = None, may_be_made: bool = False
) -> list[Input]:
    """The files that names and globs stand for. Those that share their values count once."""
    found = []
    seen = set()
    for match in map(Path, match_files(patterns, may_be_made=may_be_made)):
        if os.path.realpath(match) not in seen:
            parts = _parts(match, options or ReadOptions()) if match.exists() else [match]
            if os.path.realpath(parts[0]) not in seen:
                named = parts[0] if match in parts else match
                path = os.path.join(os.curdir, named)  # a name may start with a minus
                files = list(dict.fromkeys([named, *parts]))
                found.append(Input(path, file_digest(files), tuple(map(str, files))))
            seen |= set(map(os.path.realpath, [match, *parts]))
    return found


def find_mocks_and_data(
    config: dict[str, Any], randoms: list[str], may_be_made: bool
) -> tuple[list[Input], list[Input]]:
    """A glob in `files` may also match the randoms and the data, which are no mocks."""
    options = config_options(config)
    data = []
    if config.get("data"):
        data = find_inputs(match_files([config["data"]], "data", may_be_made), options, may_be_made)
    others = set(map(os.path.realpath, [*randoms, *(item.path for item in data)]))
    every = find_inputs(config["files"], options, may_be_made)
    mocks = [item for item in every if os.path.realpath(item.path) not in others]
    if len(data) > 1:
        raise BispolesError(f"data matches {len(data)} catalogues; name one.")
    if len(mocks) < 1 + len(data):
        raise BispolesError(
            "files matches too few mocks beside the randoms and the data; add more."
        )
    return mocks, data


def _parts(path: Path, options: ReadOptions) -> list[Path]:
    from bispoles.inputs.readers.formats import open_file
    from bispoles.inputs.readers.parts import PART_NAME

    # Opening some formats is slow, and only these can have parts.
    if is_hdf5(first_bytes(path)) or PART_NAME.fullmatch(path.name) or "AHF" in path.name:
        with silenced():
            return list(open_file(path, options).parts) or [path]
    return [path]


def config_options(config: dict[str, Any]) -> ReadOptions:
    return ReadOptions(**{name: config.get(name) for name in READ_OPTIONS})


def read_options(config: dict[str, Any], first: Input) -> dict[str, Any]:
    """The config's reading options. n_grid is dropped for grids that have another."""
    from bispoles.inputs.readers.formats import open_file

    options = config_options(config)
    with silenced():
        given = options.given()
        if not os.path.exists(first.path):
            return given
        data = open_file(Path(first.path), options).data
    n_grid = given.get("n_grid")
    if not isinstance(data, Table) and n_grid is not None and data.shape != (n_grid,) * 3:
        del given["n_grid"]
        if n_grid not in data.shape:
            log.warning("n_grid applies to catalogues only; %s keeps its own grid.", first.path)
    return given


def check_alike(inputs: list[Input], options: dict[str, Any], first: Field) -> None:
    from bispoles.inputs.reading import read

    _check_alike(inputs, lambda item: read(item.path, **options), first)


def _check_alike(inputs: list[Input], opened: Callable[[Input], Field], first: Field) -> None:
    def traits(field: Field) -> dict[str, Any]:
        weighted = bool(field.record.get("weights"))
        return {
            "shape": field.shape,
            "box": field.box_size,
            "unit": field.length_unit,
            "weights": weighted,
        }

    for item in inputs[1:]:
        with silenced():
            its_traits = traits(opened(item))
            usual = traits(first)
        for name in (name for name in its_traits if its_traits[name] != usual[name]):
            message = (
                f"{item.path} has {name} {its_traits[name]}, unlike {first.name} ({usual[name]})"
            )
            if name in ("shape", "box"):
                raise BispolesError(f"{message}; measure them in separate runs.")
            log.warning("%s.", message)


class Sources:
    """The realizations' names, their files, and the grid and box that they share."""

    def __init__(
        self,
        config: Config,
        check_files: bool,
        name_of: Callable[[Input, list[str]], str] = name_by_path,
        may_be_made: bool = False,
    ) -> None:
        self._name_of = name_of
        self._may_be_made = may_be_made
        self.axes = config["los"] if has_several_axes(config["los"]) else ""
        self.simulates = not config["files"]
        self.simulates_survey = self.simulates and bool(config.get("footprint"))
        self.first: Field | None = None
        self.read_options: dict[str, Any] = {}
        self.inputs: dict[str, str] = {}  # the file of each realization, and of the data
        self.parts: dict[str, tuple[str, ...]] = {}  # with the other parts of a snapshot
        self.axis: dict[str, str] = {}  # with several axes, a file has a realization along each
        self.randoms: dict[str, list[str]] = {}  # the files of each one's randoms
        self.realizations: list[str] = []  # region by region
        self.data: list[str] = []  # what is set against them, for each region
        self.shape: Any
        self.box_size: Any
        if self.simulates:
            wanting = [name for name in ("randoms", "data", "regions") if config.get(name)]
            if wanting:
                raise BispolesError(f"{wanting[0]} goes with mocks; name those in `files`.")
            if self.axes:
                raise BispolesError(
                    "Several axes are for catalogues in files; give the test field one los."
                )
            self.shape, self.box_size = _simulation_box(config)
            n_fields = config["n_realizations"] * (2 if config.get("paired") else 1)
            self.realizations = [f"{i:04d}" for i in range(n_fields)]
            if config.get("footprint"):
                from bispoles.paper.sky import Footprint

                Footprint.of(config["footprint"], self.box_size)
                self.read_options = {"n_grid": self.shape, "length_unit": config["length_unit"]}
            return
        if config["cell_size"]:
            raise BispolesError("cell_size is for simulations; with files, set box_size instead.")
        regions = [self._add_region(of_region, check_files) for of_region in _by_region(config)]
        if len({count for _, count in regions}) > 1:
            counts = [count for _, count in regions]
            raise BispolesError(f"The regions have {counts} mocks; give each the same number.")
        self.first = regions[0][0]
        box = config["box_size"]
        firsts = [first for first, _ in regions if first]
        if self.first and len(firsts) == len(regions):
            self.shape = self.first.shape
            boxes = [first.own_box() or () for first in firsts]
            self.box_size = self.first.part_of(box) if box else max(boxes) or None
        else:
            self.shape = config["n_grid"]
            self.box_size = box

    def _add_region(self, config: Config, check_files: bool) -> tuple[Field | None, int]:
        """Its first field, unless a rule has yet to make that; and the number of its mocks."""
        from bispoles.inputs.readers.fits import is_radio_cube

        every, for_data = (
            match_files(config.get(key) or [], key, self._may_be_made)
            for key in ("randoms", "data_randoms")
        )
        mocks, data = find_mocks_and_data(config, every + for_data, self._may_be_made)
        self.read_options = read_options(config, mocks[0])
        self.read_options.pop("randoms", None)  # each job is told its own
        randoms = {}
        if every:
            randoms = _assign_randoms(config, mocks, data, every, for_data)
        elif config["box_size"] or config["cell_size"] or not is_radio_cube(mocks[0].path):
            self.read_options.pop("omega_m", None)  # then it is the wedge's

        for item in [*mocks, *data]:
            of_item = randoms.get(item.path, [])
            for axis in self.axes or [""]:
                name = self._name_of(item, of_item) + (f".{axis}" if axis else "")
                self.inputs[name] = item.path
                self.parts[name] = item.parts
                self.axis[name] = axis
                (self.data if item in data else self.realizations).append(name)
                if of_item:
                    self.randoms[name] = of_item
        return self._open_first(config, [*mocks, *data], randoms, check_files), len(mocks)

    def _open_first(
        self, config: Config, items: list[Input], randoms: dict[str, list[str]], check_files: bool
    ) -> Field | None:
        from bispoles.inputs.fields.light_cone import LightCone
        from bispoles.inputs.reading import read

        def missing(item: Input) -> list[str]:
            paths = [item.path, *randoms.get(item.path, [])]
            return [path for path in paths if not os.path.exists(path)]

        def opened(item: Input) -> Field:
            los = "z" if self.axes else config["los"]
            of_item: dict[str, Any] = {"randoms": randoms.get(item.path), "los": los}
            return read(item.path, **self.read_options | of_item)

        if missing(items[0]):
            if not (config["n_grid"] and config["box_size"]):
                raise BispolesError(
                    f"No file matches {missing(items[0])[0]!r} in {os.getcwd()}; correct it. If a "
                    "rule of yours makes it, set n_grid and box_size too."
                )
            return None
        first = opened(items[0])
        if check_files:
            _check_alike([item for item in items if not missing(item)], opened, first)
            if len(config["box_size"] or ()) == 1 and not isinstance(first, LightCone):
                first.check_one_length()
        return first


def _by_region(config: Config) -> list[Config]:
    """The config of each region, with its name in place of {region}."""
    if not config.get("regions"):
        return [config]
    if not any("{region}" in pattern for pattern in config["files"]):
        raise BispolesError(
            "regions is set, but files lacks {region}; put it where their names stand."
        )

    def filled(value: Any, region: str) -> Any:
        if isinstance(value, list):
            return [filled(item, region) for item in value]
        return value and value.replace("{region}", region)

    keys = ("files", "randoms", "data", "data_randoms")
    return [
        config | {key: filled(config[key], region) for key in keys}
        for region in dict.fromkeys(config["regions"])
    ]


def _assign_randoms(
    config: Config, mocks: list[Input], data: list[Input], every: list[str], for_data: list[str]
) -> dict[str, list[str]]:
    """The randoms of each catalogue, by its path."""
    every = [path for path in every if path not in for_data] or every
    catalogues = mocks if for_data else [*mocks, *data]
    patterns = config["files"], config["randoms"]
    found = randoms_of(
        [item.path for item in catalogues], every, patterns, config.get("own_randoms")
    )
    return found | {item.path: for_data for item in data if for_data}


def _simulation_box(config: Config) -> tuple[int, float]:
    if not config["n_grid"] or not (config["box_size"] or config["cell_size"]):
        raise BispolesError("A simulation needs n_grid, and cell_size or box_size; set them.")
    box = config["box_size"] or [config["cell_size"] * config["n_grid"]]
    if len(set(box)) > 1:
        raise BispolesError("Simulations are cubes; give box_size as one length.")
    return config["n_grid"], box[0]
