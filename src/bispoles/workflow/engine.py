"""All that bispoles asks of Snakemake beyond its documented interface."""

from collections.abc import Callable
from functools import wraps
from importlib.metadata import version
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bispoles.core.errors import BispolesError

TESTED_WITH = "9.27"
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def _internal(method: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    @wraps(method)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        try:
            return method(*arguments, **keywords)
        except (AttributeError, KeyError, TypeError) as error:
            raise BispolesError(
                f"Snakemake {version('snakemake')} has changed a part that bispoles needs "
                f"({error}); upgrade bispoles, or install snakemake=={TESTED_WITH}.*."
            ) from None

    return checked


class Engine:
    """Asks Snakemake's `workflow` object."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    @_internal
    def has_config_of_module(self) -> bool:
        """While the Snakefile is read: whether a `module` was given its own `config`."""
        return bool(self._workflow.modifier.skip_configfile)

    @_internal
    def config_files(self) -> list[Path]:
        """Those of `configfile:` lines so far, and then those of --configfile."""
        every = [Path(path) for path in self._workflow.configfiles]
        n_flags = len(self._workflow.config_settings.configfiles)
        return every[n_flags:] + every[:n_flags]

    @_internal
    def config_flags(self) -> dict[str, Any]:
        """What --config sets."""
        return dict(self._workflow.config_settings.config)

    @_internal
    def is_main_process(self) -> bool:
        """Every job on a cluster reads the Snakefile again, and need not check the files again."""
        return bool(self._workflow.is_main_process)

    @_internal
    def is_forced(self) -> bool:
        return bool(self._workflow.dag_settings.forceall)

    @_internal
    def uses_conda(self) -> bool:
        methods = self._workflow.deployment_settings.deployment_method
        return any(method.name == "CONDA" for method in methods)

    @_internal
    def local_cores(self) -> int | None:
        """The cores of a local run; None on a cluster. It is known only once jobs are planned."""
        workflow = self._workflow
        settings = workflow.resource_settings
        # A dry run does not tell its executor, but every cluster needs --jobs.
        is_local = settings.nodes is None if workflow.dryrun else workflow.local_exec
        return (settings.cores or 1) if is_local and not workflow.remote_exec else None

    @_internal
    def stated_limits(self, *names: str) -> dict[str, int]:
        """What --resources says of these."""
        limits = self._workflow.global_resources
        return {name: limits[name].value for name in names if name in limits}

    @_internal
    def set_limit(self, name: str, limit: int) -> None:
        self._workflow.register_resource(name, limit)

    @_internal
    def makes(self, path: str) -> bool:
        """Whether a rule has this file among its outputs."""
        return any(rule.is_producer(path) for rule in self._workflow.rules)
