"""What a tagged tuple reads as, in a process that cannot make its value."""

from typing import Any

from everheap import _registry, _trust
from everheap._classes import without_class
from everheap._pickling.stand_ins import Unusable


class Opaque:
    """A tagged tuple as a value: one whose class this process lacks, or a key's equivalent."""

    __slots__ = ("_tagged",)
    _is_tagged = True  # and so is stored as it was read, and vouches for no name

    def __init__(self, *tagged: Any) -> None:
        self._tagged = tagged

    def _fields(self) -> dict[str, Any]:
        _, payload, kind, *details = self._tagged
        return {"name": payload, "value": details[1]} if kind == "enum" else {"state": payload}

    def _explain(self, attribute: str) -> AttributeError:
        _, payload, kind, *details = self._tagged
        class_name = details[0] if kind == "enum" else kind
        if kind != "enum" or _registry.find(class_name) is None:
            return without_class(class_name, attribute)
        return AttributeError(
            f"{class_name!r} no longer has the stored member {payload or details[1]!r}, which so "
            f"has no attribute {attribute!r}; keep it as an alias, or migrate what holds it"
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields():
            raise AttributeError(name) if name == "_tagged" else self._explain(name)
        return self._fields()[name]

    def __eq__(self, other: object) -> bool:
        return self._tagged == other._tagged if isinstance(other, Opaque) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._tagged)

    def __repr__(self) -> str:
        _, payload, kind, *details = self._tagged
        if kind == "enum" and _registry.find(details[0]):
            return f"<former member of {details[0]}: {payload or details[1]!r}>"
        return f"<unregistered {details[0] if kind == 'enum' else kind}: {payload!r}>"


class Untrusted(Opaque, Unusable):
    """A class, function, singleton or method that this process may not use; or a time whose zone
    is a stand-in.
    """

    __slots__ = ()

    def _fields(self) -> dict[str, Any]:
        _, payload, kind, *details = self._tagged
        if kind == "name":
            return {"name": payload}
        if kind == "method":
            return {"name": details[0], "target": payload}
        return {"text": payload, "zone": details[0]}

    def _excuse(self) -> str:
        fields = self._fields()
        if isinstance(zone := fields.get("zone"), Unusable):
            return zone._excuse()
        if "name" not in fields:
            return f"the zone of this stored time is not one: {zone!r}"
        name = _registry.unmarked(fields["name"])
        return f"this is a stand-in for {name!r}; {_trust.advice([name])}"

    def _explain(self, attribute: str) -> AttributeError:
        return AttributeError(f"no attribute {attribute!r}: {self._excuse()}")

    def __repr__(self) -> str:
        fields = self._fields()
        return f"<untrusted {fields.get('name', fields.get('text'))!r}>"
