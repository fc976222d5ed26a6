"""Object graphs that outlive their process and are shared by others.

with everheap.open("app.heap") as store:
    store["graph"] = {"nodes": [{"tags": []}]}  # copied in
    node = store["graph"]["nodes"][0]           # a live view
    node["tags"].append("seen")                 # durable, and visible to every process
"""

import collections as _standard
import functools as _functools
import os as _os
import sys as _sys

try:
    from everheap import _core
except ImportError as _error:
    for _library, _package in (
        ("liblmdb", "liblmdb0"),
        ("libpmem", "libpmem1"),
        ("libxxhash", "libxxhash0"),
    ):
        if f"{_library}.so" in str(_error):
            raise ImportError(
                f"Everheap needs {_library}. On Debian or Ubuntu: apt-get install {_package}"
            ) from _error
    raise

from everheap import (
    _collections,
    _filing,
    _internals,
    _keepers,
    _libraries,
    _lost_changes,
    _marks,
    _methods,
    _object,
    _plans,
    _store,
    _tasks,
    _ties,
    _values,
)
from everheap._detach import detach
from everheap._dict import Dict
from everheap._errors import (
    BusyError,
    ClosedError,
    CorruptError,
    Error,
    FullError,
    LostChangeWarning,
    ReadOnlyError,
    StaleError,
)
from everheap._list import List
from everheap._object import Object
from everheap._pickling import choice as _choice
from everheap._pickling import copies as _copies
from everheap._pickling import names as _names
from everheap._plans import register
from everheap._set import Set
from everheap._sharing import reference
from everheap._store import Store, identity, open, store_of
from everheap._trust import trust

__all__ = [
    "BusyError",
    "ClosedError",
    "CorruptError",
    "Dict",
    "Error",
    "FullError",
    "List",
    "LostChangeWarning",
    "Object",
    "ReadOnlyError",
    "Set",
    "StaleError",
    "Store",
    "detach",
    "identity",
    "open",
    "reference",
    "register",
    "store_of",
    "trust",
]

__version__: str = _core.VERSION

_core.bind(
    error=Error,
    busy_error=BusyError,
    closed_error=ClosedError,
    corrupt_error=CorruptError,
    full_error=FullError,
    read_only_error=ReadOnlyError,
    stale_error=StaleError,
    dict_class=Dict,
    list_class=List,
    set_class=Set,
    weakref_class=_object.Weakref,
    wrapper_class=_collections.Wrapper,
    view_class=_plans.class_to_read,
    no_attribute=_object.no_attribute,
    modules=_sys.modules,
    filing=_filing,
    class_key_class=_filing.ClassKey,
    plan=_plans.plan,
    type_marks=_marks.of_type,
    revive=_values.revive,
    blank=_plans.blank,
    finish=_plans.finish,
    chooser_class=_choice.Chooser,
    copies=_copies,
    note_stored=_names.note_stored,
    reduced_class=_plans.view_class(_copies.TYPE_NAME),
    current_task=_tasks.current_task,
    is_exiting=_tasks.is_exiting,
    name_loops=_store.name_loops,
    ties=_ties,
    method=_methods.method,
    bind_method=_methods.bind,
    resumable=_methods.resumable,
    read_cached=_methods.read_cached,
    read_held=_keepers.read_held,
    report_filled=_lost_changes.report_filled,
    lost_change_warning=LostChangeWarning,
    cached_property_class=_functools.cached_property,
    deque_class=_standard.deque,
    generator_context_class=_internals.GeneratorContext,
    directory=_os.path.join(_os.path.dirname(_store.open.__code__.co_filename), ""),
)

_libraries.teach()
