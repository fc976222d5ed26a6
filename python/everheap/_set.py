"""The view of a set."""

import operator
from collections.abc import Callable, Iterable, MutableSet
from collections.abc import Set as AbstractSet
from typing import Any, Self, TypeVar

from everheap import _core
from everheap._mirror import Mirror
from everheap._view import KEYS, is_augmented_assignment, shown

T = TypeVar("T")


def _members(values: Iterable[T]) -> set[T]:
    """A plain set of the values; those of a view as of one instant."""
    return set(values._snapshot(KEYS) if isinstance(values, _core.TableView) else values)


def _is_set(other: object) -> bool:
    return isinstance(other, set | frozenset)


class Set(_core.SetView[T], Mirror, MutableSet[T]):
    """A live view of a stored set. What would make a new set makes a plain one."""

    __slots__ = ()
    __module__ = "everheap"
    _plain = set

    def add(self, member: T, /) -> None:
        """Add a member."""
        self._put_all([member])

    def discard(self, member: T, /) -> None:
        """Remove a member if it is there."""
        self._discard(member)

    def remove(self, member: T, /) -> None:
        """Remove a member, or raise KeyError."""
        if not self._discard(member):
            raise KeyError(member)

    def pop(self) -> T:
        """Remove and return the newest member."""
        entry = self._pop_end(True)
        if entry is None:
            raise KeyError("pop from an empty set")
        return entry[0]

    def copy(self) -> set[T]:
        """A plain, shallow copy."""
        return _members(self)

    def union(self, *others: Iterable[Any]) -> set[Any]:
        """What is in this or any of the others."""
        return self.copy().union(*map(_members, others))

    def intersection(self, *others: Iterable[Any]) -> set[T]:
        """What is in this and all of the others."""
        if not others:
            return self.copy()
        common = set.intersection(*map(_members, others))
        with _core.reading(self):
            if len(common) < len(self):
                return {member for member in common if member in self}
            return {member for member in self if member in common}

    def difference(self, *others: Iterable[Any]) -> set[T]:
        """What is in this and none of the others."""
        return self.copy().difference(*map(_members, others))

    def symmetric_difference(self, other: Iterable[Any], /) -> set[Any]:
        """What is in exactly one of the two."""
        return self.copy() ^ _members(other)

    def isdisjoint(self, other: Iterable[Any], /) -> bool:
        """Whether the two have nothing in common."""
        return not self.intersection(other)

    def issubset(self, other: Iterable[Any], /) -> bool:
        """Whether every member is in `other`."""
        members = _members(other)
        with _core.reading(self):
            return len(self) <= len(members) and members.issuperset(self)

    def issuperset(self, other: Iterable[Any], /) -> bool:
        """Whether everything in `other` is a member."""
        members = _members(other)
        with _core.reading(self):
            return all(member in self for member in members)

    def update(self, *others: Iterable[T]) -> None:
        """Add what is in the others: all of it or none."""
        self._put_all(list(set[T]().union(*map(_members, others))))

    def intersection_update(self, *others: Iterable[Any]) -> None:
        """Keep only what is in all of the others."""
        sets = [_members(other) for other in others]
        with _core.writing(self):
            kept = [member for member in self if all(member in other for other in sets)]
            if len(kept) < len(self):
                self.clear()
                self._put_all(kept)

    def difference_update(self, *others: Iterable[Any]) -> None:
        """Remove what is in any of the others."""
        unwanted = set[Any]().union(*map(_members, others))
        with _core.writing(self):
            for member in unwanted:
                self._discard(member)

    def symmetric_difference_update(self, other: Iterable[T], /) -> None:
        """Keep what is in exactly one of the two."""
        members = _members(other)
        with _core.writing(self):
            common = {member for member in members if member in self}
            self._put_all(list(members - common))
            self.difference_update(common)

    def __or__(self, other: AbstractSet[Any]) -> set[Any]:
        return self.union(other) if _is_set(other) else NotImplemented

    def __and__(self, other: AbstractSet[Any]) -> set[T]:
        return self.intersection(other) if _is_set(other) else NotImplemented

    def __sub__(self, other: AbstractSet[Any]) -> set[T]:
        return self.difference(other) if _is_set(other) else NotImplemented

    def __xor__(self, other: AbstractSet[Any]) -> set[Any]:
        return self.symmetric_difference(other) if _is_set(other) else NotImplemented

    def _reflected(self, operation: Callable[[Any, Any], Any], other: Any) -> Any:
        return operation(other, self.copy()) if _is_set(other) else NotImplemented

    def __ror__(self, other: object) -> Any:
        return self._reflected(operator.ior if is_augmented_assignment() else operator.or_, other)

    def __rand__(self, other: object) -> Any:
        return self._reflected(operator.iand if is_augmented_assignment() else operator.and_, other)

    def __rsub__(self, other: object) -> Any:
        return self._reflected(operator.isub if is_augmented_assignment() else operator.sub, other)

    def __rxor__(self, other: object) -> Any:
        return self._reflected(operator.ixor if is_augmented_assignment() else operator.xor, other)

    def _in_place(self, change: Callable[[Any], None], other: AbstractSet[Any]) -> Any:
        # Declining a dict's keys would have them make a new, plain set, and lose the change.
        if not isinstance(other, AbstractSet):
            return NotImplemented
        change(other)
        return self

    def __ior__(self, other: AbstractSet[Any]) -> Self:
        return self._in_place(self.update, other)  # type: ignore[no-any-return]

    def __iand__(self, other: AbstractSet[Any]) -> Self:
        return self._in_place(self.intersection_update, other)  # type: ignore[no-any-return]

    def __isub__(self, other: AbstractSet[Any]) -> Self:
        return self._in_place(self.difference_update, other)  # type: ignore[no-any-return]

    def __ixor__(self, other: AbstractSet[Any]) -> Self:
        return self._in_place(self.symmetric_difference_update, other)  # type: ignore[no-any-return]

    def _compare(self, operation: Callable[[Any, Any], bool], other: Any) -> Any:
        if not _is_set(other):
            return NotImplemented
        with _core.reading(self):
            if not operation(len(self), len(other)):
                return False
            return self.issubset(other) if len(self) <= len(other) else self.issuperset(other)

    def __eq__(self, other: object) -> Any:
        return self._compare(operator.eq, other)

    def __lt__(self, other: AbstractSet[Any]) -> Any:
        return self._compare(operator.lt, other)

    def __le__(self, other: AbstractSet[Any]) -> Any:
        return self._compare(operator.le, other)

    def __gt__(self, other: AbstractSet[Any]) -> Any:
        return self._compare(operator.gt, other)

    def __ge__(self, other: AbstractSet[Any]) -> Any:
        return self._compare(operator.ge, other)

    @shown("set(...)")
    def __repr__(self) -> str:
        members = repr(self._snapshot(KEYS))[1:-1]
        return f"{{{members}}}" if members else "set()"
