"""Whether objects can be stored with no help from pickle's protocols: no copies, and no names."""

import collections
import functools
import weakref
from collections.abc import Callable, Iterable
from types import EllipsisType, NoneType, NotImplementedType
from typing import Any

from everheap import _buffers, _core, _values
from everheap._classes import cached_names, has_plain_state, state_of

SCALARS = {NoneType, bool, int, float, complex, str, bytes, EllipsisType, NotImplementedType}
SEQUENCES = {tuple, frozenset, list, set, collections.deque}
MAPPINGS = {dict, collections.OrderedDict, collections.defaultdict, collections.Counter}

# Gives what an object holds, or None if it is not plain itself.
Opener = Callable[[Any], Iterable[Any] | None]


def members_of(container: Any) -> Iterable[Any]:
    """Its items, or its keys and then its values."""
    return (*container, *container.values()) if type(container) in MAPPINGS else container


def _attributes(caches: frozenset[str], instance: object) -> Iterable[Any]:
    return [value for name, value in state_of(instance).items() if name not in caches]


def _opener(cls: type) -> Opener:
    if cls in SEQUENCES or cls in MAPPINGS or _values.is_named_tuple(cls):
        return members_of
    if cls in SCALARS or cls is weakref.ref or issubclass(cls, _core.View):
        return lambda _: ()
    if _values.encoder_for(cls, False):
        return lambda value: () if _buffers.fits(value) else None
    if has_plain_state(cls):
        return functools.partial(_attributes, cached_names(cls))
    return lambda _: None


def is_plain_itself(value: object) -> bool:
    return _opener(type(value))(value) is not None


def is_plain_data(values: Iterable[Any], known: dict[int, Any] | None = None) -> bool:
    """At any depth. `known` has objects that are, by id, and gains more."""
    known = {} if known is None else known
    pending, seen = list(values), {}
    openers: dict[type, Opener] = {}
    while pending:
        value = pending.pop()
        cls = type(value)
        if cls in SCALARS or id(value) in seen or id(value) in known:
            continue
        seen[id(value)] = value
        held = (openers.get(cls) or openers.setdefault(cls, _opener(cls)))(value)
        if held is None:
            return False
        pending += held
    known |= seen
    return True
