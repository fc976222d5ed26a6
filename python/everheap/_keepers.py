"""How the attributes of a view are read and changed. Each class of views has one of these."""

from contextlib import AbstractContextManager
from types import FrameType
from typing import Any

from everheap import _core, _internals, _registry
from everheap._bases import BODY, STATE
from everheap._classes import is_installed
from everheap._view import MISSING


class Keeper:
    """The attributes are those that are stored."""

    def get(self, view: Any, name: str, otherwise: Any) -> Any:
        return read_held(view, name, otherwise)

    def put(self, view: Any, name: str, value: Any) -> None:
        _core.set_attribute(view, name, value)

    def remove(self, view: Any, name: str) -> bool:
        return _core.remove_attribute(view, name)

    def all(self, view: Any) -> dict[str, Any]:
        attributes = _core.attributes(view)
        attributes.pop(BODY, None)
        attributes.pop(STATE, None)
        return attributes

    def together(self, view: Any) -> AbstractContextManager[Any]:
        """A block for several changes."""
        return _core.store_of(view).write()


class ItemKeeper(Keeper):
    """They are the items of a dict that is its own __dict__."""

    def get(self, view: Any, name: str, otherwise: Any) -> Any:
        return body_view(view).get(name, otherwise)

    def put(self, view: Any, name: str, value: Any) -> None:
        body_view(view)[name] = value

    def remove(self, view: Any, name: str) -> bool:
        return bool(body_view(view)._discard(name))

    def all(self, view: Any) -> dict[str, Any]:
        return dict(body_view(view).copy())


def hold(view: Any, attributes: dict[str, Any]) -> None:
    """Where nothing can be written: let the view have them, until the stored attributes change."""
    digest = _core.digest(view)
    _core.belongings(view).update((name, (digest, value)) for name, value in attributes.items())


def read_held(view: Any, name: str, otherwise: Any) -> Any:
    digest, value = _core.belongings(view).get(name, (None, None))
    if digest is not None and digest == _core.digest(view):
        return value
    return _core.get_attribute(view, name, otherwise)


def is_librarys_cache(view: Any, name: str, value: object) -> bool:
    """Whether an assignment only notes what a library has worked out, as it may even when it reads.

    The attribute is private. It is new or unchanged, or else None and set without arguments.
    """
    cls, frame = type(view).__everheap_class__, _internals.frame_at(0)
    if not name.startswith("_") or not cls or _registry.is_registered(cls):
        return False
    while frame.f_back and (_is_ours(frame) or frame.f_code.co_name == "__setattr__"):
        frame = frame.f_back
    home = str(frame.f_globals.get("__name__"))
    packages = {base.__module__.partition(".")[0] for base in cls.__mro__}
    if home.partition(".")[0] not in packages or not is_installed(home):
        return False
    stored = _core.get_attribute(view, name, MISSING)
    return (
        stored is MISSING or stored is value or (stored is None and frame.f_code.co_argcount == 1)
    )


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__package__") == __package__


def body_view(view: Any) -> Any:
    """The items of what derives from a container. The view holds them, and so their copies."""
    belongings = _core.belongings(view)
    if (body := belongings.get(...)) is None:
        body = belongings[...] = _core.get_attribute(view, BODY, None)
    return body


def keeper_of(view: Any) -> Keeper:
    return type(view).__everheap_keeper__  # type: ignore[no-any-return]
