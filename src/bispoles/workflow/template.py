"""`bispoles init`: a copy of the workflow, ready for `snakemake`."""

from pathlib import Path

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import write_bytes

CONTENTS = (
    "Snakefile",
    "workflow",
    "config",
    "profiles",
    "envs",
    ".snakemake-workflow-catalog.yml",
)


def write_template(directory: Path) -> None:
    package = Path(__file__).parents[1]
    # A wheel carries the template; an editable install finds it in the checkout.
    source = package / "template" if (package / "template").is_dir() else package.parents[1]
    files = {
        directory / path.relative_to(source): path.read_bytes()
        for name in CONTENTS
        for path in [source / name, *sorted((source / name).rglob("*"))]
        if path.is_file() and path.suffix != ".pyc"
    }
    try:
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                raise BispolesError(
                    f"{target} exists and differs, so nothing was written; choose a new folder."
                )
        for target in files:
            target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BispolesError(
            f"Cannot write into {directory}: {error.strerror}; choose a folder you may write to."
        ) from None
    for target, content in files.items():
        write_bytes(target, content)
