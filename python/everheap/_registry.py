"""The names under which classes are stored. A name finds only what is listed here, or trusted.

Storing an instance enters its class, but never takes a name from another. A namesake is stored
under that name with a random mark after it, which a process that lacks the mark ignores.
"""

import atexit
import os
import re
import sys
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from everheap import _trust
from everheap._errors import warn


class Hook(NamedTuple):
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


hooks: dict[Any, Hook] = {}
_by_name: dict[str, Any] = {}
_names: dict[Any, str] = {}  # under which each is stored
_known_as: dict[Any, set[str]] = {}  # all that each has had, without marks
_namesakes: dict[str, list[str]] = {}
_explicit: set[str] = set()
_reminded: set[str] = set()
_held_at_exit: list[ModuleType] = []
_MARK = re.compile(r"#[0-9a-f]{12}\Z")

# Counts the times that a name has come to mean something else.
changes = 0
# Called with each such name.
listeners: list[Callable[[str], None]] = []
# The modules of what else the package holds on to.
other_homes: set[object] = set()


def full_name(module: str, path: str) -> str:
    """A spawned process knows the main module by another name."""
    return f"{'__main__' if module == '__mp_main__' else module}.{path}"


def natural_name(subject: Any) -> str:
    """The module and qualified name of a class or function."""
    return full_name(subject.__module__, subject.__qualname__)


def unmarked(name: str) -> str:
    return _MARK.sub("", name) if "#" in name else name


def _listed(name: str) -> Any:
    subject = _by_name.get(name)
    return _by_name.get(unmarked(name)) if subject is None else subject


def find(name: str) -> Any:
    """The class or function that a stored name means in this process, or None."""
    subject = _listed(name)
    if subject is None:
        trusted = _trust.find(unmarked(name))
        if is_named(trusted):
            offer(trusted, name)
        # Importing its module may have registered something else.
        subject = _listed(name)
    return subject


def is_entered(subject: object) -> bool:
    return subject in _names


def is_registered(subject: object) -> bool:
    return subject in _names and is_explicit(_names[subject])


def is_explicit(name: str) -> bool:
    return (name if name in _by_name else unmarked(name)) in _explicit


def names_of(subject: Any) -> set[str]:
    return _known_as[subject]


def _bind(name: str, subject: Any) -> None:
    global changes
    _known_as.setdefault(subject, set()).add(unmarked(name))
    if _by_name.get(name) is subject:
        return
    for marked in _namesakes.pop(name, ()):
        if _names.get(namesake := _by_name.pop(marked)) == marked:
            del _names[namesake]
    _by_name[name] = subject
    if name != unmarked(name):
        _namesakes.setdefault(unmarked(name), []).append(name)
    changes += 1
    for listener in listeners:
        listener(name)


def enter(subject: Any) -> str:
    """The name under which to store a class or function, which from now on finds it."""
    name = _names.get(subject)
    if name is None or _by_name.get(name) is not subject:
        name = natural_name(subject)
        if _by_name.get(name, subject) is not subject:
            name += f"#{os.urandom(6).hex()}"
        _bind(name, subject)
        _names[subject] = name
    return name


def offer(subject: Any, name: str) -> None:
    """Let a name find `subject`, unless it finds something already."""
    if _listed(name) is None:
        _bind(unmarked(name), subject)
        _names.setdefault(subject, unmarked(name))


def register(subject: Any, name: str | None) -> None:
    """Give a name to `subject`, whatever had it."""
    global changes
    natural = natural_name(subject)
    name = name or unmarked(_names.get(subject, natural))
    if natural not in _explicit:
        _bind(natural, subject)
    _bind(name, subject)
    _names[subject] = name
    _explicit.update((name, natural))
    changes += 1


@atexit.register
def _release_modules() -> None:
    """The extension holds on to the classes for good, and so to their modules' globals, among which
    may be files that are yet to be flushed. Python empties the modules that are still held, the
    latest in sys.modules first.
    """
    homes = {getattr(subject, "__module__", None) for subject in _known_as}
    homes |= other_homes | _trust.homes_found()
    for name in sorted(filter(homes.__contains__, list(sys.modules)), key="__main__".__eq__):
        if name.partition(".")[0] not in sys.stdlib_module_names:
            sys.modules[name] = module = sys.modules.pop(name)
            _held_at_exit.append(module)


def is_named(subject: object) -> bool:
    """Whether it is a class, or a function that its name tells from others."""
    if isinstance(subject, FunctionType):
        return subject.__name__ != "<lambda>" and not subject.__closure__
    return isinstance(subject, type)


def loaded_class(name: str) -> type | None:
    """The class at a dotted name, if it can be found without importing or running anything."""
    parts = name.split(".")
    for split in range(min(len(parts) - 1, 32), 0, -1):
        found: Any = sys.modules.get(".".join(parts[:split]))
        for part in parts[split:]:
            kind = next((k for k in (ModuleType, type) if issubclass(type(found), k)), None)
            found = kind and vars(kind)["__dict__"].__get__(found).get(part)
        if issubclass(type(found), type):
            return found  # type: ignore[no-any-return]
    return None


def line_to_add(name: str, more: str = "") -> str:
    """How to register the class that was stored under a name."""
    name = unmarked(name)
    cls = loaded_class(name)
    if cls is None or natural_name(cls) != name:
        more = f", name={name!r}{more}"
    spelled = natural_name(cls).removeprefix("__main__.") if cls else "its_class"
    line = f"everheap.register({spelled}{more})"
    if "encode=" in more or "<locals>" in name or "." not in name:
        return line
    if _trust.covers(name):
        return f"{line}; {_trust.advice([name])}"
    return f"{_trust.line_to_add([name])}, or {line}"


def remind(name: str, fits: Callable[[type], bool], more: str = "") -> None:
    """A value is being read without its class. Say so once, if the program has that class."""
    name = unmarked(name)
    if name not in _reminded and (cls := loaded_class(name)) and fits(cls):
        _reminded.add(name)
        warn(
            f"a stored {name!r} is read without its class, which is imported but not registered, "
            f"so it has none of its methods and equals none of its instances; add: "
            f"{line_to_add(name, more)}",
            RuntimeWarning,
        )
