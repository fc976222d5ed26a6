"""The names under which classes are stored. A name in a store finds only what is listed here."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple


class Hook(NamedTuple):
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


by_name: dict[str, Any] = {}
hooks: dict[Any, Hook] = {}
_names: dict[Any, str] = {}

# Called with each name that has come to mean something else.
listeners: list[Callable[[str], None]] = []


def natural_name(subject: Any) -> str:
    """The module and qualified name of a class or function."""
    # A spawned process knows the main module by another name.
    module = "__main__" if subject.__module__ == "__mp_main__" else subject.__module__
    return f"{module}.{subject.__qualname__}"


def enter(subject: Any, name: str | None = None) -> str:
    """Register a class or function, and return the name that it is stored under."""
    if name is not None:
        enter(subject)
    else:
        name = _names.get(subject) or natural_name(subject)
    _names[subject] = name
    if by_name.get(name) is not subject:
        by_name[name] = subject
        for listener in listeners:
            listener(name)
    return name


def is_named(subject: object) -> bool:
    """Whether it is a class, or a function that its name tells from others."""
    if isinstance(subject, FunctionType):
        return subject.__name__ != "<lambda>" and not subject.__closure__
    return isinstance(subject, type)
