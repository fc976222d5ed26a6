"""What a tool must know of a class, to change its instances without running its code."""

from everheap import _bases, _internals, _registry
from everheap._classes import class_attribute, slots_of
from everheap._collections import WRAPPERS

_METHODS = {"__hash__", "__setitem__", "__delitem__", "append", "add", "discard", "remove"}


def _overrides(cls: type) -> list[str]:
    base = _bases.base_of(cls)
    methods = _METHODS.intersection(dir(base)) if base else {"__hash__", "__setitem__"}
    known = ("builtins", "collections") if base else ("builtins",)
    names = {name for owner in cls.__mro__ if owner.__module__ not in known for name in vars(owner)}
    members = {name: class_attribute(cls, name) for name in names if type(name) is str}
    return sorted(
        name
        for name, member in members.items()
        if (name in methods and member is not None)
        or (issubclass(type(member), property) and name.isidentifier())
    )


def of_type(name: str) -> dict[str, str]:
    """The attributes of a new stored type."""
    cls = _registry.find(_bases.Form.of(name).class_name)
    if name in WRAPPERS or name.startswith("everheap.") or not isinstance(cls, type):
        return {}
    marks = {}
    if not _internals.gives_a_dict(cls):
        marks["everheap.slots"] = " ".join(slot.__name__ for slot in slots_of(cls))
    if overrides := _overrides(cls):
        marks["everheap.overrides"] = " ".join(overrides)
    return marks
