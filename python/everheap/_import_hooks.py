"""Runs a function when another library's module is imported, without importing it."""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_waiting: dict[str, Callable[[Any], None]] = {}


def _run(hook: Callable[[Any], None], module: ModuleType) -> None:
    """A version of the library that has changed must still import."""
    try:
        hook(module)
    except Exception as error:
        message = f"this version of {module.__name__} cannot be taught about views: {error!r}"
        warnings.warn(f"{message}; give it everheap.detach(view)", RuntimeWarning, stacklevel=1)


class _Loader:
    """Stands for a module's own loader until that begins to run it."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        if hook := _waiting.pop(module.__spec__.name, None):
            _run(hook, module)


class _Finder:
    """Leaves the finding to the finders after it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _waiting:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if spec := hasattr(finder, "find_spec") and finder.find_spec(name, path, target):
                if hasattr(spec.loader, "exec_module"):
                    spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


_finder = _Finder()


def when_imported(name: str, hook: Callable[[Any], None]) -> None:
    """Call `hook` with the module: now if it has been imported, or else when it is."""
    if module := sys.modules.get(name):
        _run(hook, module)
        return
    _waiting[name] = hook
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
