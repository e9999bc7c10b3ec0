"""Where a run's realizations come from: the simulation, or the user's files."""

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
        self.shape: Any
        self.box_size: Any
        if self.simulates:
            self.shape, self.box_size = _simulation_box(config)
        else:
            self._open_files(config, check_files)
        numbered = (f"{i:04d}" for i in range(config["n_realizations"]))
        self.realizations = list(self.inputs or numbered)

    def _open_files(self, config: Config, check_files: bool) -> None:
        # These load Numba, which a simulated run can skip.
        from bispoles.readers.reading import read
        from bispoles.workflow import inputs

        if config["cell_size"]:
            raise BispolesError("cell_size is for simulations; with files, set box_size instead.")
        found = inputs.find_inputs(config["files"], inputs.config_options(config))
        self.read_options = inputs.read_options(config, found[0])
        self.first = read(found[0].path, **self.read_options)
        if check_files:
            inputs.check_alike(found, self.read_options, self.first)
            if len(config["box_size"] or ()) == 1:
                self.first.check_one_length()
        self.inputs = {item.key: item.path for item in found}
        self.shape, self.box_size = self.first.shape, config["box_size"] or self.first.box_size


def _simulation_box(config: Config) -> tuple[int, float]:
    if not config["n_grid"] or not (config["box_size"] or config["cell_size"]):
        raise BispolesError("A simulation needs n_grid, and cell_size or box_size; set them.")
    box = config["box_size"] or [config["cell_size"] * config["n_grid"]]
    if len(set(box)) > 1:
        raise BispolesError("Simulations are cubes; give box_size as one length.")
    return config["n_grid"], box[0]
