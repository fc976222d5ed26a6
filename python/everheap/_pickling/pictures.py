"""A flat record of all that an object holds, to tell later whether that has changed."""

import copy
import itertools
import math
import weakref
import zlib
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

from everheap import _bases, _buffers, _core
from everheap._classes import has_plain_state, state_of
from everheap._pickling import recipes
from everheap._plain_data import MAPPINGS, SCALARS, SEQUENCES, members_of

# For each item of a budget, so many bytes of a buffer are looked at.
_BYTES_FOR_AN_ITEM = 256


def _of_buffer(buffer: Any, most: float) -> object:
    encode = _buffers.encoder_for(type(buffer), False)
    _, data, *form = encode(buffer) if encode else (None, b"")
    with memoryview(data) as view:
        size = int(min(view.nbytes, most * _BYTES_FOR_AN_ITEM))
        return form, zlib.crc32(view.cast("B")[:size]) if size else 0


def _open(item: Any, most: float) -> tuple[object, Any]:
    """What to note of it, and what it holds."""
    cls = type(item)
    if cls in SEQUENCES or cls in MAPPINGS:
        return (cls, len(item)), members_of(item)
    if issubclass(cls, _core.View):
        return _core.handle_of(item), ()
    if issubclass(cls, type | FunctionType | ModuleType):
        return id(item), ()
    if _buffers.is_buffer(cls) and _buffers.fits(item):
        return _of_buffer(item, most), ()
    if _bases.base_of(cls):
        return cls, (_bases.body_of(item), state_of(item))
    if has_plain_state(cls) and not recipes.hooks_of(cls):
        return cls, (state_of(item),)
    try:
        recipe = recipes.reduce(item)
    except TypeError:
        return id(item), ()
    return (recipe, ()) if isinstance(recipe, str) else (cls, recipe)


def _open_view_or_not(item: Any, most: float) -> tuple[object, Any]:
    """What each process makes for itself, such as a lock, counts only by its class."""
    cls = item.__class__
    if isinstance(item, _core.WeakrefView | weakref.ref):
        return weakref.ref, ()
    if (hooks := recipes.hooks_of(cls)) and hooks.has_state:
        return cls, ()
    mark, held = _open(copy.copy(item) if isinstance(item, _core.View) else item, most)
    return cls if mark == id(item) else mark, held


def _picture(value: object, most: float, open_one: Callable[[Any, float], Any]) -> list[Any]:
    marks: list[Any] = []
    pending: list[Any] = [value]
    places: dict[int, int] = {}
    for item in pending:
        cls = type(item)
        if cls in SCALARS:
            marks.append((cls, item) if item == item else "NaN")
        elif id(item) in places:
            marks.append(places[id(item)])
        else:
            if cls not in (tuple, frozenset):
                places[id(item)] = len(places)
            mark, held = open_one(item, most)
            marks.append(mark)
            room = None if most == math.inf else max(0, int(most) - len(pending))
            pending += itertools.islice(held, room)
    return marks


def picture(value: object, most: float = math.inf) -> list[Any]:
    """Equal for objects of the same classes and contents. It covers the first `most` items."""
    return _picture(value, most, _open)


def picture_without(value: object, is_skipped: Callable[[Any], object]) -> list[Any]:
    """Those objects count only by their class."""

    def open_one(item: Any, most: float) -> tuple[object, Any]:
        return (type(item), ()) if is_skipped(item) else _open(item, most)

    return _picture(value, math.inf, open_one)


def are_alike(left: Any, right: Any) -> bool:
    """The same, where a view counts as what it holds."""
    if left is right or left.__class__ is not right.__class__:
        return left is right
    first, second = (_picture(side, math.inf, _open_view_or_not) for side in (left, right))
    return first == second
