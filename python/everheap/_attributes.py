"""What vars() gives for the view of an instance."""

from collections.abc import Iterator, Mapping, MutableMapping
from types import MemberDescriptorType
from typing import Any, SupportsIndex

from everheap import _core
from everheap._classes import class_attribute
from everheap._dict import Dict
from everheap._keepers import Keeper, keeper_of
from everheap._mirror import Mirroring
from everheap._view import MISSING, reduce_to


class Attributes(Mirroring, MutableMapping[str, Any]):
    """The __dict__ of a stored instance. Using it does not give the instance a real dict."""

    __slots__ = ("_keeper", "_owner")
    _keeper: Keeper
    _owner: Any
    _plain = dict

    def __new__(cls, /, *arguments: Any, **keywords: Any) -> Any:
        return dict(*arguments, **keywords)

    @classmethod
    def of(cls, owner: _core.ObjectView) -> "Attributes":
        attributes = object.__new__(cls)
        attributes._owner, attributes._keeper = owner, keeper_of(owner)
        return attributes

    def _is_slot(self, name: str) -> bool:
        cls = type(self._owner).__everheap_class__
        return cls is not None and isinstance(class_attribute(cls, name), MemberDescriptorType)

    def copy(self) -> dict[str, Any]:
        """A plain, shallow copy: the containers in it are still views."""
        attributes = self._keeper.all(self._owner)
        return {name: value for name, value in attributes.items() if not self._is_slot(name)}

    def __getitem__(self, name: str) -> Any:
        if isinstance(name, str) and not self._is_slot(name):
            value = self._keeper.get(self._owner, name, MISSING)
            if value is not MISSING:
                return value
        raise KeyError(name)

    def __setitem__(self, name: str, value: object) -> None:
        self._keeper.put(self._owner, name, value)

    def __delitem__(self, name: str) -> None:
        if name not in self or not self._keeper.remove(self._owner, name):
            raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.copy())

    def __reversed__(self) -> Iterator[str]:
        return reversed(self.copy())

    def __len__(self) -> int:
        return len(self.copy())

    def setdefault(self, name: str, default: Any = None, /) -> Any:
        """Store `default` if the attribute is missing, and return the stored value."""
        if name not in self:
            with self._keeper.together(self._owner):
                if name not in self:
                    self[name] = default
        return self[name]

    def update(self, other: Any = (), /, **values: Any) -> None:
        """Set several attributes: all of them or none."""
        attributes = dict(other, **values)
        with self._keeper.together(self._owner):
            for name, value in attributes.items():
                self[name] = value

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return self.copy() | dict(other)

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return dict(other) | self.copy()

    def __ior__(self, other: Mapping[str, Any]) -> "Attributes":
        self.update(other)
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return reduce_to(self.copy())

    def __repr__(self) -> str:
        return repr(self.copy())


Dict.register(Attributes)
_core.label_class(Attributes, "vars() of a view (see everheap.detach)")
