"""Teaches views to the libraries that go by exact type, where that would be wrong in silence."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from everheap import _core, _mirror, _sharing
from everheap._attributes import Attributes
from everheap._detach import detach
from everheap._errors import Error
from everheap._import_hooks import when_imported
from everheap._mirror import Mirroring
from everheap._object import Object


def _pprint(module: Any) -> None:
    """It is shown a shallow, plain copy of each view, and so sorts and indents as it always does."""
    printer = module.PrettyPrinter
    format_, safe_repr = printer._format, printer._safe_repr

    def has_own_layout(value: Any) -> bool:
        if not issubclass(type(value), Object):
            return issubclass(type(value), Mirroring)
        cls = value.__class__
        known = dataclasses.is_dataclass(cls) or cls.__repr__ in printer._dispatch
        return known and not hasattr(cls, "__del__")

    def as_plain(show: Callable[[Any], Any], view: Any, context: dict[int, int]) -> Any:
        try:
            plain = copy.copy(view)
        except Error:
            return show(_Text(repr(view)))
        context[id(view)] = 1
        try:
            return show(plain)
        finally:
            del context[id(view)]

    def substitute(value: Any, context: dict[int, int], show: Callable[[Any], Any]) -> Any:
        if id(value) in context:
            return show(_Text(f"<Recursion on {value.__class__.__name__} with id={id(value)}>"))
        return as_plain(show, value, context)

    @functools.wraps(format_)
    def _format(
        self: Any, value: Any, stream: Any, indent: int, allowance: int, context: Any, level: int
    ) -> Any:
        if not has_own_layout(value):
            return format_(self, value, stream, indent, allowance, context, level)
        return substitute(
            value,
            context,
            lambda plain: format_(self, plain, stream, indent, allowance, context, level),
        )

    @functools.wraps(safe_repr)
    def _safe_repr(self: Any, value: Any, context: Any, *rest: Any) -> Any:
        if not issubclass(type(value), Mirroring):
            return safe_repr(self, value, context, *rest)
        again = id(value) in context
        text, readable, recursive = substitute(
            value, context, lambda plain: safe_repr(self, plain, context, *rest)
        )
        return text, readable, recursive or again

    printer._format, printer._safe_repr = _format, _safe_repr


class _Text(str):
    """Shows as it is."""

    __slots__ = ()
    __repr__ = str.__str__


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


def teach() -> None:
    when_imported("pprint", _pprint)
    when_imported("IPython.core.guarded_eval", _ipython)
    when_imported("yaml.representer", _yaml)
    when_imported("pandas.io.json._json", _pandas_json)
    when_imported("joblib.pool", _joblib_pool)
    when_imported("kombu.utils.json", _kombu)
    for loky in ("loky", "joblib.externals.loky"):
        when_imported(f"{loky}.backend.reduction", lambda m: _sharing.add_pickler(m.register))
