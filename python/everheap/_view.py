"""What all views have in common: copying, pickling, showing and comparing."""

import functools
import operator
import reprlib
from collections.abc import Callable, Iterator
from typing import Any, SupportsIndex, TypeVar

from everheap import _core, _internals
from everheap._errors import ClosedError, StaleError

# The parts of a container's entries, as the extension numbers them.
KEYS, VALUES, ITEMS = range(3)

MISSING: Any = object()

V = TypeVar("V", bound=_core.View)
Pairs = Iterator[tuple[Any, Any]]


def reduce_to(plain: object) -> tuple[Any, ...]:
    """Pickle as `plain`, in a way that loads where Everheap is not installed."""
    return operator.getitem, ([plain], 0)


class View(_core.View):
    """A live view of a stored object. Deep copies and pickles of it are plain objects."""

    __slots__ = ()

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        memos = memo.setdefault(View, {})
        scopes = _core.running_scopes()
        if not scopes:
            return _core.detach(self, memos)
        # A method's original and its stored copy are one object, and so have one deep copy.
        places = [place for scope in scopes for place in scope.places(_core.store_of(self))]
        with _core.reading(self):
            copies = _core.detached_so_far(self, memos)
            copies.update((offset, memo[plain]) for plain, offset in places if plain in memo)
            result = _core.detach(self, memos)
        memo.update((plain, copies[offset]) for plain, offset in places if offset in copies)
        return result

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return reduce_to(_core.detach(self, {}))


def shown(in_cycle: str) -> Callable[[Callable[[V], str]], Callable[[V], str]]:
    """Make a __repr__ see one snapshot, stop at cycles, and answer for a view that is dead."""

    def decorate(show: Callable[[V], str]) -> Callable[[V], str]:
        @reprlib.recursive_repr(in_cycle)
        @functools.wraps(show)
        def guarded(view: V) -> str:
            try:
                with _core.reading(view):
                    return show(view)
            except StaleError:
                return f"<stale view of a {type(view).__name__}>"
            except ClosedError:
                return f"<view of a {type(view).__name__} in a closed store>"

        return guarded

    return decorate


def is_augmented_assignment() -> bool:
    """Whether the calling reflected operator was reached by `plain += view` or the like.

    Python asks the view before it tries a list's own +=, and after a set's own |= has declined.
    Returning a new object would rebind the name, and hide the change from every other name for
    the plain object. The instruction being run is the only thing that tells the two uses apart.
    """
    frame = _internals.frame_at(1).f_back
    return frame is not None and _internals.is_assigning_in_place(frame)


def shallow(mapping: Any) -> Any:
    """A view's items as of one instant. Anything else is returned as it is."""
    if isinstance(mapping, _core.DictView):
        return dict(mapping._snapshot(ITEMS))
    passes_for_dict = isinstance(mapping, dict) and not issubclass(type(mapping), dict)
    return dict(mapping.items()) if passes_for_dict else mapping


def sequence_pairs(left: Any, right: Any) -> Pairs | None:
    """The items that must be equal for two sequences to be, or None if they cannot be."""
    if len(left) != len(right):
        return None
    left, right = (
        side._snapshot(VALUES) if isinstance(side, _core.ListView) else side
        for side in (left, right)
    )
    return zip(left, right, strict=False)


def mapping_pairs(left: Any, right: Any) -> Pairs | None:
    """The same for two dicts."""
    if len(left) != len(right):
        return None
    left, right = shallow(left), shallow(right)
    return ((value, dict.get(right, key, MISSING)) for key, value in left.items())


# The types that equal() opens up itself. The modules of List and Dict add theirs.
PAIRINGS: dict[type, tuple[type, Callable[[Any, Any], Pairs | None]]] = {
    list: (list, sequence_pairs),
    tuple: (tuple, sequence_pairs),
    dict: (dict, mapping_pairs),
}


def equal(view: _core.View, other: object, pairing: Callable[[Any, Any], Pairs | None]) -> bool:
    """Python's ==, in one snapshot and without recursion. Cycles that match are equal."""
    with _core.reading(view):
        if isinstance(other, _core.View) and _core.surely_equal(view, other):
            return True
        pairs = pairing(view, other)
        return pairs is not None and _all_equal(pairs)


def _all_equal(pairs: Pairs) -> bool:
    stack = [pairs]
    opened: dict[tuple[int, int], object] = {}
    while stack:
        for left, right in stack[-1]:
            if left is right:
                continue
            if right is MISSING:
                return False
            pairing = PAIRINGS.get(type(left))
            if pairing is None or pairing != PAIRINGS.get(type(right)):
                if left == right:
                    continue
                return False
            if (id(left), id(right)) not in opened:
                # Holding the two keeps their ids from being reused.
                opened[id(left), id(right)] = left, right
                inner = pairing[1](left, right)
                if inner is None:
                    return False
                stack.append(inner)
                break
        else:
            stack.pop()
    return True
