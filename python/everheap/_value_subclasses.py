"""Instances of classes that derive from str, int and the other immutable built-ins."""

import datetime
import decimal
import functools
from collections.abc import Callable
from typing import Any

from everheap import _bases, _registry
from everheap._classes import without_class
from everheap._core import VALUE

# Each gives the plain value, whatever the subclass's own methods say.
_PLAIN: dict[type, Callable[[Any], Any]] = {
    str: str.__str__,
    int: int.__int__,
    float: float.__float__,
    complex: complex.__complex__,
    bytes: bytes.__bytes__,
    tuple: lambda value: tuple(tuple.__iter__(value)),
    frozenset: lambda value: frozenset(frozenset.__iter__(value)),
}
# Compiled subclasses of these compare in their own code, but as their bases do.
_PLAIN_KEYS: dict[type, Callable[[Any], Any]] = {
    datetime.datetime: lambda value: datetime.datetime.combine(
        datetime.datetime.date(value), datetime.datetime.timetz(value)
    ),
    datetime.date: lambda value: datetime.date(value.year, value.month, value.day),
    datetime.timedelta: datetime.timedelta.__pos__,
    decimal.Decimal: decimal.Decimal,
}


def base_of(cls: type) -> type | None:
    base = _bases.compiled_base(cls)
    return base if base in _PLAIN and base is not cls else None


def compares_as(cls: type, base: type) -> bool:
    return cls.__eq__ is base.__eq__ and cls.__hash__ is base.__hash__


def plain(value: Any) -> Any:
    return _PLAIN[_bases.compiled_base(type(value))](value)


def equivalent(value: object) -> Any:
    """The built-in value that is the same key, or None."""
    for base, convert in _PLAIN.items():
        if isinstance(value, base):
            return convert(value) if compares_as(type(value), base) else None
    for base, convert in _PLAIN_KEYS.items():
        if isinstance(value, base):
            try:
                same = convert(value)
                return same if same == value and hash(same) == hash(value) else None
            except (OverflowError, TypeError, ValueError):
                return None
    return None


class StandIn:
    """Is the plain value, for a process that lacks the class. It can be stored again."""

    __slots__ = ()
    __everheap_name__: str

    def __getattr__(self, name: str) -> Any:
        raise without_class(self.__everheap_name__, name)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return decode, (plain(self), self.__everheap_name__)


@functools.lru_cache(maxsize=1024)
def _stand_in_class(base: type, class_name: str) -> type:
    namespace = {"__slots__": (), "__everheap_name__": class_name}
    return type("Unregistered", (base, StandIn), namespace)


def encode(class_name: str, value: object) -> tuple[Any, ...]:
    return VALUE, plain(value), "subclass", class_name


def decode(value: Any, class_name: str) -> Any:
    base: Any = type(value)
    if base not in _PLAIN:
        raise TypeError(f"its value is a {base.__name__}")
    cls = _registry.find(class_name)
    if cls is None:
        _registry.remind(class_name, lambda loaded: base_of(loaded) is base)
    fits = isinstance(cls, type) and base_of(cls) is base
    return base.__new__(cls if fits else _stand_in_class(base, class_name), value)
