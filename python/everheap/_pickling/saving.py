"""Changes to a live instance with hooks, which say, on a twin, what is to be stored."""

import contextlib
import functools
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from everheap import _core
from everheap._bases import STATE
from everheap._classes import plain_instance
from everheap._errors import Error, LostChangeWarning, Site, warn
from everheap._keepers import Keeper
from everheap._pickling import state
from everheap._pickling.restored import (
    Own,
    attributes_of,
    being_restored,
    is_still,
    own_of,
    saved_now,
    saved_with,
    source_of,
)
from everheap._plain_data import SCALARS
from everheap._view import MISSING

_stored = Keeper()
# The attributes whose updates a class has been seen to save, and is not asked about again.
_saved_as_given: set[tuple[type, str]] = set()


def _split(view: Any, own: Own, attributes: dict[str, Any]) -> state.Split:
    twin = plain_instance(view, attributes)
    converted = (name for name in own.converted if isinstance(attributes.get(name), _core.View))
    return state.split(twin, state.saved_of_twin(twin), converted)


def _store(view: Any, changes: dict[str, Any]) -> None:
    """Store what the hooks save after the changes, with what they made when they restored it."""
    with _core.attempting(view, math.inf):
        own = own_of(view)
        stored, before = attributes_of(view, own)
        after = {name: value for name, value in (before | changes).items() if value is not MISSING}
        new, values = _split(view, own, after), {}
        for name in stored | after:
            value = after.get(name, MISSING)
            is_unchanged = value is stored.get(name, MISSING) and name not in changes
            if is_unchanged and (name in new.kept or isinstance(value, _core.View)):
                continue
            if name in new.kept and name in after:
                try:
                    _stored.put(view, name, value)
                    continue
                except TypeError:
                    # A class may have only __setstate__, and make a lock there.
                    if name in changes or name in stored:
                        raise
            _stored.remove(view, name)
            if name in after:
                values[name] = value, MISSING
        if "state" in new.rest or "args" in new.rest:  # so that those share what the attributes do
            new = _split(
                view, own, {name: pair[0] for name, pair in values.items()} | _stored.all(view)
            )
        is_same = not own.has_rest and new.rest == _rest_of_nothing(own)
        if not is_same:
            _stored.put(view, STATE, new.rest)
        source = source_of(view)
    own.follow(source, new.rest)
    own.values, own.lent = values, None


def _rest_of_nothing(own: Own) -> dict[str, Any]:
    return {"besides": {}} | ({"converted": own.converted} if own.converted else {})


def _is_update(stored: Any, value: Any) -> bool:
    """One number or text for another, which is unlikely to decide what else is saved."""
    is_simple = type(stored) is type(value) and type(value) in (int, float, str, bytes)
    return is_simple and bool(stored and value and stored != value)


def _change(view: Any, name: str, value: Any) -> None:
    own = own_of(view)
    is_as_stored = not own.has_rest and all(under is MISSING for _, under in own.values.values())
    is_routine = is_as_stored and _is_update(_stored.get(view, name, None), value)
    if is_routine and (view.__class__, name) in _saved_as_given:
        _stored.put(view, name, value)
        return
    stored, before = attributes_of(view, own)
    after = {key: item for key, item in (before | {name: value}).items() if item is not MISSING}
    try:
        is_kept = name in _split(view, own, after).kept
    except TypeError:
        if _core.current_scope() is None:
            raise
        # The method may be about to make the instance whole again.
        own.values[name] = value, stored.get(name, MISSING)
        own.lent = None, _core.site()
        _settle_afterwards(view, own)
        return
    if is_kept or saved_with(view, after) != (
        own.lent[0] if own.lent else saved_with(view, before)
    ):
        _store(view, {name: value})
        if is_routine and is_kept and not own.has_rest:
            _saved_as_given.add((view.__class__, name))
    else:
        own.values[name] = value, stored.get(name, MISSING)


def _has_changed(view: Any, own: Own) -> bool:
    """Not if the state is another each time, as when it is encrypted or has the time in it."""
    if own.lent is None:
        return False
    now = saved_now(view, own)
    return own.lent[0] is None or (now != own.lent[0] and now == saved_now(view, own))


def _settle(view: Any, own: Own) -> None:
    try:
        if _core.exists(_core.store_of(view), _core.handle_of(view)) and _has_changed(view, own):
            _store(view, {})
    finally:
        own.lent = None


def _settle_afterwards(view: Any, own: Own) -> None:
    if (scope := _core.current_scope()) is not None:
        scope.tied = True
        scope.afterwards[id(view)] = functools.partial(_settle, view, own)


def _lend(view: Any, own: Own, value: object, under: object) -> None:
    """The state may be made from `value`. A method's changes to that are stored when it stops."""
    if type(value) not in SCALARS and (own.has_rest or under is not MISSING):
        if own.lent is None and (saved := saved_now(view, own)) is not None:
            own.lent = saved, _core.site()
        _settle_afterwards(view, own)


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


class RestoringKeeper(Keeper):
    """The stored attributes, and those of this process."""

    def get(self, view: Any, name: str, otherwise: Any) -> Any:
        if (made := being_restored(view)) is not None:
            return made.get(name, otherwise)
        own = own_of(view)
        stored = _stored.get(view, name, MISSING)
        value, under = own.values.get(name, (stored, None))
        if value is not stored and is_still(stored, under):
            if value is not MISSING:
                _lend(view, own, value, under)
            stored = value
        return otherwise if stored is MISSING else stored

    def put(self, view: Any, name: str, value: Any) -> None:
        if (made := being_restored(view)) is not None:
            made[name] = value
        else:
            _change(view, name, value)

    def remove(self, view: Any, name: str) -> bool:
        if (made := being_restored(view)) is not None:
            return made.pop(name, MISSING) is not MISSING
        is_there = name in self.all(view)
        if is_there:
            _change(view, name, MISSING)
        return is_there

    def all(self, view: Any) -> dict[str, Any]:
        if (made := being_restored(view)) is not None:
            return made.copy()
        return attributes_of(view, own_of(view))[1]

    def together(self, view: Any) -> AbstractContextManager[Any]:
        is_private = being_restored(view) is not None
        return contextlib.nullcontext() if is_private else super().together(view)
