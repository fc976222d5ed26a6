"""What a name in a store may lead this process to import and call."""

import builtins
import importlib
import sys
from collections.abc import Callable, Iterable
from types import MethodDescriptorType, ModuleType, WrapperDescriptorType
from typing import Any

# None of these runs what it is given, or touches a file. The manual lists them.
_HARMLESS_BY_MODULE = {
    "builtins": "bool bytearray bytes complex dict float frozenset int list object range set slice "
    "str tuple abs len max min pow round sorted sum",
    "array": "array _array_reconstructor",
    "collections": "ChainMap Counter OrderedDict UserDict UserList UserString defaultdict deque",
    "copyreg": "__newobj__ __newobj_ex__ _reconstructor",
    "datetime": "date datetime time timedelta timezone",
    "decimal": "Decimal",
    "fractions": "Fraction",
    "functools": "partial",
    "logging": "getLogger",
    "operator": "itemgetter",
    "random": "Random",
    "re": "Pattern _compile",
    "time": "struct_time",
    "types": "EllipsisType NoneType NotImplementedType SimpleNamespace",
    "uuid": "UUID",
}
_HARMLESS = {
    *(f"{home}.{name}" for home, names in _HARMLESS_BY_MODULE.items() for name in names.split()),
    *(
        f"builtins.{name}"
        for name, cls in vars(builtins).items()
        if isinstance(cls, type) and issubclass(cls, BaseException) and cls.__module__ == "builtins"
    ),
}
# So are the methods of these, but for the special ones and those that look up names.
_WITH_HARMLESS_METHODS = {
    *(f"builtins.{name}" for name in ("bytes", "dict", "float", "int", "list", "set", "str")),
    *("collections.deque", "re.Pattern"),
}
_HARMLESS_SPECIAL = {"__contains__", "__getitem__", "__len__"}
_LOOKING_UP = {"decode", "encode", "format", "format_map"}
_PARTS_MAX = 32

_packages: set[str] = set()
_found: dict[str, Any] = {}
_failed_imports: dict[str, str] = {}  # with the cause, unless a package merely has no such module
# Called when more is trusted.
listeners: list[Callable[[], None]] = []


def trust(*packages: str) -> None:
    """Let what this process reads import, bind and call whatever these packages define.

    It takes the place of `register` for each of their classes. Whoever can write to a store can
    then run those functions, with any arguments: this is a decision about them, not a sandbox.
    """
    for package in packages:
        if not isinstance(package, str):
            raise TypeError(f"expected the name of a package, not {package!r}")
        if not all(part.isidentifier() for part in package.split(".")):
            raise ValueError(f"{package!r} is not the name of a package or a module")
    _packages.update(map(_public, packages))
    _failed_imports.clear()
    for listener in listeners:
        listener()


def _public(name: str) -> str:
    """A spawned process has another name for __main__, and `io` has its classes in `_io`."""
    top, dot, rest = name.partition(".")
    if top == "__mp_main__":
        return f"__main__{dot}{rest}"
    is_accelerator = top in sys.stdlib_module_names and top[1:] in sys.stdlib_module_names
    return name[1:] if is_accelerator and top.startswith("_") else name


def covers(name: object) -> bool:
    """Whether a dotted name lies in a trusted package."""
    text = f"{_public(name)}." if isinstance(name, str) else ""
    return any(text.startswith(f"{package}.") for package in _packages)


def is_harmless(name: str) -> bool:
    owner, _, method = name.rpartition(".")
    if owner in _WITH_HARMLESS_METHODS:
        return method in _HARMLESS_SPECIAL or not (method.startswith("_") or method in _LOOKING_UP)
    return name in _HARMLESS


def home_of(subject: Any) -> object:
    """The name of the module that defines something, whatever others export it."""
    if isinstance(subject, classmethod | staticmethod):
        subject = subject.__func__
    if isinstance(subject, MethodDescriptorType | WrapperDescriptorType) or (
        type(subject).__module__ == "builtins" and hasattr(subject, "__objclass__")
    ):
        subject = subject.__objclass__
    return getattr(subject, "__module__", None) or type(subject).__module__


def own_attribute(cls: type, name: str) -> Any:
    """What a class itself defines under a name, or None."""
    found = vars(cls).get(name)
    return found.__func__ if isinstance(found, staticmethod) else found


def _import(name: str) -> ModuleType | None:
    """Importing a package's __main__ would start it as a program."""
    module = sys.modules.get(name)
    if module is None and (name in _failed_imports or "__main__" in name.split(".")):
        return None
    try:
        # This also waits for another thread that is in the middle of importing it.
        module = module if name == "__main__" else importlib.import_module(name)
    except ImportError as error:
        _failed_imports[name] = "" if "." in name and error.name == name else str(error)
        return None
    return module if covers(getattr(module, "__name__", None)) else None


def _within(module: ModuleType, parts: list[str]) -> Any:
    found = getattr(module, parts[0], None)
    for part in parts[1:]:
        if not (isinstance(found, type) and covers(home_of(found))):
            return None
        found = own_attribute(found, part)
    if isinstance(found, ModuleType):
        return None
    # A bare object can do nothing, and a compiled function such as a ufunc may have no module.
    return found if type(found) is object or covers(home_of(found)) else None


def _find_trusted(parts: list[str]) -> Any:
    modules = []
    for split in range(1, len(parts)):
        name = ".".join(parts[:split])
        if covers(name):
            if (module := _import(name)) is None:
                break
            modules.append((module, parts[split:]))
    candidates = (_within(module, rest) for module, rest in reversed(modules))
    return next((found for found in candidates if found is not None), None)


def _search(name: str) -> Any:
    if is_harmless(name):
        home, first, *rest = name.split(".")
        found = getattr(importlib.import_module(home), first)
        return own_attribute(found, rest[0]) if rest else found
    parts = name.split(".", _PARTS_MAX)
    if covers(name) and all(part.isidentifier() for part in parts):
        return _find_trusted(parts)
    return None


def find(name: str) -> Any:
    """What a dotted name means, if that is harmless or trusted. Otherwise None."""
    home, _, last = name.rpartition(".")
    found = _found.get(name)
    # A module may be reloaded, and a notebook may define a name again.
    if found is None or getattr(sys.modules.get(home), last, None) is not found:
        found = _search(name)
        if found is not None:
            _found[name] = found
    return found


def homes_found() -> set[str]:
    return {name.rpartition(".")[0] for name in _found}


def line_to_add(names: Iterable[str]) -> str:
    packages = sorted({_public(name).partition(".")[0] for name in names})
    return f"everheap.trust({', '.join(map(ascii, packages))})"


def advice(names: Iterable[str]) -> str:
    """What to do about names that this process does not find."""
    names = sorted(names)
    if untrusted := [name for name in names if not covers(name)]:
        return f"if you trust whoever wrote the store, add: {line_to_add(untrusted)}"
    if not names:
        return "read it from the store again, now that its packages are trusted"
    name = names[0]
    failure = _failed_imports.get(name.partition(".")[0])
    failure = failure or _failed_imports.get(name.rpartition(".")[0])
    if failure:
        return f"{name!r} is trusted, but cannot be imported: {failure}"
    return (
        f"no trusted package itself defines {name!r}; trust the one that does, or if it has "
        f"moved, give it to everheap.register with name={name!r}"
    )
