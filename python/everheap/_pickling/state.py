"""Which of an instance's attributes its hooks would save.

Those are stored under their own names, and so stay live. The others are left out. What else the
hooks need in order to run again is in one more attribute, a dict with some of these:

    besides     if the state is a dict of attributes: its other items
    state       any other state, whole
    args        for __init__
    converted   the containers that the state has in another form. It is taken anew from them
"""

import collections
import contextlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from everheap import _bases, _core, _registry
from everheap._classes import blank, state_of
from everheap._pickling import recipes
from everheap._pickling.pictures import picture
from everheap._plain_data import MAPPINGS, SCALARS, SEQUENCES, members_of

_CONTAINERS = SEQUENCES | MAPPINGS
_MISSING_MAX = 100


class Saved(NamedTuple):
    state: Any
    args: tuple[Any, ...] | None = None  # for __init__
    new_args: tuple[Any, ...] = ()  # for __new__, which is never run

    @staticmethod
    def by(recipe: recipes.Recipe, cls: type) -> "Saved":
        if recipe.function is cls:
            return Saved(recipe.state, recipe.args)
        return Saved(recipe.state, None, recipe.args[1:])


class Split(NamedTuple):
    kept: dict[str, Any]
    rest: dict[str, Any]


def is_by_name(state: object) -> bool:
    return type(state) is dict and all(type(name) is str for name in state)


def parts_of(saved: object, attributes: dict[str, Any]) -> dict[int, Any]:
    """By id: what is in containers that were made for the purpose, at any depth."""
    own = set(map(id, attributes.values()))
    parts, pending = {id(saved): saved}, [saved]
    while pending:
        part = pending.pop()
        if type(part) in _CONTAINERS and id(part) not in own:
            new = {id(member): member for member in members_of(part) if id(member) not in parts}
            parts |= new
            pending += new.values()
    return parts


def is_among(container: Any, parts: dict[int, Any]) -> bool:
    """Whether all that it holds is."""
    pending, seen = list(members_of(container)), set()
    while pending:
        member = pending.pop()
        if id(member) not in parts and id(member) not in seen:
            if type(member) not in _CONTAINERS:
                return False
            seen.add(id(member))
            pending += members_of(member)
    return True


def has_new_containers(recipe: recipes.Recipe, attributes: dict[str, Any]) -> bool:
    """Whether it has the object's data in another form, as a sorted list's has its items."""
    state = recipe.state
    given = (*recipe.args, *(members_of(state) if type(state) in (dict, tuple) else [state]))
    own = set(map(id, attributes.values()))
    return any(type(part) in _CONTAINERS and id(part) not in own for part in given)


def _ask(instance: Any) -> Saved:
    hooks = recipes.hooks_of(type(instance))
    recipe = recipes.reduce(instance) if hooks and hooks.reduces else None
    if isinstance(recipe, recipes.Recipe):
        return Saved.by(recipe, type(instance))
    return Saved(recipes.get_state(instance))


def saved_of_twin(twin: Any) -> Saved:
    """A hook may take for granted what it leaves out. The twin gets None for what it lacks."""
    for _ in range(_MISSING_MAX):
        try:
            return _ask(twin)
        except TypeError as error:
            cause = error.__cause__
            name = cause.args[0] if isinstance(cause, KeyError) else getattr(cause, "name", None)
            if type(name) is not str or name in state_of(twin):
                raise
            _core.restore(twin, {name: None})
    return _ask(twin)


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
        parts = parts_of(tuple(saved_of_twin(twin)), {})
        return {name for name, mark in marks.items() if id(mark) in parts}
    return None


def _is_common(value: Any) -> bool:
    """Whether Python may use this very object for other equal values."""
    cls = type(value)
    return cls in SCALARS and (cls is not int or -5 <= value <= 256) and cls is not float


def _is_copy_of(saved: Any, value: Any) -> bool:
    """As a hook that copies the whole __dict__ gives. One that is empty may have been reset."""
    cls = type(value)
    if cls in SCALARS or type(saved) is not cls or (cls in _CONTAINERS and not value):
        return False
    return picture(saved) == picture(value)


def _may_be_converted(value: Any, parts: dict[int, Any]) -> bool:
    factory = value.default_factory if type(value) is collections.defaultdict else None
    can_be_stored = factory is None or _registry.is_named(factory)
    return type(value) in _CONTAINERS and can_be_stored and is_among(value, parts)


def _found_elsewhere(
    instance: Any, others: dict[str, Any], saved: object
) -> tuple[set[str], set[str]]:
    """Which of the other attributes are in what is saved: as they are, and in another form."""
    parts = parts_of(saved, state_of(instance))
    carried = {name for name, value in others.items() if id(value) in parts}
    converted = {name for name in others.keys() - carried if _may_be_converted(others[name], parts)}
    doubtful = {name: others[name] for name in carried if _is_common(others[name])}
    doubtful |= {name: others[name] for name in converted if not others[name]}
    found = _really_saved(instance, doubtful) if doubtful else set()
    unsaved = doubtful.keys() - (carried if found is None else found)
    return carried - unsaved, converted - unsaved


def split(instance: Any, saved: Saved | None = None, converted: Iterable[str] = ()) -> Split:
    """`converted` names those that are known to be, such as a twin has views of."""
    state, args, new_args = saved or _ask(instance)
    attributes = state_of(instance)
    is_named = is_by_name(state)
    named = {name: state[name] for name in attributes if name in state} if is_named else {}
    converted = {name for name in converted if name in attributes}
    same = {
        name
        for name, value in named.items()
        if value is attributes[name]
        or (name not in converted and isinstance(attributes[name], _core.View))
        or _is_copy_of(value, attributes[name])
    }
    others = {name: attributes[name] for name in attributes.keys() - same - converted}
    besides = {name: state[name] for name in state if name not in same} if is_named else state
    carried: set[str] = set()
    if others and (args is not None or new_args or not is_named or besides):
        carried, more = _found_elsewhere(instance, others, (args, new_args, besides))
        converted |= more
    converted -= same

    rest: dict[str, Any] = {} if args is None else {"args": args}
    if is_named and not carried and converted <= named.keys():
        rest["besides"] = {name: besides[name] for name in besides if name not in converted}
    else:
        rest["state"] = state.copy() if is_named else state
    if converted:
        rest["converted"] = tuple(sorted(converted))
    names = same | carried | converted
    kept = {name: value for name, value in attributes.items() if name in names}
    return Split(kept, rest)


# ---- The other way


def may_be_behind(rest: dict[str, Any], cls: type) -> bool:
    """Whether a whole state repeats items that can change without it."""
    has_more = "state" in rest or "args" in rest or rest.get("besides")
    return bool(has_more and (("converted" in rest and "state" in rest) or _bases.base_of(cls)))


def up_to_date(twin: Any) -> dict[str, Any]:
    state, args, _ = saved_of_twin(twin)
    return {"state": state} if args is None else {"args": args, "state": state}


def _in_saved_form(cls: type, kept: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    twin = blank(cls)
    _core.restore(twin, kept)
    with contextlib.suppress(KeyError, TypeError):
        state = saved_of_twin(twin).state
        return {name: state[name] for name in names}
    return {}


def run_hooks(target: Any, rest: dict[str, Any], kept: dict[str, Any]) -> None:
    """Do to a blank instance what unpickling would."""
    cls = target.__class__
    if "args" in rest and (hooks := recipes.hooks_of(cls)) and hooks.reduces:
        cls.__init__(target, *rest["args"])
    state: Any = rest["besides"] | kept if "besides" in rest else rest.get("state")
    if "besides" in rest and "converted" in rest:
        state |= _in_saved_form(cls, kept, rest["converted"])
    if state is not None:
        recipes.set_state(target, state)


def finish(plain: Any, rest: dict[str, Any], kept: dict[str, Any]) -> None:
    """Give a blank instance its attributes."""
    body = _bases.body_of(plain) if _bases.base_of(type(plain)) else None
    given = rest
    for again in (True, False) if may_be_behind(rest, type(plain)) else (False,):
        run_hooks(plain, given, kept)
        if "besides" not in rest:
            _core.restore(plain, kept)
        if body is not None:
            _bases.fill(plain, body)
        if again:
            given = up_to_date(plain)
