"""Where a run's realizations come from: the simulation, or the user's files."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispoles.errors import BispolesError
from bispoles.workflow.config import Config

if TYPE_CHECKING:
    from bispoles.fields.field import Field


class Sources:
    """The realizations' names, and the grid and box that they share."""

    def __init__(self, config: Config, check_files: bool) -> None:
        self.simulates = not config["files"]
        self.first: Field | None = None
        self.read_options: dict[str, Any] = {}
        self.inputs: dict[str, str] = {}  # the file of each realization
        self.data: str | None = None  # the one of `inputs` that is set against the others
        self.randoms: list[str] = []
        self.randoms_digest = ""
        self.shape: Any
        self.box_size: Any
        if self.simulates:
            if wanting := [name for name in ("randoms", "data") if config.get(name)]:
                raise BispolesError(f"{wanting[0]} goes with mocks; name those in `files`.")
            self.shape, self.box_size = _simulation_box(config)
        else:
            self._open_files(config, check_files)
        numbered = (f"{i:04d}" for i in range(config["n_realizations"]))
        self.realizations = [name for name in self.inputs or numbered if name != self.data]

    def _open_files(self, config: Config, check_files: bool) -> None:
        # These load Numba, which a simulated run can skip.
        from bispoles.fields.light_cone import LightCone
        from bispoles.readers.reading import read
        from bispoles.workflow import inputs

        if config["cell_size"]:
            raise BispolesError("cell_size is for simulations; with files, set box_size instead.")
        self.randoms = inputs.match_files(config.get("randoms") or [], "randoms")
        self.randoms_digest = inputs.file_digest(list(map(Path, self.randoms)))
        found, data = inputs.find_mocks_and_data(config, self.randoms)
        self.read_options = inputs.read_options(config, found[0])
        self.read_options.pop("randoms", None)  # jobs get them from the `randoms` rule
        if not self.randoms:
            self.read_options.pop("omega_m", None)  # then it is the wedge's
        options: dict[str, Any] = self.read_options | (
            {"randoms": self.randoms} if self.randoms else {}
        )
        options["los"] = config["los"]
        self.first = read(found[0].path, **options)
        if check_files:
            inputs.check_alike([*found, *data], options, self.first)
            if len(config["box_size"] or ()) == 1 and not isinstance(self.first, LightCone):
                self.first.check_one_length()
        self.inputs = {item.key: item.path for item in [*found, *data]}
        self.data = data[0].key if data else None
        self.shape, box = self.first.shape, config["box_size"]
        self.box_size = self.first.part_of(box) if box else self.first.own_box()


def _simulation_box(config: Config) -> tuple[int, float]:
    if not config["n_grid"] or not (config["box_size"] or config["cell_size"]):
        raise BispolesError("A simulation needs n_grid, and cell_size or box_size; set them.")
    box = config["box_size"] or [config["cell_size"] * config["n_grid"]]
    if len(set(box)) > 1:
        raise BispolesError("Simulations are cubes; give box_size as one length.")
    return config["n_grid"], box[0]
