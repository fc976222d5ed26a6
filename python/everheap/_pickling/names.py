"""Classes, functions and singletons, which are stored by name; and methods bound to an object."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from types import EllipsisType, FunctionType, ModuleType, NoneType, NotImplementedType
from typing import Any

from everheap import _internals, _registry, _trust
from everheap._classes import class_attribute
from everheap._core import VALUE
from everheap._pickling import tensors
from everheap._view import MISSING


def _reconstruct(cls: type, base: type, state: Any) -> Any:
    """Given an instance for `base`, the original would run the __init__ of that."""
    if not issubclass(type(base), type):
        raise TypeError(f"{base!r} is not a class")
    return _internals.reconstruct(cls, base, state)


_RECONSTRUCTOR = "copyreg._reconstructor"
_ODD_NAMES: dict[object, str] = {
    _reconstruct: _RECONSTRUCTOR,
    NoneType: "types.NoneType",
    EllipsisType: "types.EllipsisType",
    NotImplementedType: "types.NotImplementedType",
    **{function: name for name, function in tensors.FUNCTIONS.items()},
}

# What this process has itself stored by name, and so may read back.
_stored: dict[str, Any] = {}


def _of_registered_class(name: str) -> Any:
    owner_name, _, attribute = name.rpartition(".")
    owner = _registry.find(owner_name) if _registry.is_explicit(owner_name) else None
    found = _trust.own_attribute(owner, attribute) if isinstance(owner, type) else None
    is_method = isinstance(found, FunctionType | classmethod)
    return found if is_method and _trust.home_of(found) == _trust.home_of(owner) else None


def find(name: str) -> Any:
    """What a name means, if this process may use it. Otherwise None."""
    if name == _RECONSTRUCTOR:
        return _reconstruct
    if _registry.is_explicit(name):
        return _registry.find(name)
    if name in tensors.FUNCTIONS and _trust.covers(name):
        return tensors.FUNCTIONS[name] if _trust.find("torch.Tensor") else None
    found = _stored.get(name)
    if found is None:
        found = _trust.find(_registry.unmarked(name))
    if _registry.is_explicit(name):  # by the module that has just been imported
        return _registry.find(name)
    return _of_registered_class(name) if found is None else found


def _tagged(name: str) -> tuple[Any, ...]:
    return VALUE, name, "name"


def note_stored(stored: list[tuple[tuple[Any, ...], Any]]) -> None:
    """An assignment has stored these tagged tuples, for these objects."""
    for (_, payload, kind, *details), subject in stored:
        if not getattr(type(subject), "_is_tagged", False):
            name = payload if kind == "name" else details[0]
            if kind == "method" and (definition := _definition(payload, name.rpartition(".")[2])):
                subject = definition[1]
            _stored[name] = subject
            _registry.other_homes.add(_trust.home_of(subject))


def _is_at(subject: object, module: str, path: str) -> bool:
    """As for pickle, the module may be a public front that nothing has imported yet."""
    if module not in sys.modules:
        with contextlib.suppress(Exception):
            importlib.import_module(module)
    found: Any = sys.modules.get(module)
    for part in path.split("."):
        found = getattr(found, part, MISSING)
    return found is subject


def encode_global(subject: Any, path: str) -> tuple[Any, ...]:
    """For an object that says where in its module it is."""
    others = (name for name in list(sys.modules) if name not in ("__main__", "__mp_main__"))
    homes = (name for name in others if _is_at(subject, name, path))
    module = getattr(subject, "__module__", None) or next(homes, "__main__")
    if not _is_at(subject, module, path):
        raise TypeError(
            f"cannot store {subject!r}, which is stored by name, but is not {module}.{path}"
        )
    return _tagged(_registry.full_name(module, path))


def encode_definition(subject: Any) -> tuple[Any, ...]:
    """For a class or a function."""
    if subject in _ODD_NAMES:
        return _tagged(_ODD_NAMES[subject])
    if not _registry.is_registered(subject):
        if _is_at(subject, subject.__module__, subject.__qualname__):
            return _tagged(_registry.natural_name(subject))
        if not (isinstance(subject, type) and _registry.is_entered(subject)):
            raise TypeError(
                f"cannot store {subject!r}: classes and functions are stored by name, and its name "
                "does not lead to it; define it with def or class at the top of a module"
            )
    return _tagged(_registry.enter(subject))


# ---- Sentinels


def _is_constant(module: str, name: str) -> bool:
    """A script's variables come and go, and IPython has `_` and `_7`."""
    if module not in ("__main__", "__mp_main__"):
        return name.isidentifier()
    return name.isupper() or (name.startswith("_") and name.lstrip("_")[:1].isalpha())


def constants_of(cls: type) -> Iterator[tuple[Any, tuple[str, str]]]:
    """The instances that are globals of its module, with their places. For `object`, of any.

    A module stands in sys.modules before those that import it, so the one that defines a sentinel
    comes first. The main module is the exception.
    """
    homes = sorted(sys.modules, key="__main__".__eq__) if cls is object else [cls.__module__]
    for home in homes:
        module = sys.modules.get(home)
        if issubclass(type(module), ModuleType):
            namespace = object.__getattribute__(module, "__dict__").copy()
            if cls in map(type, namespace.values()):
                for name, value in namespace.items():
                    if type(value) is cls and _is_constant(home, name):
                        yield value, (home, name)


def encode_constant(place: tuple[str, str]) -> tuple[Any, ...]:
    return _tagged(_registry.full_name(*place))


# ---- Attributes of classes


def _definition(target: Any, attribute: str) -> tuple[type, Any] | None:
    """The class that gives an object an attribute, and what that has under the name."""
    classes = (*(target.__mro__ if isinstance(target, type) else ()), *target.__class__.__mro__)
    owner = next((cls for cls in classes if attribute in vars(cls)), None)
    return None if owner is None else (owner, _trust.own_attribute(owner, attribute))


def encode_attribute(subject: Any, target: Any, attribute: str) -> tuple[Any, ...] | None:
    """For what reduces to getattr(target, attribute), if a class defines it."""
    definition = _definition(target, attribute)
    is_bound = getattr(subject, "__self__", MISSING) is target
    if is_bound and getattr(target, attribute, MISSING) != subject:
        raise TypeError(f"cannot store {subject!r}, which is not its object's {attribute!r}")
    if definition is None or not (is_bound or definition[1] is subject):
        return None
    owner = definition[0]
    known = _registry.is_entered(owner)
    name = f"{_registry.enter(owner) if known else _registry.natural_name(owner)}.{attribute}"
    return (VALUE, target, "method", name) if is_bound else _tagged(name)


def decode_method(target: Any, name: str) -> Any:
    """The name must be of the very function that the object would use."""
    found, attribute = find(name), name.rpartition(".")[2]
    classes = (target.__class__, *([target] if isinstance(target, type) else ()))
    if found is not None and any(class_attribute(cls, attribute) is found for cls in classes):
        return getattr(target, attribute)
    return None
