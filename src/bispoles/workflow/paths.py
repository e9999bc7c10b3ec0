"""The flags of a run's jobs, and the paths whose digests follow from them."""

import os
from collections.abc import Callable

import numpy as np

from bispoles.errors import BispolesError
from bispoles.settings.common import Settings
from bispoles.workflow.config import Config
from bispoles.workflow.fingerprint import digest
from bispoles.workflow.model import MODEL_KEYS, power_spectrum
from bispoles.workflow.script_flags import to_flags
from bispoles.workflow.sources import Sources


class Paths:
    """`code` gives the digest of some scripts, and of all that they import."""

    def __init__(
        self,
        config: Config,
        settings: Settings,
        sources: Sources,
        predicts: bool,
        code: Callable[..., str],
    ) -> None:
        model = {name: config[name] for name in MODEL_KEYS}
        table = None
        if sources.simulates or predicts:
            power = power_spectrum(model, settings.shape, settings.box_size)
            table = [getattr(power, name, np.empty(0)).tolist() for name in ("k", "power")]
        unused = MODEL_KEYS[2:4] if config["power_table"] else MODEL_KEYS[4:]
        model = {name: value for name, value in model.items() if name not in unused}
        grid = {"n_grid": settings.shape[0], "box_size": settings.box_size[0]}
        self.model_flags = to_flags(model)
        self.geometry_flags = to_flags(settings.to_dict())
        self.read_flags = to_flags(sources.read_options)
        self.simulate_flags = to_flags(
            grid | {"seed": config["seed"], "los": config["los"]} | model
        )

        geometry = digest(settings.to_dict(), code("geometry"))
        simulation = [self.simulate_flags, table, code("simulate")]
        source = simulation if sources.simulates else self.read_flags
        randoms = (
            digest(geometry, source, sources.randoms_digest, code("randoms"))
            if sources.randoms
            else ""
        )
        key = digest(randoms, geometry, source, config["shards"], code("rings", "accumulate"))
        ensemble = digest(key, sources.realizations, code("ensemble"))
        prediction = digest(geometry, model, table, code("predict"))
        self.folder = folder = f"results/{config['name']}"
        self.geometry = f"{folder}/work/geometry-{geometry}.h5"
        self.ensemble = f"{folder}/work/ensemble-{ensemble}.h5"
        self.prediction = f"{folder}/work/prediction-{prediction}.h5"
        self.randoms = f"{folder}/work/randoms-{randoms}.h5" if randoms else None
        self.data = (
            f"{folder}/work/data-{digest(ensemble, sources.data)}.h5" if sources.data else None
        )
        self.tables_digest = digest(ensemble, sources.data, predicts and prediction)
        self.moments = f"{folder}/realizations/{key}/{{realization}}.{{shard}}.h5"
        self.temporary = _temporary_folder(config, folder, key)


def _temporary_folder(config: Config, folder: str, key: str) -> str:
    if config["scratch"]:
        if config["shards"] > 1:
            raise BispolesError("Shards share a store; unset scratch, or set shards to 1.")
        # A variable such as $TMPDIR may be set on the nodes alone.
        scratch = os.path.expandvars(os.path.expanduser(config["scratch"]))
        if "$" not in scratch:
            return f"{scratch}/bispoles-{digest(os.getcwd(), folder, key)}"
    return f"{folder}/tmp/{key}"
