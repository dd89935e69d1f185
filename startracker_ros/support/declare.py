"""Declare a setting once; ROS parameters, parameter files and the reference page derive from it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from .errors import InputError

T = TypeVar("T")
QUOTES = "''"  # stands for empty text, where that cannot be written


class Unstated(float):
    """A number that the program chose. Unlike the same one from the user, it yields to a file's, and is not saved."""


@dataclass(frozen=True)
class Declaration:
    """What is known of a setting besides its name. Its type is that of its default."""

    default: Any
    help: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # of a list of numbers; empty allows any
    live: bool = False  # may change while a node runs

    def checked(self, name: str, value: Any) -> Any:
        """The value in the declared type, or an InputError that says what is allowed."""
        if isinstance(value, Unstated):
            return value
        if isinstance(self.default, tuple):
            if isinstance(value, (str, bytes)) or not hasattr(value, "__len__"):
                raise InputError(f"{name} is {value!r}; give a list of numbers")
            if self.lengths and len(value) not in self.lengths:
                raise InputError(f"{name} has {len(value)} numbers; give {' or '.join(map(str, self.lengths))}")
            return tuple(self._number(name, item) for item in value)
        if isinstance(self.default, (bool, str)):
            if not isinstance(value, type(self.default)):
                wanted = "true or false" if isinstance(self.default, bool) else "text"
                raise InputError(f"{name} is {value!r}; give {wanted}")
            if self.choices and value not in self.choices:
                raise InputError(f"{name} is {value!r}; give one of {', '.join(self.choices)}")
            return value
        number = self._number(name, value)
        if isinstance(self.default, int):
            if not number.is_integer():
                raise InputError(f"{name} is {value!r}; give a whole number")
            return int(value)
        return number

    def parsed(self, given: Any) -> Any:
        """The value that typed or quoted text stands for. Anything else stays, for `checked` to judge."""
        if isinstance(given, list):
            return [_number_of(item) for item in given]
        if not isinstance(given, str):
            return given
        if isinstance(self.default, str):
            return next((one for one in self.choices if one == given.strip().lower()), "" if given == QUOTES else given)
        if (text := given.strip().lower()) in ("true", "false"):
            return text == "true"
        if text.startswith("["):
            return [_number_of(part) for part in text.strip("[] ").split(",") if part]
        return _number_of(given)

    def _number(self, name: str, value: Any) -> float:
        if isinstance(value, (bool, str, bytes)) or not hasattr(value, "__float__") or not math.isfinite(value):
            raise InputError(f"{name} is {value!r}; give a finite number")
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not low <= value <= high:
            raise InputError(f"{name} is {value:.12g}; give a value from {low:g} to {high:g} {self.unit}".rstrip())
        return float(value)


def _number_of(given: Any) -> Any:
    try:
        return float(given) if isinstance(given, str) else given
    except ValueError:
        return given


def setting(default: T, help: str, **more: Any) -> T:
    """A field of a `Declared` dataclass. `more` holds the other fields of `Declaration`."""
    return cast(T, dataclasses.field(default=default, metadata={"declaration": Declaration(default, help, **more)}))


@dataclass(frozen=True, kw_only=True)
class Declared:
    """Base of a group of settings. Values are checked on construction and by `dataclasses.replace`."""

    def __post_init__(self) -> None:
        for name, declaration in self.declarations():
            object.__setattr__(self, name, declaration.checked(name, getattr(self, name)))

    @classmethod
    def parsed(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The values of those names that are declared."""
        return {name: one.parsed(given[name]) for name, one in cls.declarations() if name in given}

    def stated(self) -> dict[str, Any]:
        """The values that are not the defaults."""
        values = ((name, getattr(self, name), one.default) for name, one in self.declarations())
        return {
            name: value
            for name, value, default in values
            if not isinstance(value, Unstated) and (value != default or isinstance(default, Unstated))
        }

    def idle(self) -> dict[str, str]:
        """The names that have no effect beside the other values, each with what it lacks."""
        return {}

    @classmethod
    def declarations(cls) -> Iterator[tuple[str, Declaration]]:
        for field in dataclasses.fields(cls):
            yield field.name, field.metadata["declaration"]
