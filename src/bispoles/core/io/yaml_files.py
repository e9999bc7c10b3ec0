"""Reads a YAML file that a person wrote."""

from pathlib import Path
from typing import Any

import yaml

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import reading
from bispoles.core.io.text import open_text


def read_yaml(path: Path) -> dict[str, Any]:
    """Every scalar as text: YAML's own guesses misread 1e-3, 010 and no."""
    with reading(path), open_text(path) as file:
        text = file.read().replace("\u00a0", " ")
        try:
            node = yaml.compose(text, Loader=yaml.BaseLoader)
            content = yaml.load(text, Loader=yaml.BaseLoader)
        except yaml.YAMLError as error:
            problem = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
            raise BispolesError(f"{path} is not valid YAML: {problem}; mend that line.") from None
    if not isinstance(content, dict):
        raise BispolesError(f"{path} sets nothing; write one `key: value` on each line.")
    if "\ufffd" in str(content):
        raise BispolesError(f"{path} has letters in an unknown code page; save it as UTF-8.")
    _refuse_repeats(node, path)
    return content


def _refuse_repeats(node: yaml.Node, path: Path) -> None:
    """YAML itself would keep the last of two equal keys."""
    if isinstance(node, yaml.MappingNode):
        names = [key.value for key, _ in node.value]
        for name, (_, value) in zip(names, node.value, strict=True):
            if names.count(name) > 1:
                raise BispolesError(f"{path} sets {name} twice; keep one of the two lines.")
            _refuse_repeats(value, path)
