"""Writes docs/reference.md and the config's schema from the source. A test holds them to it."""

import inspect
import json
import re
import tomllib
from pathlib import Path

import bispoles
from bispoles import cli, theory, workflow
from bispoles.core.settings import options

ROOT = Path(__file__).parents[1]
GROUPS = {
    **options.SETTING_GROUPS,
    "resources": options.RESOURCES,
    **options.READING_GROUPS,
    "the workflow's test field": options.MODEL,
    "the fit of galaxies": options.FIT,
    "the workflow's run": options.RUN,
}


def schema():
    lines = [
        "# Written by `make reference` in bispoles. Add keys of your own at the end.",
        '$schema: "https://json-schema.org/draft/2020-12/schema"',
        "type: object",
        "additionalProperties: false",
        "properties:",
    ]
    for name, option in options.OPTIONS.items():
        if option.config is not None:
            lines.append(f"  {name}: {json.dumps(option.schema(), ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def cell(text):
    return text.replace("|", "\\|")


def option_tables():
    for title, members in GROUPS.items():
        yield f"### {title[0].upper()}{title[1:]}\n\n| Name | Value | Meaning |\n|---|---|---|"
        for option in members:
            notes = [option.help]
            if option.binnings:
                notes.append(f"For `{'`, `'.join(option.binnings)}`.")
            if option.negatable:
                notes.append(f"`{option.negative_flag}` turns it off.")
            if option.config is None:
                notes.append("It is no config key.")
            yield f"| `{option.name}` | {option.wanted} | {cell(' '.join(notes))} |"
        yield ""


def commands():
    (subparsers,) = cli.make_parser()._subparsers._group_actions
    for choice in subparsers._choices_actions:
        yield f"### bispoles {choice.dest}\n\n{choice.help.capitalize()}.\n"
        yield "| Argument | Meaning |\n|---|---|"
        for action in subparsers.choices[choice.dest]._actions[1:]:
            if action.dest not in options.OPTIONS:
                name = ", ".join(action.option_strings) or action.metavar
                choices = f" ({', '.join(action.choices)})" if action.choices else ""
                yield f"| `{name}` | {cell(action.help)}{choices} |"
        yield ""


def python_entry(name, item):
    """Its whole signature, and its docstring without the options that the tables above have."""
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:  # an exception class
        parameters = []
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    signature = inspect.Signature(plain)
    text = inspect.cleandoc(item.__doc__)
    for option in options.OPTIONS.values():
        text = re.sub(rf"(?m)^{option.name} : {re.escape(option.wanted)}\n(    .*\n?)+", "", text)
    summary, _, rest = text.partition("\n")
    yield f"### {name}\n\n`{name}{signature}`\n\n{summary}\n"
    if rest.strip():
        yield f"```text\n{rest.strip()}\n```\n"


def python_interface():
    for module in (bispoles, theory, workflow):
        yield f"## {module.__name__}\n"
        for name in module.__all__:
            if callable(item := getattr(module, name)):
                yield from python_entry(name, item)
            if module is bispoles and inspect.isclass(item):
                for method, function in inspect.getmembers(item, inspect.isfunction):
                    if not method.startswith("_"):
                        yield from python_entry(f"{name}.{method}", function)


def reference():
    lines = [
        "# Reference\n",
        "`make reference` writes this page from the source.\n",
        "## Options\n",
        "An option has one name everywhere: `n_grid` in Python and in a config is the flag "
        "`--n-grid`.\n",
        *option_tables(),
        "## Commands\n",
        "Those that read or measure a field also take the options above.\n",
        *commands(),
        *python_interface(),
    ]
    return "\n".join(lines)


def environment():
    """Conda copies this file elsewhere, so it must hold the versions itself."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    pinned = (ROOT / "envs/requirements.txt").read_text().splitlines()
    lines = [
        "# `make reference` writes this. `snakemake --sdm conda` runs the jobs in it, with",
        "# the bispoles that Snakemake itself imports.",
        "name: bispoles",
        "channels: [conda-forge]",
        "dependencies:",
        "  - python=3.11",
        "  - pip",
        "  - pip:",
        *(f"      - {line}" for line in pinned if line.partition("==")[0].lower() in needed),
    ]
    return "\n".join(lines) + "\n"


GENERATED = {
    "docs/reference.md": reference,
    "workflow/schemas/config.schema.yaml": schema,
    "envs/environment.yaml": environment,
}

if __name__ == "__main__":
    for path, make in GENERATED.items():
        (ROOT / path).write_text(make(), encoding="utf-8")
