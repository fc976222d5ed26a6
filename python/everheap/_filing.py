"""Finds the keys of a container after their class has changed.

A key is filed under a form that its class decides: a dataclass under its fields, an IntEnum under
its number. When the class changes, keys that were filed before are in the wrong place.

So a store counts the keys that have been filed, by class and by a signature of that version of it.
While this process's version is the only one, nothing more is done. Otherwise each container is
checked when it is first searched. If it has misfiled keys, it is searched through an index in this
process, until a key is added or removed: that files them all again.
"""

import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from everheap import _core, _registry
from everheap._errors import Error

Handle = tuple[int, int]
Index = dict[int, list[Handle]]

# Why a key is wanted, as the extension numbers them.
FIND, REMOVE, PUT, PUT_MANY = range(4)

# Stands for the keys of a release that did not count them, whose classes are unknown. Most will
# not have changed, so of those containers only this many keys at each end are checked.
_UNCOUNTED = ""
_SAMPLE = 500
# Up to this size it is quicker to check a container again than to record that it was checked.
_SMALL = 8
_VERDICTS_MAX = 4096


class ClassKey(functools.partial[Any]):
    """The encoder of keys whose form depends on their class."""

    cls: type
    name: str
    signature: str

    @classmethod
    def of(cls, encode: Callable[[Any], Any], key_class: type, form: object) -> Self:
        self = cls(encode)
        stored_as = _registry.enter(key_class)
        self.cls, self.name = key_class, _registry.unmarked(stored_as)
        text = ascii((stored_as, form)).encode()
        self.signature = f"{zlib.crc32(text):08x}{zlib.adler32(text):08x}"
        return self


class Verdict(NamedTuple):
    state: tuple[int, int, bool]  # of the container's keys and the registry; whether all were seen
    misfiled: Index | None


def count(store: _core.Store, key: ClassKey | None) -> None:
    """Keys of a class are about to be filed. Without one, it is the store's first aliased key."""
    filings = _core.private_dict(store, "filings", False)
    if filings is None:
        filings = _core.private_dict(store, "filings", True)
        if _core.has_tagged_keys(store):
            filings[_UNCOUNTED] = {}
    if key:
        if key.name not in filings:
            filings[key.name] = {}
        counts = filings[key.name]
        counts[key.signature] = counts.get(key.signature, 0) + 1


def _other_versions(store: _core.Store, keys: list[ClassKey]) -> list[tuple[str, int]]:
    filings = _core.private_dict(store, "filings", False)
    if filings is None:
        return [(_UNCOUNTED, 0)] if _core.has_tagged_keys(store) else []
    others = [(_UNCOUNTED, 0)] if _UNCOUNTED in filings else []
    for key in keys:
        for name in _registry.names_of(key.cls):
            counts = filings.get(name)
            if counts is not None and (len(counts) > 1 or key.signature not in counts):
                others += (item for item in counts.items() if item[0] != key.signature)
    return others


def _misfiled(view: Any, whole: bool) -> Index | None:
    store: Any = _core.store_of(view)
    verdicts: dict[Handle, Verdict] = store._verdicts
    handle, state = _core.handle_of(view), (view._key_order(), _registry.changes, whole)
    if (verdict := verdicts.get(handle)) is None or verdict.state != state:
        index: Index | None = None
        if view._has_misfiled_key(len(view) if whole else _SAMPLE):
            index = {}
            for key, key_handle in view._key_handles():
                index.setdefault(hash(key), []).append(key_handle)
        if len(verdicts) >= _VERDICTS_MAX:
            verdicts.clear()
        verdict = verdicts[handle] = Verdict(state, index)
    return verdict.misfiled


def _merged() -> Error:
    return Error(
        "keys of this container that were distinct have become equal, since their class has "
        "changed. To migrate it, take list(view.items()) or list(view), call view.clear(), and put "
        "back those that are to stay"
    )


def locate(view: Any, key: object, keys: list[ClassKey], purpose: int) -> Handle | bool:
    """The stored key that equals `key`; False if there is none; or True if the store can tell."""
    store = _core.store_of(view)
    others = _other_versions(store, keys)
    if not others:
        return True
    # A check holds good until another version files more keys.
    place = f"{_core.handle_of(view)} {sorted(key.signature for key in keys)}"
    as_of = repr(sorted(others))
    checked = _core.private_dict(store, "checked", False)
    if checked is not None and checked.get(place) == as_of:
        return True
    index = _misfiled(view, whole=others != [(_UNCOUNTED, 0)])
    if index is not None:
        equal = [at for at in index.get(hash(key), ()) if _core.value_at(store, at) == key]
        if len(equal) > 1:
            raise _merged()
        if purpose == FIND or (purpose == PUT and equal) or (purpose == REMOVE and not equal):
            return equal[0] if equal else False
        if not view._refile():
            raise _merged()
    if purpose != FIND and len(view) > _SMALL:
        checked = _core.private_dict(store, "checked", True)
        if len(checked) >= _VERDICTS_MAX:
            checked._pop_end(False)
        checked[place] = as_of
    return True
