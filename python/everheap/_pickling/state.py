"""Which of an instance's attributes its hooks would save.

Those are stored under their own names, and so stay live. The others are left out. What else the
hooks need in order to run again is in one more attribute, a dict with some of these:

    besides     if the state is a dict of attributes: its other items
    state       any other state, whole
    args        for __init__
    converted   the state has the items of some kept container in another form, and so may be behind
"""

import collections
import contextlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from everheap import _bases, _core
from everheap._classes import blank, state_of
from everheap._pickling import recipes
from everheap._plain_data import MAPPINGS, SCALARS, SEQUENCES

_CONTAINERS = SEQUENCES | MAPPINGS


class Split(NamedTuple):
    kept: dict[str, Any]
    left_out: dict[str, Any]
    rest: dict[str, Any]


def _members(container: Any) -> Iterable[Any]:
    return (*container, *container.values()) if type(container) in MAPPINGS else container


def parts_of(saved: object, attributes: dict[str, Any]) -> dict[int, Any]:
    """By id: what is in containers that were made for the purpose, at any depth."""
    own = set(map(id, attributes.values()))
    parts, pending = {id(saved): saved}, [saved]
    while pending:
        part = pending.pop()
        if type(part) in _CONTAINERS and id(part) not in own:
            new = {id(member): member for member in _members(part) if id(member) not in parts}
            parts |= new
            pending += new.values()
    return parts


def is_among(container: Any, parts: dict[int, Any]) -> bool:
    """Whether all that it holds is."""
    pending, seen = list(_members(container)), set()
    while pending:
        member = pending.pop()
        if id(member) not in parts and id(member) not in seen:
            if type(member) not in _CONTAINERS:
                return False
            seen.add(id(member))
            pending += _members(member)
    return True


def what_is_saved(instance: Any) -> tuple[tuple[Any, ...] | None, Any]:
    """The arguments of its class, if that is to be called, and the state."""
    hooks = recipes.hooks_of(type(instance))
    recipe = recipes.reduce(instance) if hooks and hooks.reduces else None
    if not isinstance(recipe, recipes.Recipe):
        return None, recipes.get_state(instance)
    return recipe.args if recipe.function is type(instance) else None, recipe.state


def _marked(value: Any, mark: str) -> Any:
    cls = type(value)
    if cls in SCALARS:
        return mark
    if cls in MAPPINGS:
        return cls({mark: 1}) if cls is not collections.defaultdict else cls(None, {mark: 1})
    return cls([mark])


def _really_saved(instance: Any, doubtful: dict[str, Any]) -> set[str] | None:
    """One None or empty list is like another, so the hooks are tried with marks in them."""
    marks = {name: f"the mark of {name}" for name in doubtful}
    twin = blank(type(instance))
    changes = {name: _marked(doubtful[name], mark) for name, mark in marks.items()}
    _core.restore(twin, state_of(instance) | changes)
    with contextlib.suppress(TypeError):
        parts = parts_of(what_is_saved(twin), {})
        return {name for name, mark in marks.items() if id(mark) in parts}
    return None


def _is_common(value: Any) -> bool:
    """Whether Python may use this very object for other equal values."""
    cls = type(value)
    return cls in SCALARS and (cls is not int or -5 <= value <= 256) and cls is not float


def split(instance: Any, saved: tuple[Any, Any] | None = None) -> Split:
    attributes = state_of(instance)
    args, state = saved or what_is_saved(instance)
    is_named = type(state) is dict and all(type(name) is str for name in state)
    same = {name for name in attributes if is_named and state.get(name, state) is attributes[name]}
    others = {name: value for name, value in attributes.items() if name not in same}
    besides = {name: state[name] for name in state if name not in same} if is_named else state
    parts = parts_of((args, besides), attributes) if others else {}

    carried = {name for name, value in others.items() if id(value) in parts}
    converted = {
        name
        for name, value in others.items()
        if name not in carried and type(value) in _CONTAINERS and is_among(value, parts)
    }
    if args is None and is_named and not besides:
        carried = converted = set()
    doubtful = {name: others[name] for name in carried if _is_common(others[name])}
    doubtful |= {name: others[name] for name in converted if not others[name]}
    if doubtful:
        found = _really_saved(instance, doubtful)
        unsaved = doubtful.keys() - (carried if found is None else found)
        carried, converted = carried - unsaved, converted - unsaved

    rest: dict[str, Any] = {} if args is None else {"args": args}
    if is_named and not carried and not converted:
        rest["besides"] = besides
    else:
        rest["state"] = state.copy() if is_named else state
    if converted:
        rest["converted"] = True
    names = same | carried | converted
    kept = {name: value for name, value in attributes.items() if name in names}
    return Split(kept, {name: others[name] for name in others if name not in names}, rest)


def run_hooks(target: Any, rest: dict[str, Any], kept: dict[str, Any]) -> None:
    """Do to a blank instance what unpickling would."""
    if "args" in rest:
        target.__class__.__init__(target, *rest["args"])
    state = rest["besides"] | kept if "besides" in rest else rest.get("state")
    if state is not None:
        recipes.set_state(target, state)


def up_to_date(plain: Any) -> dict[str, Any]:
    """In place of a state that may be behind."""
    args, state = what_is_saved(plain)
    return {"state": state} if args is None else {"args": args, "state": state}


def prevails(value: Any, rest: dict[str, Any]) -> bool:
    """Whether a stored attribute stands, whatever the hooks make of it.

    They may replace a scalar that they were given by name. Any other state may be out of date.
    """
    return type(value) not in SCALARS or "besides" not in rest


def finish(plain: Any, rest: dict[str, Any], kept: dict[str, Any]) -> None:
    """Give a blank instance its attributes."""
    body = _bases.body_of(plain) if _bases.base_of(type(plain)) else None
    for again in (True, False) if rest.get("converted") else (False,):
        run_hooks(plain, rest, kept)
        _core.restore(plain, {name: kept[name] for name in kept if prevails(kept[name], rest)})
        if body is not None:
            _bases.fill(plain, body)
        if again:
            rest = up_to_date(plain)
