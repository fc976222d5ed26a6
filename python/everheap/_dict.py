"""The view of a dict."""

from collections.abc import (
    ItemsView,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    MappingView,
    MutableMapping,
    ValuesView,
)
from reprlib import recursive_repr
from types import MappingProxyType
from typing import Any, Self, TypeVar

from everheap import _core
from everheap._mirror import Mirror
from everheap._view import (
    ITEMS,
    KEYS,
    MISSING,
    PAIRINGS,
    VALUES,
    equal,
    mapping_pairs,
    shallow,
    shown,
)

K = TypeVar("K")
V = TypeVar("V")


class _Part(MappingView):
    """What keys(), values() and items() return."""

    __slots__ = ()
    _mapping: "Dict[Any, Any]"
    _part: int
    _name: str

    def __iter__(self) -> Iterator[Any]:
        return self._mapping._iterate(self._part, False)

    def __reversed__(self) -> Iterator[Any]:
        return self._mapping._iterate(self._part, True)

    @property
    def mapping(self) -> Mapping[Any, Any]:
        return MappingProxyType(self._mapping)

    @recursive_repr()
    def __repr__(self) -> str:
        return f"{self._name}({self._mapping._snapshot(self._part)!r})"


class _Keys(_Part, KeysView[K]):
    __slots__ = ()
    _part, _name = KEYS, "dict_keys"


class _Values(_Part, ValuesView[V]):
    __slots__ = ()
    _part, _name = VALUES, "dict_values"

    def __contains__(self, value: object) -> bool:
        with _core.reading(self._mapping):
            return value in iter(self)


class _Items(_Part, ItemsView[K, V]):
    __slots__ = ()
    _part, _name = ITEMS, "dict_items"

    def __contains__(self, item: object) -> bool:
        if not isinstance(item, tuple) or len(item) != 2:
            return False
        value = self._mapping.get(item[0], MISSING)
        return value is not MISSING and bool(value is item[1] or value == item[1])


class Dict(_core.DictView[K, V], Mirror, MutableMapping[K, V]):
    """A live view of a stored dict. What would make a new dict makes a plain one."""

    __slots__ = ()
    __module__ = "everheap"
    _plain: type[Any] = dict

    def keys(self) -> KeysView[K]:
        """The keys, as a live set-like view."""
        return _Keys(self)

    def values(self) -> ValuesView[V]:
        """The values, as a live view."""
        return _Values(self)

    def items(self) -> ItemsView[K, V]:
        """The (key, value) pairs, as a live set-like view."""
        return _Items(self)

    def pop(self, key: K, default: Any = MISSING, /) -> Any:
        """Remove a key and return its value, or else return `default` or raise KeyError."""
        with _core.writing(self):
            value = self.get(key, MISSING)
            if value is not MISSING:
                _core.note_popping(self, value)
                self._discard(key)
                return value
        if default is MISSING:
            raise KeyError(key)
        return default

    def popitem(self) -> tuple[K, V]:
        """Remove and return the newest (key, value) pair."""
        item = self._pop_end(True)
        if item is None:
            raise KeyError("popitem(): dictionary is empty")
        return item

    def setdefault(self, key: K, default: Any = None, /) -> Any:
        """Store `default` if the key is missing, and return the stored value."""
        value = self.get(key, MISSING)
        if value is not MISSING:
            return value
        with _core.writing(self):
            if key in self:
                return self[key]
            self[key] = default
            del default  # or a method would be given that, as an original that it still holds
            # It is the last entry, and may be under a key that no lookup finds, such as NaN.
            return next(self._iterate(VALUES, True))

    def update(self, other: Any = (), /, **values: V) -> None:
        """Store the items of a mapping, of pairs and of keywords: all of them or none."""
        self._put_all(dict(shallow(other), **values))

    def copy(self) -> dict[K, V]:
        """A plain, shallow copy: the containers in it are still views."""
        return dict(self._snapshot(ITEMS))

    @classmethod
    def fromkeys(cls, keys: Iterable[K], value: Any = None, /) -> dict[K, Any]:
        """A plain dict, as from dict.fromkeys."""
        return dict.fromkeys(keys, value)

    def __reversed__(self) -> Iterator[K]:
        return self._iterate(KEYS, True)

    def __or__(self, other: Mapping[K, V]) -> dict[K, V]:
        if not isinstance(other, dict):
            return NotImplemented
        return self.copy() | dict(shallow(other))

    def __ror__(self, other: Mapping[K, V]) -> dict[K, V]:
        return other | self.copy() if isinstance(other, dict) else NotImplemented

    def __ior__(self, other: Mapping[K, V] | Iterable[tuple[K, V]]) -> Self:
        self.update(other)
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, dict):
            return NotImplemented
        return equal(self, other, mapping_pairs)

    @shown("{...}")
    def __repr__(self) -> str:
        return repr(self.copy())


PAIRINGS[Dict] = PAIRINGS[dict]
