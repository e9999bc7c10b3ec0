"""What an option is, and the check, the config rule and the words that follow from that."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bispoles.core.errors import BispolesError

_JSON_TYPES = {int: "integer", float: "number", str: "string", bool: "boolean", dict: "object"}
_WORDS = {int: "whole number", float: "number", str: "name", dict: "mapping"}


@dataclass(frozen=True)
class Option:
    """One name, as a keyword in Python, as a flag and as a config key."""

    name: str
    kind: type  # of one value: int, float, str or bool
    help: str
    count: tuple[int, float] | None = None  # the fewest and the most values of a list
    choices: tuple[str, ...] = ()  # for a number, the words that may stand in its place
    least: float | None = None
    above: float | None = None
    most: float | None = None
    increasing: bool = False
    default: Any = None  # in a config
    negatable: bool = False  # False turns it off, as the flag --no-NAME does
    binnings: tuple[str, ...] = ()  # those that take it, if not all
    implies: str | None = None  # the binning that it chooses, where none is stated
    config: dict[str, Any] | None = field(default_factory=dict)  # more schema; None: no config key

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def negative_flag(self) -> str:
        return "--no-" + self.flag[2:]

    @property
    def wanted(self) -> str:
        """What to give, in words."""
        if self.kind is bool:
            return "true or false"
        if self.kind is str and self.choices:
            return f"one of {', '.join(self.choices)}"
        word = _WORDS[self.kind]
        if self.count is None:
            words = f"a {word}"
        else:
            fewest, most = self.count
            amount = {fewest: f"{fewest}", math.inf: f"{fewest} or more"}.get(most)
            word = f"increasing {word}" if self.increasing else word
            words = f"{amount or f'{fewest} to {most}'} {word}s"
        bounds = {"{} or more": self.least, "above {}": self.above, "at most {}": self.most}
        limits = [text.format(bound) for text, bound in bounds.items() if bound is not None]
        return ", ".join([words, *limits, *(f"or {choice}" for choice in self.choices)])

    def checked(self, value: Any) -> Any:
        """The value in plain Python. Names and free text are left to the code that uses them."""
        if self.kind is bool or (self.kind is str and not self.choices):
            return value
        for choice in self.choices:
            if isinstance(value, str) and value.lower() == choice.lower():
                return choice
        is_list = self.count is not None and isinstance(value, Iterable)
        items = list(value) if is_list else [value]
        fewest, most = self.count or (1, 1)
        is_valid = fewest <= len(items) <= most and all(map(self._allows, items))
        if not is_valid or (self.increasing and items != sorted(set(items))):
            raise BispolesError(f"{self.name} is {value!r}; give {self.wanted}. {self.help}")
        return [self.kind(item) for item in items] if is_list else self.kind(value)

    def _allows(self, item: Any) -> bool:
        if self.kind is str or isinstance(item, bool) or not isinstance(item, numbers.Real):
            return False
        number = float(item)
        return (
            abs(number) < 1e30
            and (self.kind is float or number.is_integer())
            and (self.least is None or number >= self.least)
            and (self.above is None or number > self.above)
            and (self.most is None or number <= self.most)
        )

    def schema(self) -> dict[str, Any]:
        """Its rule in the workflow's JSON schema."""
        bounds = {"minimum": self.least, "exclusiveMinimum": self.above, "maximum": self.most}
        rule: dict[str, Any] = {"type": _JSON_TYPES[self.kind]}
        rule |= {name: bound for name, bound in bounds.items() if bound is not None}
        if self.choices and self.kind is str:
            rule["enum"] = list(self.choices)
        elif self.choices:
            rule["type"] = [rule["type"], "string"]
        if self.count is not None and "type" not in (self.config or {}):
            rule = {"type": "array", "items": rule, "minItems": self.count[0]}
            if self.count[1] < math.inf:
                rule["maxItems"] = self.count[1]
        if self.default is not None:
            rule["default"] = self.default
        example = "" if self.default is None or self.choices else f", such as {self.default}"
        return rule | {"description": self.wanted + example} | (self.config or {})
