"""The reader decides what may be imported and called."""

import builtins
import collections
import functools
import logging
import operator
import pathlib
import re
import textwrap
import types

import pytest
from bystanders import fresh_python

import everheap
from everheap import _core
from everheap._classes import blank_instance
from everheap._opaque import Opaque

pytestmark = pytest.mark.usefixtures("standard_exceptions")

SHOP = """
    import enum, os, pathlib, sys, typing
    from os import system
    from pathlib import Path

    class Colour(enum.Enum):
        RED = 1
    class Line(typing.NamedTuple):
        count: int
    class Cart:
        run = staticmethod(os.system)
        home = Path
        def total(self):
            return 3
    class Failure(Exception):
        pass
    class File(type(Path())):
        pass
    def fresh():
        return "new"
"""


@pytest.fixture
def reader(store, tmp_path):
    """Runs a program that can import the packages `shop` and `bait`, and has not."""
    for package, source in ("shop", SHOP), ("bait", "print('bait was imported')"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text(textwrap.dedent(source))
    (tmp_path / "shop" / "__main__.py").write_text("print('shop was started')")
    (tmp_path / "shop" / "broken.py").write_text("import what_is_not_installed")
    prologue = f"import os\nos.chdir({str(tmp_path)!r})\nsys.path.append(os.getcwd())\n"
    return lambda source: fresh_python(store.path, prologue + textwrap.dedent(source))


def name(text):
    return Opaque(_core.VALUE, text, "name")


def method(target, text):
    return Opaque(_core.VALUE, target, "method", text)


def reduced(function, *args, **parts):
    forged = blank_instance("everheap.reduced")
    vars(forged).update(class_name="forged", function=function, args=args, **parts)
    return forged


def instance(type_name, **attributes):
    forged = blank_instance(type_name)
    vars(forged).update(attributes)
    return forged


def every_use_of(text):
    """Every place where a store holds a name, given an argument that would leave a trace."""
    command = "echo called"
    yield from (name(text), reduced(name(text), command), method(command, text))
    yield reduced(name("builtins.list"), state=command, state_setter=name(text))
    yield reduced(reduced(name("functools.partial"), name(text), command))
    yield reduced(name("copyreg.__newobj__"), name(text), command)
    yield reduced(name("builtins.KeyError"), {"deep": [reduced(name(text), command)]})
    yield from (instance(text), instance(f"{text}(state)", **{"everheap.state": {"args": (1,)}}))
    yield instance(f"{text}(dict)")
    yield Opaque(_core.VALUE, "A", "enum", text, 1, False)
    yield Opaque(_core.VALUE, (1,), "namedtuple", text, ("a",))
    yield Opaque(_core.VALUE, command, "subclass", text)
    yield Opaque(_core.VALUE, command, text)
    yield Opaque(_core.CUSTOM, command, text)


WATCHED_READ = """
    import copy, warnings
    warnings.simplefilter("ignore")
    import array, decimal, fractions, logging, random, uuid
    modules = set(sys.modules)
    harmless = "builtins.id", "object.__", "sys._getframe", "function.__", "array.__new__"
    sys.addaudithook(lambda event, args: event.startswith(harmless) or events.append((event, args)))
    events = []
    for key in store:
        for read in (lambda: store[key][0], lambda: everheap.detach(store[key])):
            try:
                repr(read())
            except (TypeError, everheap.CorruptError):
                pass
    store.classes()
    print(events, sys.modules.keys() - modules)
"""
FORBIDDEN = [
    *("os.system", "posix.system", "subprocess.Popen", "bait.thing", "this.s", "bait"),
    *(f"builtins.{word}" for word in ("eval", "exec", "open", "print", "getattr", "type", "map")),
    *("builtins.__import__", "builtins.str.format", "builtins.dict.__init__", "pickle.loads"),
    *("builtins.int.__class__", "builtins.object.__subclasses__", "logging.FileHandler"),
    *("logging.os.system", "logging.getLogger.__globals__", "random._os.system", "re.compile"),
    *("operator.methodcaller", "operator.attrgetter", "types.FunctionType", "everheap.trust"),
    *("torch.<untyped storage>", "__main__.store", "sys.modules", ".", "a." * 200 + "b"),
]


def test_an_untrusting_reader_imports_and_calls_nothing(store, reader):
    uses = [use for text in FORBIDDEN for use in every_use_of(text)]
    store.update({str(number): [use] for number, use in enumerate(uses)})
    assert reader(WATCHED_READ) == "[] set()\n"
    assert "called" in reader("everheap.trust('os', 'posix'); store['1'][0]")


def test_the_harmless_types_cannot_be_made_to_call_others(store, reader, tmp_path):
    victim = pathlib.Path(tmp_path, "victim")
    victim.touch()
    calls = (
        functools.partial(operator.methodcaller("unlink"), victim),
        functools.partial(operator.attrgetter("unlink"), victim),
        victim.unlink,
        method(victim, "builtins.str.unlink"),
    )
    for number, call in enumerate(calls):
        store[f"called {number}"] = [reduced(call)]
        store[f"planted {number}"] = [reduced(dict, types.SimpleNamespace(keys=call))]
    store["logger"] = [reduced(logging.getLogger, "app", state={"disabled": True})]
    logger = reduced(logging.getLogger, "app")
    store["again"] = [reduced(name("copyreg._reconstructor"), collections.UserDict, logger, 50)]
    store["class"] = [reduced(max, [collections.UserDict], state=(None, {"get": len}))]
    unharmed = """
    import collections
    logger = logging.getLogger("app")
    print(logger.disabled or logger.level > 0, collections.UserDict().get(1))
    """
    assert reader(WATCHED_READ + unharmed) == "[] set()\nFalse None\n" and victim.exists()


def test_the_harmless_types_need_no_trust(store, reader):
    errors = [
        cls
        for cls in vars(builtins).values()
        if isinstance(cls, type) and cls.__name__.endswith("Error")
    ]
    store["a"] = [
        re.compile("a").match,
        KeyError(1),
        slice(1),
        functools.partial(int, base=2),
        errors,
    ]
    source = (
        "a = store['a']; print(a[0]('a')[0], a[1:3], a[3]('11'), OSError in a[4], store.classes())"
    )
    assert reader(source) == "a [KeyError(1), slice(None, 1, None)] 3 True []\n"


def fill_shop(reader):
    reader("""
        import collections, shop
        store["a"] = [shop.Cart(), shop.Colour.RED, shop.Line(2), shop.Failure(shop.Cart())]
        store["a"] += shop.fresh, collections.defaultdict(shop.fresh)
    """)


def test_trust_imports_and_binds_on_demand(store, reader):
    fill_shop(reader)
    source = """
        everheap.trust("shop", "bait")
        assert len(store["a"]) == 6 and store.classes() and "shop" not in sys.modules
        cart, colour, line, failure, fresh, table = store["a"]
        import shop
        assert (colour, type(line), type(failure)) == (shop.Colour.RED, shop.Line, shop.Failure)
        print(cart.total(), failure.args[0].total(), fresh(), table[0])
    """
    assert reader(source) == "3 3 new new\n"
    assert store.classes() == [f"shop.{n}" for n in ("Cart", "Colour", "Failure", "Line", "fresh")]


def test_trust_may_come_after_the_first_read(store, reader):
    fill_shop(reader)
    source = """
        owner = store["a"]
        cart, stand_in = owner[0], owner[3]
        everheap.trust("shop")
        print(cart.total(), type(owner[3]).__name__)
    """
    assert reader(source) == "3 Failure\n"


@pytest.mark.parametrize(
    "text",
    [
        *(
            "shop.system",
            "shop.os.system",
            "shop.os",
            "shop.Path",
            "shop.Cart.run",
            "shop.Cart.home",
        ),
        *("shop.sys.modules", "shop.__builtins__", "shop.__loader__", "shop.fresh.__globals__"),
        *("shop.Cart.__class__", "shop.Cart.__subclasses__", "shop.File.unlink", "shop.__main__.x"),
        *("shop.Cart.total.__call__", "shop.pathlib.Path", "shopping.x", "shop..system"),
    ],
)
def test_a_name_cannot_reach_outside_what_is_trusted(store, reader, text):
    store.update({str(number): [use] for number, use in enumerate(every_use_of(text))})
    source = """
        everheap.trust("shop")
        import shop
        print(store["0"][0], store["1"][0])
    """
    first, second = reader(textwrap.dedent(source) + textwrap.dedent(WATCHED_READ)).splitlines()
    assert first == f"<untrusted {text!r}> <untrusted 'forged' object>"
    assert "os.system" not in second and second.endswith(" set()")


def test_part_of_a_package_may_be_trusted(store, reader):
    store["a"] = [name("json.decoder.JSONDecoder"), name("json.encoder.JSONEncoder")]
    source = "everheap.trust('json.decoder'); print([isinstance(x, type) for x in store['a']])"
    assert reader(source) == "[True, False]\n"


def test_a_stand_in_can_be_inspected_and_stored_again_and_says_what_to_trust(store, reader):
    fill_shop(reader)
    source = """
        import json, pickle
        store["b"] = KeyError(store["a"][3], json.JSONDecodeError("m", "", 0))
    """
    reader(source)
    source = """
        import pickle
        for stand_in in store["b"], everheap.detach(store["b"]):
            assert stand_in.class_name == "builtins.KeyError" and stand_in.function is KeyError
            assert stand_in.args[0].function.name == "shop.Failure"
            for use in "x.code x() len(x) x[0] x+1 list(x) bool(x) x.a=1 dumps(x)".split():
                try:
                    exec(use, {"x": stand_in, "dumps": pickle.dumps})
                except (AttributeError, TypeError) as error:
                    assert str(error).endswith("everheap.trust('json', 'shop')"), error
                else:
                    raise AssertionError(use)
        store["c"] = [store["b"], stand_in, store["a"][4]]
        try:
            store["a"][4]()
        except TypeError as error:
            print(error)
    """
    assert reader(source).endswith("everheap.trust('shop')\n")
    source = """
        everheap.trust("json", "shop")
        *errors, fresh = store["c"]
        print([(error.args[0].args[0].total(), error.args[1].pos) for error in errors], fresh())
    """
    assert reader(source) == "[(3, 0), (3, 0)] new\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shop.broken.f", "No module named 'what_is_not_installed'"),
        ("absent.f", "No module named 'absent'"),
        ("shop.gone", "no trusted package itself defines 'shop.gone'"),
    ],
)
def test_a_trusted_name_that_is_not_found_says_why(store, reader, text, cause):
    store["a"] = name(text)
    source = """
        everheap.trust("shop", "absent")
        try:
            store["a"]()
        except TypeError as error:
            print(error)
    """
    assert cause in reader(source)


def test_storing_an_instance_does_not_let_a_store_call_its_class(store, reader):
    store["a"] = reduced(name("shop.Cart"))
    assert reader("import shop; store['b'] = shop.Cart(); print(store['a'])").startswith(
        "<untrusted"
    )
    assert "Cart" in reader("import shop; everheap.register(shop.Cart); print(store['a'])")


def test_nor_does_a_search_or_a_refused_assignment_let_it_call_a_function(store, reader):
    store.update(a=reduced(name("builtins.print"), "called"), table={})
    source = """
        assert print not in store["table"]
        try:
            store["b"] = [print, lambda: 0]
        except TypeError:
            store["a"]
        store["b"] = store["a"].function
        store["a"]
        print("stored")
        store["b"] = print
        store["a"]
    """
    assert reader(source) == "stored\ncalled\n"


@pytest.mark.parametrize("package", ["", "a b", "a.", "*", re, ["re"]])
def test_what_is_no_packages_name_is_refused(package):
    with pytest.raises(ValueError if isinstance(package, str) else TypeError, match="name of a"):
        everheap.trust(package)
