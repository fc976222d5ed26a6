"""Warns of a method that changes a copy or a read-only array, and takes that for a stored change.

Looking costs about as much as rebuilding. So each place where a method reads one is checked the
first time, and then ever more rarely.
"""

import collections
import functools
from typing import Any

from everheap import _buffers, _core
from everheap._errors import LostChangeWarning, Site, warn
from everheap._pickling.pictures import picture

_ITEMS_MAX = 20_000
_SITES_MAX = 10_000

_reads: collections.Counter[Site] = collections.Counter()


def _check(value: object, before: list[Any], site: Site) -> None:
    if picture(value, _ITEMS_MAX) != before:
        warn(
            f"a method changed the {type(value).__name__} that it read here, which is this "
            "process's own, so that does not reach the store; assign it again after the change",
            LostChangeWarning,
            site,
        )


def note_read(value: object) -> None:
    scope = _core.current_scope()
    if scope is None or id(value) in scope.afterwards:
        return
    if len(_reads) > _SITES_MAX:
        _reads.clear()
    _reads[site := _core.site()] += 1
    if _reads[site].bit_count() == 1 and _reads[site].bit_length() % 3 == 1:  # 1, 8, 64...
        scope.tied = True
        scope.afterwards[id(value)] = functools.partial(
            _check, value, picture(value, _ITEMS_MAX), site
        )


def note_stored(value: object) -> None:
    if (scope := _core.current_scope()) is not None:
        scope.afterwards.pop(id(value), None)


_buffers.read_listeners.append(note_read)
