"""The view of a list, and the part of it that a deque shares."""

import operator
import sys
from collections.abc import Callable, Iterable, Iterator, MutableSequence
from typing import Any, Self, SupportsIndex, TypeVar

from everheap import _core
from everheap._mirror import Mirror
from everheap._view import (
    PAIRINGS,
    VALUES,
    equal,
    is_augmented_assignment,
    sequence_pairs,
    shown,
)

T = TypeVar("T")


def listed(values: Iterable[T]) -> list[T]:
    """A new list of the values; those of a view as of one instant."""
    if isinstance(values, _core.ListView):
        return values._snapshot(VALUES)
    # list() would trust a length hint, however large.
    return [value for value in values]  # noqa: C416


class SequenceView(_core.ListView[T], Mirror, MutableSequence[T]):
    """What lists and deques do alike."""

    __slots__ = ()

    def insert(self, index: SupportsIndex, value: T, /) -> None:
        """Insert an item before `index`."""
        with _core.writing(self):
            start = slice(operator.index(index), None).indices(len(self))[0]
            self._replace(start, 0, 1, [value])

    def extend(self, values: Iterable[T], /) -> None:
        """Add items at the end: all of them or none."""
        values = listed(values)
        with _core.writing(self):
            self._replace(len(self), 0, 1, values)

    def index(
        self, value: Any, start: SupportsIndex = 0, stop: SupportsIndex = sys.maxsize, /
    ) -> int:
        """The position of the first item that equals `value`."""
        bounds = slice(operator.index(start), operator.index(stop))
        if bounds.start >= 0 and bounds.stop >= 0:
            index = self._find(value, *bounds.indices(sys.maxsize)[:2])
        else:
            with _core.reading(self):
                index = self._find(value, *bounds.indices(len(self))[:2])
        if index < 0:
            raise ValueError(f"{value!r} is not in {self._plain.__name__}")
        return index

    def count(self, value: Any, /) -> int:
        """How many items equal `value`."""
        return self._snapshot(VALUES).count(value)

    def remove(self, value: Any, /) -> None:
        """Remove the first item that equals `value`."""
        with _core.writing(self):
            index = self._find(value, 0, sys.maxsize)
            if index < 0:
                name = self._plain.__name__
                raise ValueError(f"{name}.remove(x): x not in {name}")
            del self[index]

    def reverse(self) -> None:
        """Reverse the items in place."""
        with _core.writing(self):
            self._rearrange(0, len(self), list(reversed(range(len(self)))))

    def __reversed__(self) -> Iterator[T]:
        return self._iterate(VALUES, True)

    def __iadd__(self, values: Iterable[T]) -> Self:  # type: ignore[misc]
        self.extend(values)
        return self

    def __imul__(self, times: SupportsIndex) -> Self:
        times = operator.index(times)
        with _core.writing(self):
            self._rearrange(0, len(self), list(range(len(self))) * times)
        return self

    def _with_plain(self, operation: Callable[[Any, Any], Any], other: Any) -> Any:
        if not isinstance(other, self._plain):
            return NotImplemented
        with _core.reading(self):
            return operation(
                self.copy(), other.copy() if isinstance(other, SequenceView) else other
            )

    def __add__(self, other: Any) -> Any:
        return self._with_plain(operator.add, other)

    def __radd__(self, other: Any) -> Any:
        if is_augmented_assignment():
            return NotImplemented
        return self._with_plain(lambda mine, theirs: theirs + mine, other)

    def __mul__(self, times: SupportsIndex) -> Any:
        return self.copy() * times if hasattr(times, "__index__") else NotImplemented

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return (
            equal(self, other, sequence_pairs) if isinstance(other, self._plain) else NotImplemented
        )

    def __lt__(self, other: Any) -> Any:
        return self._with_plain(operator.lt, other)

    def __le__(self, other: Any) -> Any:
        return self._with_plain(operator.le, other)

    def __gt__(self, other: Any) -> Any:
        return self._with_plain(operator.gt, other)

    def __ge__(self, other: Any) -> Any:
        return self._with_plain(operator.ge, other)

    @shown("[...]")
    def __repr__(self) -> str:
        return repr(self.copy())


class List(SequenceView[T]):
    """A live view of a stored list. What would make a new list, as a slice does, is plain."""

    __slots__ = ()
    __module__ = "everheap"
    _plain = list

    def copy(self) -> list[T]:
        """A plain, shallow copy: the containers in it are still views."""
        return self[:]

    def pop(self, index: SupportsIndex = -1, /) -> T:
        """Remove and return an item. At either end, this does not move the others."""
        return self._take(index)

    def sort(self, *, key: Callable[[T], Any] | None = None, reverse: bool = False) -> None:
        """Sort in place, stably. If a comparison fails, nothing has moved."""
        with _core.writing(self):
            keys: list[Any] = self[:] if key is None else [key(item) for item in self[:]]
            order = sorted(range(len(keys)), key=keys.__getitem__, reverse=reverse)
            if len(self) != len(order):
                raise ValueError("list modified during sort")
            self._rearrange(0, len(order), order)

    def _set_slice(self, part: slice, values: Iterable[T]) -> None:
        part.indices(0)  # A bad slice is reported before a bad value, as by a list.
        values = listed(values)
        with _core.writing(self):
            places = range(len(self))[part]
            if places.step != 1 and len(values) != len(places):
                raise ValueError(
                    f"attempt to assign sequence of size {len(values)} "
                    f"to extended slice of size {len(places)}"
                )
            if places.step == 1 or places:
                step = places.step if len(places) > 1 else 1
                self._replace(places.start, len(places), step, values)

    def _delete_slice(self, part: slice) -> None:
        with _core.writing(self):
            places = range(len(self))[part]
            if places:
                low, high = sorted((places[0], places[-1]))
                span = range(low, high + 1)
                kept = [] if len(span) == len(places) else [i for i in span if i not in places]
                self._rearrange(low, len(span), kept)


PAIRINGS[List] = PAIRINGS[list]
