"""What a plain container or instance holds, and making it agree with its stored copy.

Contents are a list or a dict of its items or attributes, one level deep. What derives from a
container has both, in one list: names, values and items, with a mark between each and the next.
"""

import collections
import contextlib
import itertools
from collections.abc import Iterable
from typing import Any

from everheap import _bases, _core, _internals
from everheap._classes import cached_names, slots_of, state_of
from everheap._errors import Error
from everheap._keepers import Keeper, keeper_of
from everheap._plain_data import is_plain_data
from everheap._view import ITEMS, MISSING, VALUES

Contents = Any

_SEQUENCES = (list, set, collections.deque)
# Stands among the keys of a defaultdict for its default_factory.
_FACTORY = object()
_MARK = object()


def is_container(plain: object) -> bool:
    return _bases.base_of(type(plain)) is not None


def has_only_dict(plain: object) -> bool:
    """Whether it is an instance whose contents are its __dict__."""
    cls = type(plain)
    return _internals.gives_a_dict(cls) and not is_container(plain) and not slots_of(cls)


def _join(attributes: dict[str, Any], items: Contents) -> Contents:
    return [*attributes, _MARK, *attributes.values(), _MARK, *members(items)]


def _part(held: Contents, is_mapping: bool) -> tuple[dict[str, Any], Contents]:
    count = next(place for place, item in enumerate(held) if item is _MARK)
    attributes = dict(zip(held[:count], held[count + 1 :], strict=False))
    items = held[2 * count + 2 :]
    half = len(items) // 2
    return attributes, dict(zip(items[:half], items[half:], strict=True)) if is_mapping else items


def _items(plain: Any) -> Contents:
    return dict(plain.items()) if isinstance(plain, dict) else list(plain)


def contents(plain: Any) -> Contents:
    cls = type(plain)
    if cls in _SEQUENCES:
        return list(plain)
    if cls is dict:
        return plain.copy()
    if cls is collections.defaultdict:
        return {_FACTORY: plain.default_factory} | dict(plain)
    if _bases.base_of(cls):
        return _join(state_of(plain), _items(_bases.body_of(plain)))
    return state_of(plain)


def is_empty(plain: Any) -> bool:
    if base := _bases.base_of(type(plain)):
        return not base.__len__(plain)  # type: ignore[attr-defined]
    state = state_of(plain)
    return not state or state.keys() <= cached_names(type(plain))


def members(held: Contents) -> Iterable[Any]:
    return itertools.chain(held, held.values()) if type(held) is dict else held


def differs(plain: Any, before: Contents) -> bool:
    now = contents(plain)
    return len(now) != len(before) or _core.common_start(now, before) != len(now)


def _body(view: Any) -> Any:
    """The container of the items, if its original's contents are joined. Otherwise None."""
    if isinstance(view, _core.ObjectView):
        has_body = type(view).__everheap_form__.base  # type: ignore[attr-defined]
        return _core.get_attribute(view, _bases.BODY, None) if has_body else None
    return view if view._plain in (collections.OrderedDict, collections.Counter) else None


def stored_contents(view: Any) -> Contents:
    attributes = keeper_of(view).all(view) if isinstance(view, _core.ObjectView) else None
    if (body := _body(view)) is not None:
        return _join(attributes or {}, _stored_items(body))
    return _stored_items(view) if attributes is None else attributes


def _stored_items(view: Any) -> Contents:
    if not isinstance(view, _core.DictView):
        return view._snapshot(VALUES)
    entries = dict(view._snapshot(ITEMS))
    if isinstance(view, collections.defaultdict):
        return {_FACTORY: view.default_factory} | entries
    return entries


def refill(plain: Any, held: Contents) -> None:
    """Give `plain` those contents, and disturb a loop over it as little as may be."""
    if type(plain) is list:
        plain[:] = held
    elif type(plain) is set:
        plain.difference_update(plain.difference(held))
        plain.update(held)
    elif type(plain) is collections.deque:
        plain.clear()
        plain.extend(held)
    elif type(plain) in (dict, collections.defaultdict):
        held = held.copy()
        if _FACTORY in held:
            plain.default_factory = held.pop(_FACTORY)
        if list(plain) != list(held):
            plain.clear()
        for key, value in held.items():
            plain[key] = value
    elif is_container(plain):
        attributes, items = _part(held, isinstance(plain, dict))
        body = _bases.body_of(plain)
        if differs(dict(body) if isinstance(body, dict) else body, items):
            refill(body := {} if isinstance(body, dict) else body, items)
            _bases.fill(plain, body)
        if not _bases.is_own_dict(plain):
            _refill_attributes(plain, attributes)
    else:
        _refill_attributes(plain, held)


def _refill_attributes(plain: Any, attributes: dict[str, Any]) -> None:
    for slot in slots_of(type(plain)):
        with contextlib.suppress(AttributeError):
            slot.__delete__(plain)
    if _internals.gives_a_dict(type(plain)):
        _core.instance_dict(plain).clear()
    _core.restore(plain, attributes)


def store_changes(view: Any, before: Contents, now: Contents, shared: bool) -> None:
    """Do to the copy what was done to the original. If `shared`, others have changed it too."""
    body = _body(view)
    if body is None:
        _store_level(view, before, now, shared)
        return
    (old_attributes, before), (attributes, now) = (
        _part(side, isinstance(body, dict)) for side in (before, now)
    )
    _store_level(body, before, now, shared)
    if body is not view:
        _store_level(view, old_attributes, attributes, shared)
    elif attributes:
        raise TypeError(f"a stored {view._plain.__name__} cannot gain attributes; assign it again")


def _store_level(view: Any, before: Contents, now: Contents, shared: bool) -> None:
    if isinstance(view, _core.ListView):
        _store_items(view, before, now, shared)
    elif isinstance(view, _core.SetView):
        _store_members(view, set(before), now)
    else:
        same = _core.common_start(before, now)
        before, now = (dict(itertools.islice(side.items(), same, None)) for side in (before, now))
        changed = {key: now[key] for key in now if before.get(key, MISSING) is not now[key]}
        gone = [key for key in before if key not in now]
        # A key that has given way to an equal one counts as moved too.
        moved = _core.common_start([key for key in before | now if key in now], list(now)) < len(
            now
        )
        store = _store_entries if isinstance(view, _core.DictView) else _store_attributes
        store(view, changed, gone, now if moved else {})


def _store_items(view: Any, before: list[Any], now: list[Any], shared: bool) -> None:
    start = _core.common_start(before, now)
    if start == len(before):
        view.extend(now[start:])
    elif not shared:
        kept = _core.common_start(before[start:][::-1], now[start:][::-1])
        view._replace(start, len(before) - start - kept, 1, now[start : len(now) - kept])
    else:
        raise Error(
            "a method changed the original of a list that it had stored, while another task, "
            "thread or process changed the stored list, and the two cannot be merged; have the "
            "method drop the original, and go on with the stored list"
        )


def _store_members(view: Any, before: set[Any], now: list[Any]) -> None:
    view._put_all([member for member in now if member not in before])
    for member in before.difference(now):
        view._discard(member)


def _store_entries(view: Any, changed: dict[Any, Any], gone: list[Any], order: Contents) -> None:
    if _FACTORY in changed:
        view.default_factory = changed.pop(_FACTORY)
    view._put_all(changed)
    for key in gone:
        view._discard(key)
    for key in filter(view.__contains__, order):
        view._move(key, True)


def _store_attributes(view: Any, changed: dict[str, Any], gone: list[str], order: Contents) -> None:
    keeper, caches = keeper_of(view), cached_names(view.__class__) if changed else ()
    for name, value in changed.items():
        if name not in caches or is_plain_data([value]):
            keeper.put(view, name, value)
    for name in gone:
        keeper.remove(view, name)
    for name, value in order.items() if type(keeper) is Keeper else ():
        if keeper.remove(view, name):
            keeper.put(view, name, value)
