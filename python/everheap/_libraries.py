"""Teaches views to the libraries that go by exact type, where that would be wrong in silence."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

from everheap import _core, _internals, _mirror, _sharing
from everheap._attributes import Attributes
from everheap._detach import detach
from everheap._errors import Error, ReadOnlyError
from everheap._import_hooks import when_imported
from everheap._keepers import hold
from everheap._mirror import Mirroring
from everheap._object import Object, shallow_copy
from everheap._real_copies import is_subclass_view, real


def _is_container_view(value: object) -> bool:
    return issubclass(type(value), Mirroring) or is_subclass_view(value)


def _pprint(module: Any) -> None:
    """It is given a shallow, plain copy of each view, to sort and indent as it always does."""
    printer = module.PrettyPrinter

    def has_own_layout(value: Any) -> bool:
        if not issubclass(type(value), Object):
            return issubclass(type(value), Mirroring)
        cls = value.__class__
        return _internals.pprint_lays_out(printer, cls) and not hasattr(cls, "__del__")

    def around_layout(lay_out: Any) -> Any:
        def lay_out_views(self: Any, value: Any, *rest: Any) -> None:
            if not has_own_layout(value):
                lay_out(self, value, *rest)
                return
            *_, context, _level = rest
            with _stand_in(value, context) as plain:
                lay_out(self, plain, *rest)

        return lay_out_views

    def around_text(show: Any) -> Any:
        def show_views(self: Any, value: Any, context: Any, *rest: Any) -> Any:
            if not _is_container_view(value):
                return show(self, value, context, *rest)
            again = id(value) in context
            with _stand_in(value, context) as plain:
                text, readable, recursive = show(self, plain, context, *rest)
            return text, readable, recursive or again

        return show_views

    _internals.wrap_pprint(printer, around_layout, around_text)


@contextlib.contextmanager
def _stand_in(view: Any, context: dict[int, int]) -> Iterator[Any]:
    """What pprint is to show for a view. `context` has the ids of what it is in the middle of."""
    if id(view) in context:
        yield _Text(f"<Recursion on {view.__class__.__name__} with id={id(view)}>")
        return
    try:
        plain = shallow_copy(view) if isinstance(view, Object) else view.copy()
    except Error:
        plain = _Text(repr(view))
    context[id(view)] = 1
    try:
        yield plain
    finally:
        del context[id(view)]


class _Text(str):
    """Shows as it is."""

    __slots__ = ()
    __repr__ = str.__str__


def _around_asdict(convert: Any) -> Any:
    """From Python 3.13, asdict() would copy a view without converting the dataclasses in it."""

    def convert_views(value: Any, dict_factory: Any) -> Any:
        if _is_container_view(value) and isinstance(value, dict | list):
            value = real(value) if is_subclass_view(value) else value.copy()
        return convert(value, dict_factory)

    return convert_views


def _ipython(module: Any) -> None:
    """To complete view["a"][, it must be willing to work out view["a"]."""
    policy = module.EVALUATION_POLICIES["limited"]
    policy.allowed_getitem.update((_core.Store, _core.DictView, _core.ListView))
    vars(policy).pop("_getitem_methods", None)


def _yaml(module: Any) -> None:
    """Its dump() would write a view as the call that unpickles it."""
    for representer in (module.SafeRepresenter, module.Representer):
        for cls in (_core.View, _core.Store, Attributes):
            representer.add_multi_representer(
                cls, lambda dumper, view: dumper.represent_data(detach(view))
            )


def _pandas_json(module: Any) -> None:
    """Its encoder would write a view in a cell as the public attributes that it has: none."""
    dumps = module.ujson_dumps

    @functools.wraps(dumps)
    def dumps_views(*arguments: Any, **options: Any) -> Any:
        listings = _mirror.listings
        text = dumps(*arguments, **options)
        if listings == _mirror.listings or options.get("default_handler"):
            return text
        return dumps(*arguments, **options | {"default_handler": detach})

    module.ujson_dumps = dumps_views


def _joblib_pool(module: Any) -> None:
    """The pickler of its backend "multiprocessing" has no registry."""

    def reducer_override(_: Any, value: Any) -> Any:
        ours = issubclass(type(value), _core.View | _core.Store)
        return _sharing.send(value) if ours else NotImplemented

    module.CustomizablePickler.reducer_override = reducer_override


def _kombu(module: Any) -> None:
    """Celery's messages are JSON by default."""
    for cls in (_core.View, _core.Store, _sharing.Reference):
        module.register_type(cls, "everheap", _sharing.to_json, _sharing.from_json)


def _torch(module: Any) -> None:
    """Loading a state dict changes its metadata, which would be a write to the store."""
    load = module.Module.load_state_dict

    @functools.wraps(load)
    def load_state_dict(self: Any, state_dict: Any, *arguments: Any, **options: Any) -> Any:
        if is_subclass_view(state_dict):
            state_dict = real(state_dict)
            vars(state_dict).update(detach(dict(vars(state_dict))))
        return load(self, state_dict, *arguments, **options)

    module.Module.load_state_dict = load_state_dict


def _sparse(module: Any) -> None:
    """Even sum() may put a matrix's entries in order first, in arrays that a view cannot write."""

    def on_a_copy(tidy: Callable[[Any], None], flag: str) -> Callable[[Any], None]:
        @functools.wraps(tidy)
        def method(matrix: Any) -> None:
            if not issubclass(type(matrix), Object):
                tidy(matrix)
            elif not getattr(matrix, flag):
                try:
                    with _core.store_of(matrix).write():
                        tidy(plain := detach(matrix))
                        vars(matrix).update(vars(plain))
                except ReadOnlyError:
                    tidy(plain := detach(matrix))
                    hold(matrix, vars(plain))

        return method

    flags = {"sort_indices": "has_sorted_indices", "sum_duplicates": "has_canonical_format"}
    for cls in vars(module).values():
        if isinstance(cls, type) and cls.__module__ == module.__name__:
            for name in flags.keys() & vars(cls).keys():
                setattr(cls, name, on_a_copy(vars(cls)[name], flags[name]))


def teach() -> None:
    when_imported("pprint", _pprint)
    if sys.version_info >= (3, 13):
        when_imported("dataclasses", lambda _: _internals.wrap_asdict(_around_asdict))
    when_imported("IPython.core.guarded_eval", _ipython)
    when_imported("yaml.representer", _yaml)
    when_imported("pandas.io.json._json", _pandas_json)
    when_imported("joblib.pool", _joblib_pool)
    when_imported("kombu.utils.json", _kombu)
    when_imported("torch.nn.modules.module", _torch)
    for layout in ("bsr", "compressed", "coo"):
        when_imported(f"scipy.sparse._{layout}", _sparse)
    for loky in ("loky", "joblib.externals.loky"):
        when_imported(f"{loky}.backend.reduction", lambda m: _sharing.add_pickler(m.register))
