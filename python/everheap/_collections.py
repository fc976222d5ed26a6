"""Views of the containers in `collections`.

Each is stored as an instance whose attribute "items" is a dict or a list. The extension applies a
view's primitives to that.
"""

import collections
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn, Self, SupportsIndex, TypeVar

from everheap import _core, _registry, _trust
from everheap._dict import Dict
from everheap._list import SequenceView, listed
from everheap._view import ITEMS, KEYS, MISSING, VALUES, shallow, shown

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")


class Wrapper(_core.View):
    """A view of a container that is stored as an instance."""

    __slots__ = ()
    _plain: type[Any]

    @classmethod
    def _state(cls, plain: Any) -> dict[str, Any]:
        """The attributes to store for a plain container."""
        return {"items": dict(plain.items())}

    def _blank(self) -> Any:
        """A plain container like this one, but empty."""
        return self._plain()


class _DictWrapper(Wrapper, Dict[K, V]):
    __slots__ = ()

    def copy(self) -> Any:
        """A plain, shallow copy: the containers in it are still views."""
        with _core.reading(self):
            plain = self._blank()
            for key, value in self._snapshot(ITEMS):
                plain[key] = value
            return plain


class OrderedDict(_DictWrapper[K, V]):
    """A live view of a stored collections.OrderedDict."""

    __slots__ = ()
    _plain = collections.OrderedDict

    def move_to_end(self, key: K, last: bool = True) -> None:
        """Move a key to the end, or to the front, which takes time in proportion to the length."""
        self._move(key, last)

    def pop(self, key: K, default: Any = MISSING) -> Any:
        """Remove a key and return its value, or else return `default` or raise KeyError."""
        return super().pop(key, default)

    def setdefault(self, key: K, default: Any = None) -> Any:
        """Store `default` if the key is missing, and return the stored value."""
        return super().setdefault(key, default)

    def popitem(self, last: bool = True) -> tuple[K, V]:
        """Remove and return the last (key, value) pair, or the first."""
        item = self._pop_end(bool(last))
        if item is None:
            raise KeyError("dictionary is empty")
        return item

    @classmethod
    def fromkeys(cls, keys: Iterable[K], value: Any = None) -> dict[K, Any]:
        """A plain OrderedDict."""
        return collections.OrderedDict.fromkeys(keys, value)

    def __eq__(self, other: object) -> bool:
        with _core.reading(self):
            same = super().__eq__(other)
            if same is True and isinstance(other, collections.OrderedDict):
                return self._snapshot(KEYS) == list(other)
            return same

    @shown("...")
    def __repr__(self) -> str:
        return repr(self.copy())


def _stored_factory(factory: Any) -> Any:
    """The name of a class or a function made with def. Anything else is stored as any value is."""
    if isinstance(factory, _MissingFactory):
        return factory.name
    return _registry.enter(factory) if _registry.is_named(factory) else factory


class _MissingFactory:
    """Stands for a default_factory that this process has not registered."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self) -> NoReturn:
        name = _registry.unmarked(self.name)
        raise TypeError(
            f"give the default_factory {name} to everheap.register, with name={name!r}; or "
            f"{_trust.advice([name])}"
        )

    def __repr__(self) -> str:
        return f"<unregistered {self.name}>"


class DefaultDict(_DictWrapper[K, V]):
    """A live view of a stored collections.defaultdict."""

    __slots__ = ()
    _plain = collections.defaultdict

    @classmethod
    def _state(cls, plain: Any) -> dict[str, Any]:
        return super()._state(plain) | {"default_factory": _stored_factory(plain.default_factory)}

    def _blank(self) -> Any:
        return collections.defaultdict(self.default_factory)

    @property
    def default_factory(self) -> Callable[[], V] | None:
        """What makes the value for a missing key."""
        name = _core.get_attribute(self, "default_factory", None)
        if type(name) is not str:
            return name  # type: ignore[no-any-return]
        return _registry.find(name) or _MissingFactory(name)

    @default_factory.setter
    def default_factory(self, factory: Callable[[], V] | None) -> None:
        _core.set_attribute(self, "default_factory", _stored_factory(factory))

    def __missing__(self, key: K) -> V:
        factory = self.default_factory
        if factory is None:
            raise KeyError(key)
        value: V = self.setdefault(key, factory())
        return value


def _counted(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "Counter[Any]", other: Any) -> Any:
        if not isinstance(other, collections.Counter):
            return NotImplemented
        with _core.reading(self):
            return operation(self.copy(), other.copy())

    return method


def _counted_in_place(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "Counter[Any]", other: Any) -> Any:
        with _core.writing(self):
            before = self.copy()
            after = operation(before.copy(), collections.Counter(dict(other.items())))
            self._put_all({key: n for key, n in after.items() if before.get(key) != n})
            for key in before.keys() - after.keys():
                self._discard(key)
        return self

    return method


class Counter(_DictWrapper[K, int]):
    """A live view of a stored collections.Counter."""

    __slots__ = ()
    _plain = collections.Counter

    def __missing__(self, key: K) -> int:
        return 0

    def __delitem__(self, key: K) -> None:
        self._discard(key)

    def total(self) -> int:
        """The sum of the counts."""
        return sum(self._snapshot(VALUES))

    def most_common(self, n: int | None = None) -> list[tuple[K, int]]:
        """The `n` commonest elements, or all, with their counts."""
        return collections.Counter(shallow(self)).most_common(n)

    def elements(self) -> Iterator[K]:
        """Each element, as many times as its count."""
        return collections.Counter(shallow(self)).elements()

    def update(self, iterable: Any = None, /, **counts: int) -> None:
        """Add counts, or count elements."""
        self._add(collections.Counter(shallow(iterable), **counts), 1)

    def subtract(self, iterable: Any = None, /, **counts: int) -> None:
        """Take counts away, to zero and below."""
        self._add(collections.Counter(shallow(iterable), **counts), -1)

    def _add(self, counts: collections.Counter[Any], sign: int) -> None:
        with _core.writing(self):
            self._put_all({key: self[key] + sign * count for key, count in counts.items()})

    @classmethod
    def fromkeys(cls, keys: Iterable[K], value: Any = None, /) -> NoReturn:
        """Undefined, as for a Counter."""
        raise NotImplementedError("Counter.fromkeys() is undefined; use Counter(iterable)")

    def __eq__(self, other: object) -> bool:
        if isinstance(other, collections.Counter):
            return bool(self.copy() == other.copy())
        return super().__eq__(other)

    def __or__(self, other: Any) -> Any:
        return self.copy() | (other.copy() if isinstance(other, Dict) else other)

    def __pos__(self) -> Any:
        return +self.copy()

    def __neg__(self) -> Any:
        return -self.copy()

    __add__ = _counted(operator.add)
    __sub__ = _counted(operator.sub)
    __and__ = _counted(operator.and_)
    __lt__ = _counted(operator.lt)
    __le__ = _counted(operator.le)
    __gt__ = _counted(operator.gt)
    __ge__ = _counted(operator.ge)
    __iadd__ = _counted_in_place(operator.iadd)
    __isub__ = _counted_in_place(operator.isub)
    __iand__ = _counted_in_place(operator.iand)
    __ior__ = _counted_in_place(operator.ior)


class Deque(Wrapper, SequenceView[T]):
    """A live view of a stored collections.deque."""

    __slots__ = ()
    _plain = collections.deque

    @classmethod
    def _state(cls, plain: Any) -> dict[str, Any]:
        return {"items": list(plain), "maxlen": plain.maxlen}

    def _blank(self) -> Any:
        return collections.deque(maxlen=self.maxlen)

    @property
    def maxlen(self) -> int | None:
        """The most items that it keeps, or None."""
        limit: int | None = _core.get_attribute(self, "maxlen", None)
        return limit

    def copy(self) -> collections.deque[T]:
        """A plain, shallow copy: the containers in it are still views."""
        return collections.deque(self._snapshot(VALUES), self.maxlen)

    def _trim(self, *, left: bool) -> None:
        limit = self.maxlen
        if limit is not None and len(self) > limit:
            self._replace(0 if left else limit, len(self) - limit, 1, [])

    def append(self, value: T, /) -> None:
        """Add an item on the right."""
        with _core.writing(self):
            super().append(value)
            self._trim(left=True)

    def appendleft(self, value: T, /) -> None:
        """Add an item on the left."""
        self.extendleft([value])

    def extend(self, values: Iterable[T], /) -> None:
        """Add items on the right: all of them or none."""
        values = listed(values)
        with _core.writing(self):
            super().extend(values)
            self._trim(left=True)

    def extendleft(self, values: Iterable[T], /) -> None:
        """Add items on the left, each before the last: all of them or none."""
        values = listed(values)[::-1]
        with _core.writing(self):
            self._replace(0, 0, 1, values)
            self._trim(left=False)

    def insert(self, index: SupportsIndex, value: T, /) -> None:
        """Insert an item before `index`."""
        index = operator.index(index)
        with _core.writing(self):
            if len(self) == self.maxlen:
                raise IndexError("deque already at its maximum size")
            super().insert(index, value)

    def _take_end(self, index: int) -> T:
        try:
            return self._take(index)
        except IndexError:
            raise IndexError("pop from an empty deque") from None

    def pop(self) -> T:  # type: ignore[override]
        """Remove and return the rightmost item."""
        return self._take_end(-1)

    def popleft(self) -> T:
        """Remove and return the leftmost item."""
        return self._take_end(0)

    def rotate(self, n: SupportsIndex = 1, /) -> None:
        """Rotate `n` steps to the right."""
        n = operator.index(n)
        with _core.writing(self):
            length = len(self)
            right = n % length if length else 0
            if right > length // 2:
                self._rearrange(length, 0, list(range(length - right)))
                self._replace(0, length - right, 1, [])
            elif right:
                self._rearrange(0, 0, list(range(length - right, length)))
                self._replace(length, right, 1, [])

    def __imul__(self, times: SupportsIndex) -> Self:
        with _core.writing(self):
            indices = collections.deque(range(len(self)), self.maxlen) * operator.index(times)
            self._rearrange(0, len(self), list(indices))
        return self


WRAPPERS: dict[str, type[Wrapper]] = {
    _registry.natural_name(wrapper._plain): wrapper
    for wrapper in (OrderedDict, DefaultDict, Counter, Deque)
}
