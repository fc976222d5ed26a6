"""Finds the objects whose attributes depend on hash() or id(), and so hold only in one process.

Their classes have hooks for that very reason, and only following the hooks gives a sound object.
"""

import contextlib
import functools
from collections.abc import Callable
from types import FunctionType

from everheap import _internals
from everheap._classes import class_attribute, state_of

_LOOKUPS = "__getitem__", "__contains__"
_OF_THE_PROCESS = "hash", "id"


def _is_hash_table(cls: type) -> bool:
    """Whether a lookup calls either, itself or through other functions of the class's modules."""
    homes = {base.__module__ for base in cls.__mro__}
    functions: list[FunctionType] = []

    def follow(member: object) -> None:
        found = member.__func__ if isinstance(member, staticmethod | classmethod) else member
        if type(found) is FunctionType and found.__module__ in homes and found not in functions:
            functions.append(found)

    for lookup in _LOOKUPS:
        follow(class_attribute(cls, lookup))
    for function in functions:
        for source, name in _internals.names_read(function.__code__):
            if source == "attribute":
                follow(class_attribute(cls, name))
            elif source == "global" and name in function.__globals__:
                follow(function.__globals__[name])
            elif source == "global" and name in _OF_THE_PROCESS:
                return True
    return False


is_hash_table: Callable[[type], bool] = functools.lru_cache(maxsize=1024)(_is_hash_table)


def keeps_its_hash(instance: object) -> bool:
    """It is asked for its hash first, since it may keep that only from then on."""
    if isinstance(class_attribute(type(instance), "__hash__"), FunctionType):
        with contextlib.suppress(Exception):
            own = hash(instance)
            kept = (value for value in state_of(instance).values() if type(value) is int)
            # A small one is some number that it goes by, and the same in every process.
            return abs(own) >= 1 << 32 and own in kept
    return False
