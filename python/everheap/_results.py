"""Puts views in place of the originals in a method's result.

Tuples are made again. A container or an instance is changed in place, but only if the result alone
holds it, as its count of references tells.
"""

from collections.abc import Callable
from types import CellType, CoroutineType, FunctionType, GeneratorType, MethodType
from typing import Any

from everheap import _core, _internals
from everheap._classes import has_plain_state
from everheap._contents import contents, is_container, refill
from everheap._values import frozen_base

_DEPTH_MAX = 100
_CARRIERS = {tuple, CellType, CoroutineType, FunctionType, GeneratorType, MethodType}
_CARRIED_DEPTH_MAX = 5
_CARRIED_MAX = 256


def put_views_in(box: list[Any], tie_of: Callable[[object], Any]) -> None:
    """`box` is the only holder of the result."""
    _Replacer(tie_of).change(box, 0)


def _unshared(items: list[Any]) -> list[bool]:
    """Which have no references but those of their container and of this list."""
    return [count == 1 for count in _internals.other_references_to_items(items)]


class _Replacer:
    def __init__(self, tie_of: Callable[[object], Any]) -> None:
        self.tie_of = tie_of
        self.tuples: dict[int, tuple[Any, Any]] = {}

    def replace_all(self, items: list[Any], own: bool, depth: int) -> list[Any]:
        """Gives `items` itself if there is nothing to replace."""
        pairs = zip(items, _unshared(items), strict=True)
        replaced = [self.replace(item, own and alone, depth + 1) for item, alone in pairs]
        return items if _core.common_start(items, replaced) == len(items) else replaced

    def change(self, plain: Any, depth: int) -> None:
        held = contents(plain)
        keys = list(held) if type(held) is dict else None
        items = held if keys is None else list(held.values())
        del held
        new_keys = keys and self.replace_all(keys, False, depth)
        new_items = self.replace_all(items, True, depth)
        if new_keys is not keys or new_items is not items:
            refill(plain, dict(zip(new_keys, new_items, strict=True)) if new_keys else new_items)

    def replace(self, value: Any, own: bool, depth: int) -> Any:
        cls = type(value)
        if cls in (str, int, float) or depth > _DEPTH_MAX:
            return value
        if tie := self.tie_of(value):
            return tie.view
        if base := frozen_base(value):
            if id(value) not in self.tuples:
                items = list(base.__iter__(value))
                new = self.replace_all(items, own, depth)
                self.tuples[id(value)] = value, value if new is items else base.__new__(cls, new)
            return self.tuples[id(value)][1]
        if own and (is_container(value) or has_plain_state(cls)):
            self.change(value, depth)
        elif own or cls in _CARRIERS:
            self.note_carried(value)
        return value

    def note_carried(self, carrier: object) -> None:
        """A closure or an iterator takes originals with it, and views cannot be put in there."""
        level = [carrier]
        for _ in range(_CARRIED_DEPTH_MAX):
            inside = _internals.held_by(*level)[:_CARRIED_MAX]
            for tie in filter(None, map(self.tie_of, inside)):
                tie.lent = True
            level = [item for item in inside if type(item) in _CARRIERS]
