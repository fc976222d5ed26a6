"""Warns of changes to an original that were probably meant for its stored copy."""

import collections
import contextlib
import zlib
from typing import Any, NamedTuple

from everheap import _core, _internals
from everheap._contents import Contents, contents, differs, is_container, is_empty, stored_contents
from everheap._errors import Error, LostChangeWarning, Site, StaleError, warn
from everheap._filing import Handle
from everheap._view import MISSING

_STRAYS_MAX = 256
_LIST_SEARCH_MAX = 1000


class Suspect(NamedTuple):
    """As Watched in the extension's watch.h. The last two have one item or none."""

    original: Any
    copy: Handle
    site: Site
    root: Handle | None = None
    owner: Handle | None = None
    step: tuple[Any, ...] = ()
    key: tuple[Any, ...] = ()


class Records:
    """What a store remembers for these warnings, besides the extension's watch."""

    def __init__(self) -> None:
        self.warned: set[Site] = set()
        self.strays: collections.deque[tuple[Suspect, Contents]] = collections.deque()


def _was_replaced(store: Any, suspect: Suspect) -> bool:
    """A value that has been assigned over may live on, for a view of it or in a cycle."""
    if suspect.root is None:
        return False
    root = _core.value_at(store, suspect.root)
    owner = _core.value_at(store, suspect.owner) if suspect.owner else store
    if not suspect.step or not isinstance(root, _core.View):
        return False
    if isinstance(owner, _core.ListView):
        return len(owner) <= _LIST_SEARCH_MAX and not any(item is root for item in owner)
    if isinstance(owner, _core.ObjectView):
        return _core.get_attribute(owner, suspect.step[0], MISSING) is not root
    return owner.get(suspect.step[0]) is not root


def _is_lost(store: Any, suspect: Suspect) -> bool:
    """Not if the copy has been replaced, or the program has changed the two alike."""
    try:
        with _core.reading(store):
            copy = _core.value_at(store, suspect.copy)
            if _was_replaced(store, suspect) or not isinstance(copy, _core.View):
                return False
            if is_container(suspect.original):
                return not (copy == suspect.original)  # noqa: SIM201
            return bool(stored_contents(copy) != contents(suspect.original))
    except StaleError:
        return False
    except Exception:  # from the program's own __eq__, which arrays in it may well upset
        return True


def _report(store: Any, suspect: Suspect, what_happened: str) -> None:
    warned = store._records.warned
    if suspect.site not in warned and _is_lost(store, suspect):
        warned.add(suspect.site)
        warn(what_happened, LostChangeWarning, suspect.site)


def report_filled(store: _core.Store, suspects: list[tuple[Any, ...]]) -> None:
    for suspect in map(Suspect._make, suspects):
        if not is_empty(suspect.original):
            path = "...".join(f"[{step!r:.80}]" for step in (*suspect.step, *suspect.key))
            _report(
                store,
                suspect,
                f"the {type(suspect.original).__name__} stored here{path and ' at '}{path} was "
                "empty, and its original was filled later, which does not reach the store: an "
                "assignment copies. Fill it first, or read it back and fill that; if a copy is "
                "what you want, assign one",
            )


# ---- What a method leaves behind


def watch_stray(original: Any, before: Contents, view: _core.View, site: Site) -> None:
    """For an original that outlives a method, and may be taken for its copy."""
    store: Any = _core.store_of(view)
    strays = store._records.strays
    strays.append((Suspect(original, _core.handle_of(view), site), before))
    # The oldest goes when nothing else holds it, or when there are too many.
    while len(strays) > _STRAYS_MAX or not _internals.other_references(strays[0][0], "original"):
        _check_stray(store, *strays.popleft())


def _check_stray(store: Any, suspect: Suspect, before: Contents) -> None:
    if differs(suspect.original, before):
        _report(
            store,
            suspect,
            f"the original of the {type(suspect.original).__name__} stored here was changed after "
            "the method had ended, which does not reach the store; read it from the store again",
        )


def report_unseen(original: Any, site: Site) -> None:
    warn(
        f"another thread or greenlet is changing the {type(original).__name__} stored here, and "
        "the method's own name for it will not show that; have the method read it back instead",
        LostChangeWarning,
        site,
    )


class StoredBuffer(NamedTuple):
    original: Any
    checksum: int
    site: Site


def _checksum(buffer: Any) -> int:
    with contextlib.suppress(BufferError, TypeError, ValueError):
        return zlib.crc32(buffer)
    return zlib.crc32(buffer.tobytes())


def note_buffer(buffer: Any) -> None:
    """An array is being stored. It reads as a value, so no method can be tied to it."""
    if (scope := _core.current_scope()) is not None:
        scope.tied = True
        scope.buffers[id(buffer)] = StoredBuffer(buffer, _checksum(buffer), _core.site())
        if len(scope.buffers) > _STRAYS_MAX:
            del scope.buffers[next(iter(scope.buffers))]


def check_buffers(buffers: dict[int, StoredBuffer]) -> None:
    for original, checksum, site in buffers.values():
        with contextlib.suppress(ValueError):  # a memoryview that has been released
            if _checksum(original) != checksum:
                warn(
                    f"a method changed the {type(original).__name__} that it had stored here, "
                    "which does not reach the store; assign it again after the change",
                    LostChangeWarning,
                    site,
                )


def review(store: Any) -> None:
    """Report all that is still being watched, as the store closes."""
    with contextlib.suppress(Error):
        store._review_watch()
        while store._records.strays:
            _check_stray(store, *store._records.strays.popleft())
