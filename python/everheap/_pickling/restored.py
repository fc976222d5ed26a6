"""The attributes that a view has in this process alone: those that its class's hooks leave out.

The hooks run once for each stored instance, when it is first used, and what they make is kept until
the store closes. Each assignment asks them again, on a plain twin, whether it is to be stored.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from everheap import _core, _ties
from everheap._bases import STATE
from everheap._classes import plain_instance, state_of
from everheap._errors import Error, LostChangeWarning, ReadOnlyError, Site, warn
from everheap._filing import Handle
from everheap._keepers import Keeper
from everheap._pickling import state
from everheap._plain_data import MAPPINGS, SCALARS, is_plain_itself
from everheap._view import MISSING

_PRUNE_AT_LEAST = 10_000

_stored = Keeper()
# By thread and view: the attributes that hooks which are running have set so far.
_restoring: dict[tuple[int, int], dict[str, Any]] = {}


class Own:
    """One instance's."""

    __slots__ = ("has_rest", "lent", "source", "values")

    def __init__(self, source: Handle, has_rest: bool) -> None:
        self.source = source  # of the attribute that the hooks were run with
        self.has_rest = has_rest  # whether the state is more than the stored attributes
        # Each with the stored attribute that it hides, or MISSING. It goes if that changes.
        self.values: dict[str, tuple[Any, Any]] = {}
        # Since a mutable one was handed out, which the state may be made from: that state.
        self.lent: tuple[dict[str, Any], Site] | None = None


class Table(dict[Handle, Own]):
    """One store's."""

    prune_at = _PRUNE_AT_LEAST

    def prune(self, store: _core.Store) -> None:
        """Hooks that left nothing behind may run again."""
        if len(self) >= self.prune_at:
            for handle, own in list(self.items()):
                if not own.values or not _core.exists(store, handle):
                    self.pop(handle, None)
            self.prune_at = max(_PRUNE_AT_LEAST, 2 * len(self))


def _same(left: Any, right: Any) -> bool:
    if left is right or type(left) is not type(right) or isinstance(left, _core.View):
        return left is right
    if type(left) in MAPPINGS:
        return _same(list(left.items()), list(right.items()))
    if type(left) in (list, tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    try:
        return bool(left == right) or (type(left) is float and left != left and right != right)
    except Exception:  # as arrays do
        return bool(hasattr(left, "tobytes") and left.tobytes() == right.tobytes())


# ---- Running the hooks


def _source(view: Any) -> Any:
    return _ties.as_view(_core.get_attribute(view, STATE, None))


def _detached(view: Any, rest: Any, kept: dict[str, Any]) -> Any:
    """A copy of what is stored for the hooks alone, with views of what the attributes share."""
    memos: dict[Any, Any] = {}
    views = (value for value in (view, *kept.values()) if isinstance(value, _core.View))
    _core.detached_so_far(rest, memos).update((_core.handle_of(v)[0], v) for v in views)
    return _core.detach(rest, memos)


def _run_on_view(view: Any, rest: dict[str, Any], kept: dict[str, Any]) -> dict[str, Any]:
    """So that what they make, such as a bound method or a child's parent, leads to the view."""
    key = threading.get_ident(), id(view)
    made = _restoring[key] = {}
    try:
        with _core.store_of(view).read():  # type: ignore[attr-defined]
            state.run_hooks(view, rest, kept)
        return made
    finally:
        del _restoring[key]


def _run_hooks(view: Any, rest: dict[str, Any], kept: dict[str, Any]) -> dict[str, Any]:
    if not type(view).__everheap_form__.base:
        # Some change their state as they go, or need a real instance.
        with contextlib.suppress(AttributeError, ReadOnlyError, TypeError):
            made = _run_on_view(view, rest, kept)
            if rest.get("converted") and made.keys() - kept.keys():
                made = _run_on_view(view, state.up_to_date(plain_instance(view, made | kept)), kept)
            return made
    return state_of(_core.detach(view, {}))


def _restore(view: Any, source: Any, old: Own | None) -> Own:
    kept = _stored.all(view)
    rest = _detached(view, source, kept)
    own = Own(_core.handle_of(source), rest != {"besides": {}} if "besides" in rest else True)
    for name, value in _run_hooks(view, rest, kept).items():
        under = kept.get(name, MISSING)
        if under is MISSING or not (state.prevails(under, rest) or _same(under, value)):
            own.values[name] = value, under
    # Another process has changed the state. A lock or a connection is no part of that.
    for name, pair in old.values.items() if old else ():
        if name not in kept and (name not in own.values or not is_plain_itself(pair[0])):
            own.values[name] = pair
    return own


def _own_of(view: Any) -> Own:
    store: Any = _core.store_of(view)
    table: Table = store._restored
    handle = _core.handle_of(view)
    own = table.get(handle)
    if own is not None and own.source == _core.handle_of(_source(view)):
        return own
    with _core.reading(view):
        new = _restore(view, _source(view), own)
        table.prune(store)
    if table.get(handle) is own:  # or else another thread was first
        table[handle] = new
    return table.get(handle, new)


# ---- Changes


def _attributes(view: Any, own: Own) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that are stored, and all."""
    stored = _stored.all(view)
    current = {
        name: value
        for name, (value, under) in list(own.values.items())
        if _same(stored.get(name, MISSING), under)
    }
    return stored, stored | current


def _split(view: Any, attributes: dict[str, Any]) -> state.Split | None:
    """None if the hooks fail, as they may in the middle of a method."""
    with contextlib.suppress(TypeError):
        return state.split(plain_instance(view, attributes))
    return None


def _rest_now(view: Any, own: Own) -> dict[str, Any] | None:
    now = _split(view, _attributes(view, own)[1])
    return now and now.rest


def _store_rest(view: Any, own: Own) -> None:
    if (rest := _rest_now(view, own)) is not None:
        _stored.put(view, STATE, rest)
        own.source, own.lent = _core.handle_of(_source(view)), None
        own.has_rest = bool(rest.get("besides", True)) or "args" in rest


def _change(view: Any, name: str, value: Any, locked: bool = False) -> None:
    own = _own_of(view)
    stored, before = _attributes(view, own)
    if name in stored and not locked:
        return _change_with_lock(view, name, value)
    after = {key: item for key, item in (before | {name: value}).items() if item is not MISSING}
    old, new = _split(view, before), _split(view, after)
    if new is None:
        keep, moved, has_new_rest = name in stored, [], False
    else:
        keep = name in new.kept
        has_new_rest = old is None or not _same(own.lent[0] if own.lent else old.rest, new.rest)
        # One attribute may decide whether another is saved.
        moved = [key for key in after if old and (key in old.kept) != (key in new.kept)]
    if not locked and (keep or moved or has_new_rest):
        return _change_with_lock(view, name, value)

    values = own.values.copy()
    for key in dict.fromkeys([name, *moved]):
        if key in after and (keep if key == name else key not in stored):
            _stored.put(view, key, after[key])
            values.pop(key, None)
            continue
        if key in stored:
            _stored.remove(view, key)
        values.pop(key, None)
        if key in after:
            values[key] = after[key], MISSING
    values, own.values = own.values, values
    try:
        if has_new_rest:
            _store_rest(view, own)
    except BaseException:
        own.values = values
        raise


def _change_with_lock(view: Any, name: str, value: Any) -> None:
    with _core.attempting(view, math.inf):
        _change(view, name, value, locked=True)


def _has_changed(view: Any, own: Own) -> bool:
    """Not if the state is another each time, as when it is encrypted or has the time in it."""
    rest = _rest_now(view, own) if own.lent else None
    if own.lent is None or rest is None or _same(rest, own.lent[0]):
        return False
    return _same(rest, _rest_now(view, own))


def _settle(view: Any, own: Own) -> None:
    if _core.exists(_core.store_of(view), _core.handle_of(view)) and _has_changed(view, own):
        with _core.attempting(view, math.inf):
            _store_rest(view, own)
    own.lent = None


def _lend(view: Any, own: Own, value: object) -> None:
    """The state may be made from `value`. A method's changes to that are stored when it stops."""
    if type(value) in SCALARS or not own.has_rest or not is_plain_itself(value):
        return
    if own.lent is None and (rest := _rest_now(view, own)) is not None:
        own.lent = rest, _core.site()
    if (scope := _core.current_scope()) is not None:
        scope.tied = True
        scope.afterwards[id(view)] = functools.partial(_settle, view, own)


def _changed_views(store: Any) -> Iterator[tuple[Any, Site]]:
    for handle, own in list(store._restored.items()):
        if own.lent and _core.exists(store, handle):
            view, site = _core.value_at(store, handle), own.lent[1]
            if _has_changed(view, own):
                own.lent = None
                yield view, site


def review(store: _core.Store) -> None:
    """As the store closes."""
    with contextlib.suppress(Error):
        for view, site in _changed_views(store):
            warn(
                f"an attribute that was read here was changed in place, but the hooks of "
                f"{view.__class__.__name__} save it in another form, so that does not reach the "
                "store; assign the attribute again, or change it in a method",
                LostChangeWarning,
                site,
            )


def _being_restored(view: Any) -> dict[str, Any] | None:
    return _restoring.get((threading.get_ident(), id(view))) if _restoring else None


class RestoringKeeper(Keeper):
    """The stored attributes, and those of this process."""

    def get(self, view: Any, name: str, otherwise: Any) -> Any:
        if (made := _being_restored(view)) is not None:
            return made.get(name, otherwise)
        own = _own_of(view)
        stored = _stored.get(view, name, MISSING)
        if name in own.values and _same(stored, (pair := own.values[name])[1]):
            _lend(view, own, pair[0])
            return pair[0]
        return otherwise if stored is MISSING else stored

    def put(self, view: Any, name: str, value: Any) -> None:
        if (made := _being_restored(view)) is not None:
            made[name] = value
        else:
            _change(view, name, value)

    def remove(self, view: Any, name: str) -> bool:
        if (made := _being_restored(view)) is not None:
            return made.pop(name, MISSING) is not MISSING
        is_there = name in self.all(view)
        if is_there:
            _change(view, name, MISSING)
        return is_there

    def all(self, view: Any) -> dict[str, Any]:
        if (made := _being_restored(view)) is not None:
            return made.copy()
        return _attributes(view, _own_of(view))[1]

    def together(self, view: Any) -> AbstractContextManager[Any]:
        is_private = _being_restored(view) is not None
        return contextlib.nullcontext() if is_private else super().together(view)
