"""Which classes have instances that can be stored attribute by attribute."""

import contextlib
import datetime
import enum
import functools
import inspect
import struct
from collections.abc import Callable
from types import MemberDescriptorType, SimpleNamespace
from typing import Any

from everheap import _core, _registry
from everheap._view import MISSING

Slots = tuple[MemberDescriptorType, ...]

_WORD = struct.calcsize("P")
_HEAP_TYPE = 1 << 9

_registry.enter(SimpleNamespace)


def class_attribute(cls: type, name: str) -> Any:
    """What an instance would find in its class, before any binding; or MISSING."""
    return _core.find_in_class(cls, name, MISSING)


def _slots_of(cls: type) -> Slots:
    """The descriptors of a class's __slots__, its bases' first."""
    return tuple(
        {
            member: None
            for base in reversed(cls.__mro__)
            if "__slots__" in vars(base)
            for member in vars(base).values()
            if isinstance(member, MemberDescriptorType) and member.__objclass__ is base
        }
    )


slots_of: Callable[[type], Slots] = functools.lru_cache(maxsize=1024)(_slots_of)


def state_of(instance: Any) -> dict[str, Any]:
    """The slots that are set, and the items of __dict__."""
    state = {}
    for slot in slots_of(type(instance)):
        with contextlib.suppress(AttributeError):
            state[slot.__name__] = slot.__get__(instance)
    if type(instance).__dictoffset__:
        state |= object.__getattribute__(instance, "__dict__")
    return state


def cached_names(cls: type) -> frozenset[str]:
    """The attributes that an instance can do without."""
    names = {name for base in cls.__mro__ for name in vars(base)}
    cache = functools.cached_property
    caches = {name for name in names if type(class_attribute(cls, name)) is cache}
    # Box[int]() notes its type arguments there.
    return frozenset(caches | {"__orig_class__"} if "__class_getitem__" in names else caches)


def has_plain_state(cls: type) -> bool:
    """Whether the __dict__ and slots of an instance leave no room in it for anything else."""
    if issubclass(cls, enum.Enum | datetime.tzinfo):
        # C code wants the one true member, or a real tzinfo; a view would not do.
        return False
    words = len(slots_of(cls)) + (cls.__dictoffset__ > 0) + (cls.__weakrefoffset__ > 0)
    fits = cls.__itemsize__ == 0 and cls.__basicsize__ == object.__basicsize__ + words * _WORD
    return fits and _can_be_blank(cls)


def _blank(cls: type) -> Any:
    maker = next(
        vars(base)["__new__"]
        for base in cls.__mro__
        if getattr(vars(base).get("__new__"), "__self__", None) is base
    )
    return maker(cls)


def _try_blank(cls: type) -> bool:
    """A compiled class may insist on its arguments, and could then never be detached."""
    if class_attribute(cls, "__del__") is not MISSING or inspect.isabstract(cls):
        return all(base.__flags__ & _HEAP_TYPE for base in cls.__mro__[:-1]) or issubclass(
            cls, SimpleNamespace
        )
    try:
        return type(_blank(cls)) is cls
    except Exception:
        return False


_can_be_blank: Callable[[type], bool] = functools.lru_cache(maxsize=1024)(_try_blank)


def registered_class(name: str) -> type | None:
    """The class of the instances stored under a name, if this process has one that fits."""
    cls = _registry.find(name)
    return cls if isinstance(cls, type) and has_plain_state(cls) else None


def blank_instance(name: str) -> Any:
    """An instance with no attributes, made without running its class's code."""
    return _blank(registered_class(name) or _stand_in(name))


def without_class(stored_name: str, attribute: str) -> AttributeError:
    """For an attribute that is not stored, of a value whose class this process lacks."""
    return AttributeError(
        f"this stored {_registry.unmarked(stored_name)!r} has no attribute {attribute!r}, and for "
        f"methods its class must be registered: {_registry.line_to_add(stored_name)}"
    )


def class_is_fixed() -> TypeError:
    return TypeError("a stored instance cannot change its class; store a new one in its place")


class Unregistered:
    """A detached instance of a class that this process lacks. It can be stored again."""

    __everheap_name__: str

    def __repr__(self) -> str:
        return f"<unregistered {self.__everheap_name__} with {', '.join(vars(self)) or 'nothing'}>"

    def __getattr__(self, name: str) -> Any:
        raise without_class(self.__everheap_name__, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return blank_instance, (self.__everheap_name__,), (None, vars(self))


@functools.cache
def _stand_in(name: str) -> type:
    return type("Unregistered", (Unregistered,), {"__everheap_name__": name})
