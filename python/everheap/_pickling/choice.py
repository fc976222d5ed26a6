"""Chooses for each object whether it is live, a name or a copy.

An object stays live wherever that agrees with what its class says about pickling. The exception is
a library's class that has hooks, and holds more than plain data: such code is written for real
instances, which it often changes as it reads them.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

from everheap import _bases, _internals, _registry, _value_subclasses
from everheap._bases import BODY, STATE, Form
from everheap._classes import cached_names, class_attribute, has_plain_state, slots_of, state_of
from everheap._core import ALIAS
from everheap._pickling import copies, hashing, names, recipes, state
from everheap._pickling.recipes import Hooks, Recipe
from everheap._plain_data import SCALARS, is_plain_data, is_plain_itself

# As _plans.plan gives.
Plan = Any


class Chooser(functools.partial[Plan]):
    """The plan of a class whose instances each have their own.

    The extension calls it once for each, and says whether that lies within a reduced object.
    NotImplemented is for a key that is stored as a value is.
    """


def _value(tagged: tuple[Any, ...]) -> Plan:
    return lambda _: tagged


def _instance(form: Form, attributes: dict[str, Any]) -> Plan:
    return _type_name(form), lambda _: attributes


_type_name = functools.lru_cache(maxsize=1024)(Form.type_name)


def by_recipe(value: object, recipe: str | Recipe | None = None) -> Plan:
    """A name, a bound method or a copy."""
    recipe = recipes.reduce(value) if recipe is None else recipe
    if isinstance(recipe, str):
        return _value(names.encode_global(value, recipe))
    is_attribute = recipe.function is getattr and [type(name) for name in recipe.args[1:]] == [str]
    if is_attribute and (tagged := names.encode_attribute(value, *recipe.args)):
        return _value(tagged)
    return _instance(Form(copies.TYPE_NAME), copies.attributes_for(value, recipe))


def unless(fits: Callable[[Any], bool], plan: Plan) -> Plan:
    """`plan` for the instances that fit it, and their recipes for the others."""
    return Chooser(lambda value, _: plan if fits(value) else by_recipe(value))


def as_key(equivalent_of: Callable[[Any], Any], otherwise: Plan = NotImplemented) -> Plan:
    def choose(value: object, _: bool) -> Plan:
        equivalent = equivalent_of(value)
        return otherwise if equivalent is None else _value((ALIAS, equivalent, value))

    return Chooser(choose)


# ---- Instances


def without_unfit_caches(caches: frozenset[str], attributes: dict[str, Any]) -> dict[str, Any]:
    """A cache can be worked out again. One that is more than plain data would go out of date."""
    for name in caches & attributes.keys():
        value = attributes[name]
        parts = state_of(value).values() if has_plain_state(type(value)) else ()
        is_copied = recipes.hooks_of(type(value)) and not is_plain_data([value])
        if is_copied or not all(map(is_plain_itself, (value, *parts))):
            del attributes[name]
    return attributes


def _live(instance: Any, split: state.Split | None = None) -> Plan:
    cls = type(instance)
    base = _bases.base_of(cls)
    attributes = state_of(instance) if split is None else split.kept
    if caches := _cached_names(cls):
        without_unfit_caches(caches, attributes)
    extra = None if split is None else "state"
    if base:
        attributes[BODY] = _bases.body_of(instance)
        extra = "attributes" if _bases.is_own_dict(instance) else extra
    if extra == "state" and split:
        attributes[STATE] = split.rest
    return _instance(Form(_registry.enter(cls), base, extra), attributes)


_cached_names: Callable[[type], frozenset[str]] = functools.lru_cache(maxsize=1024)(cached_names)


def _by_own_recipe(instance: Any, hooks: Hooks, recipe: Recipe) -> Plan | None:
    """The plan that keeps it live, if there is one."""
    cls, attributes = type(instance), state_of(instance)
    is_called_with_all = {*map(id, attributes.values())} <= {*map(id, recipe.args)}
    has_own_new = isinstance(cls.__new__, FunctionType)
    is_direct = recipe.function is cls and not (
        has_own_new or hooks.has_state or _bases.base_of(cls)
    )
    if is_direct and is_called_with_all:
        return _live(instance)
    if recipes.is_looked_up(instance, recipe) or recipe.state_setter is not None:
        return None
    parts = state.parts_of(recipe[1:], attributes)
    if _bases.base_of(cls) and not state.is_among(_bases.body_of(instance), parts):
        return None
    is_own = recipes.makes_own_class(recipe, cls)
    left_out = [value for value in attributes.values() if id(value) not in parts]
    if not (is_own or attributes or _bases.base_of(cls)):
        return None
    if not left_out and not (is_own and hooks.has_state):
        return _live(instance)
    # A library's container may keep an index of its items, which must change with them.
    is_converted = not hooks.has_state or (hooks.of_library and _bases.base_of(cls))
    if is_converted and state.has_new_containers(recipe, attributes):
        # It has the same data in another form, and there is no telling which attributes that is.
        data = (value for value in left_out if not inspect.ismethod(value))
        is_sound = is_plain_data(data) and not hashing.keeps_its_hash(instance)
        return _live(instance) if is_sound else None
    if not is_own or (recipe.function is cls and has_own_new):
        return None
    return _live(instance, state.split(instance, state.Saved.by(recipe, cls)))


def _suits_a_view(instance: Any, known: dict[int, Any]) -> bool:
    """For a library's class that has hooks. A container that has a hash is not for changing."""
    cls = type(instance)
    if _bases.base_of(cls):
        with contextlib.suppress(TypeError):
            hash(instance)
            return False
        return True
    is_a_proxy = isinstance(class_attribute(cls, "__getattribute__"), FunctionType)
    if is_a_proxy:
        return False
    return {*map(type, state_of(instance).values())} <= SCALARS or is_plain_data([instance], known)


def _choose(hooks: Hooks, known: dict[int, Any], instance: Any, within_reduced: bool) -> Plan:
    cls = type(instance)
    if hashing.is_hash_table(cls):
        return by_recipe(instance)
    is_librarys = hooks.of_library and not _registry.is_registered(cls)
    if is_librarys and (within_reduced or not _suits_a_view(instance, known)):
        return by_recipe(instance)
    if hooks.reduces:
        recipe = recipes.reduce(instance)
        live = None if isinstance(recipe, str) else _by_own_recipe(instance, hooks, recipe)
        return live or by_recipe(instance, recipe)
    if is_librarys and _bases.base_of(cls) and not state_of(instance):
        return _live(instance)
    return _live(instance, state.split(instance))


def for_hooks(hooks: Hooks) -> Plan:
    return Chooser(_choose, hooks, {})


def for_container() -> Plan:
    return Chooser(lambda instance, _: _live(instance))


def for_value_subclass(cls: type, base: type) -> Plan:
    if recipes.has_hooks_besides_new(cls) or not _value_subclasses.compares_as(cls, base):
        return Chooser(lambda value, _: by_recipe(value))
    encode = functools.partial(_value_subclasses.encode, _registry.enter(cls))
    return unless(lambda value: not state_of(value), encode) if _has_room(cls) else encode


def _has_room(cls: type) -> bool:
    return bool(_internals.gives_a_dict(cls) or slots_of(cls))


def with_sentinels(cls: type, plan: Plan) -> Plan:
    """An instance with nothing but its identity is stored by name, if it is a module's constant.

    A public class with room for attributes is taken for one whose instances are yet to get some.
    """
    has_own_new = isinstance(cls.__new__, FunctionType)
    is_private = (
        cls.__name__.startswith("_") and class_attribute(cls, "__init__") is object.__init__
    )
    if _has_room(cls) and not is_private and not has_own_new:
        return plan
    places: dict[int, tuple[Any, tuple[str, str]]] = {}
    for constant, place in names.constants_of(cls):
        if not state_of(constant):
            places.setdefault(id(constant), (constant, place))
    if not places and not has_own_new:
        return plan

    def choose(value: object, _: bool) -> Plan:
        is_single = has_own_new and not state_of(value)
        if is_single and recipes.is_looked_up(value, recipe := Recipe(recipes.NEW, (cls,))):
            return by_recipe(value, recipe)
        if id(value) in places and not (_has_room(cls) and not is_private):
            return _value(names.encode_constant(places[id(value)][1]))
        return plan

    return Chooser(choose)
