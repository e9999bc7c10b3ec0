"""The options that say how to read a field. The command line and the workflow share them."""

from typing import Any

from bispoles.core.errors import refuse_unknown
from bispoles.core.settings.options import (
    CATALOGUES,
    CONES,
    GRIDS,
    OPTIONS,
    READING,
    SURVEYS,
    names_of,
)

READ_OPTIONS = names_of(READING)
ARRAY_OPTIONS = ("velocities", "weights")  # names of columns; in Python, also arrays
CONE_OPTIONS = names_of(CONES)
GRID_OPTIONS = names_of(GRIDS + CONES)
CATALOGUE_OPTIONS = names_of(CATALOGUES)
SURVEY_OPTIONS = names_of(SURVEYS)
# Where these do not apply, naming them changes nothing, and is no reason to stop.
DEFAULTS = {
    "raw_order": "C",
    "assignment": "pcs",
    "interlace": True,
    "shot_noise": True,
    "position_scale": 1.0,
}


class ReadOptions:
    """The checked reading options, as attributes. One that was not given is None."""

    def __init__(self, **options: Any) -> None:
        refuse_unknown(options, READ_OPTIONS, "bispoles option")
        self._given: dict[str, Any] = {}
        for name in READ_OPTIONS:
            option = OPTIONS[name]
            value = options.get(name)
            if name.endswith("columns") and isinstance(value, str):
                value = value.split()
            is_off = option.kind is bool and not value and not option.negatable
            if value is not None and not is_off:
                self._given[name] = option.checked(value)

    def __getattr__(self, name: str) -> Any:
        if name not in READ_OPTIONS:
            raise AttributeError(name)
        return self._given.get(name)

    def given(self) -> dict[str, Any]:
        return dict(self._given)

    def for_randoms(self) -> "ReadOptions":
        """The same options with the randoms' own columns in place of the galaxies'."""
        of_randoms = {k: v for k, v in self._given.items() if k.startswith("randoms_")}
        return self.changed(
            **{name.removeprefix("randoms_"): of_randoms[name] for name in of_randoms}
        )

    def changed(self, **options: Any) -> "ReadOptions":
        return ReadOptions(**self._given | options)


def as_names(value: Any) -> tuple[str, ...] | None:
    """The columns that an option names; none for False or "none", and None for an array."""
    names = [value] if isinstance(value, str | bool) else value
    if not isinstance(names, list | tuple) or not all(isinstance(n, str | bool) for n in names):
        return None
    return (
        () if [str(n).lower() for n in names] in (["none"], ["false"]) else tuple(map(str, names))
    )
