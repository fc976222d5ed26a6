"""What _internals.py and core/basics/internals.h assume of CPython. A new version starts here."""

import ast
import asyncio
import collections
import contextlib
import copy
import dataclasses
import datetime
import gc
import io
import operator
import pprint
import re
import subprocess
import sys
import sysconfig
import threading
import warnings
import weakref
from types import SimpleNamespace

import numpy
import pytest
from bystanders import ROOT

import everheap
from everheap import _core, _internals

PYTHON = ROOT / "python"

# ---- Nothing else depends on them


def lines_with(pattern, files, home):
    return [
        f"{file.name}: {line.strip()}"
        for file in files
        if file.stem != home
        for line in file.read_text().splitlines()
        if re.search(pattern, line)
    ]


IN_C = (
    r"\b_Py|PyUnstable_|PY_VERSION_HEX|Py_REFCNT|Py_SIZE|PyDescr_NAME|->(co|ma|ob|f)_|thread->"
    r"|ThreadState_Get\(\)->|->(tp|sq)_\w+ = |PySetObject|PyDictObject|PyTupleObject"
)
IN_PYTHON = (
    r"getrefcount|get_referents|_getframe|\bdis\b\.|co_code|f_lasti|co_qualname|__annotat"
    r"|__(basicsize|itemsize|dictoffset|weakrefoffset|flags)__|_member_map_"
)


def test_the_extension_keeps_them_in_one_module():
    files = sorted((PYTHON / "core").rglob("*.[ch]"))
    assert len(lines_with(IN_C, files, None)) > 10
    assert lines_with(IN_C, files, "internals") == []


def private_names_of_the_standard_library(file):
    return [
        ast.unparse(node)
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Attribute)
        and re.match("_[^_]", node.attr)
        and getattr(node.value, "id", None) in sys.stdlib_module_names
    ]


def test_the_package_keeps_them_in_one_module():
    files = sorted((PYTHON / "everheap").rglob("*.py"))
    assert len(lines_with(IN_PYTHON, files, None)) > 10
    assert lines_with(IN_PYTHON, files, "_internals") == []
    assert [f.stem for f in files if private_names_of_the_standard_library(f)] == ["_internals"]


def test_a_free_threaded_build_stops_and_says_why():
    headers = [ROOT, ROOT / "runtime", sysconfig.get_path("include")]
    command = ["cc", "-E", *(f"-I{folder}" for folder in headers), PYTHON / "core" / "module.c"]
    assert subprocess.run(command, capture_output=True).returncode == 0
    done = subprocess.run([*command, "-DPy_GIL_DISABLED=1"], capture_output=True, text=True)
    assert done.returncode != 0 and "free-threaded" in done.stderr


# ---- References


def test_other_references_are_counted_exactly():
    holder = SimpleNamespace(value=[])
    counts = [_internals.other_references(holder, "value")]
    variable = holder.value
    counts.append(_internals.other_references(holder, "value"))
    container = [variable, variable]
    counts.append(_internals.other_references(holder, "value"))
    assert counts == [0, 1, 1 + len(container)]


def test_other_references_to_items_are_counted_exactly():
    variable = []
    assert _internals.other_references_to_items([[], variable]) == [0, 1]


def test_what_a_generator_or_a_closure_holds_can_be_seen():
    def generate(held):
        yield

    held = []
    assert any(item is held for item in _internals.held_by(generate(held)))
    assert any(item is held for item in _internals.held_by((lambda: held).__closure__[0]))


class Holder:
    def __init__(self):
        self.rows, self.table = [], {}

    def store_variables(self):
        as_attribute, as_argument, as_item = [0], [0], [0]
        self.row = as_attribute
        self.rows.append(as_argument)
        self.table["row"] = as_item
        for row in (as_attribute, as_argument, as_item):
            row.append(1)

    def store_and_change(self, value, change):
        self.value = value
        assert _core.changed_ties(_core.current_scope().ties) == []
        change(value)


everheap.register(Holder)


def test_an_argument_that_only_a_variable_holds_is_not_taken_for_a_temporary(stored):
    holder = stored(Holder())
    for _ in range(50):  # the interpreter specializes what it runs often
        holder.store_variables()
        assert holder.row == holder.rows[-1] == holder.table["row"] == [0, 1]


def test_a_variable_that_is_both_key_and_value_is_stored_once(stored):
    def store_in(table):
        holder = Holder()
        table[holder] = holder

    store_in(table := stored({}))
    [(key, value)] = table.items()
    assert key is value


def test_an_object_is_shared_if_two_containers_hold_it(stored):
    rows = [[[]], []]
    rows[1].append(rows[0][0])
    rows = stored(rows)
    assert rows[0][0] is rows[1][0]


# ---- Threads


def test_threads_have_ids_of_their_own(store):
    store["n"], seen = 0, []
    with store.write():
        store["n"] = 1
        thread = threading.Thread(target=lambda: seen.append(store["n"]))
        thread.start()
        thread.join()
        seen.append(store["n"])
    assert seen == [0, 1]


def test_a_switch_of_tasks_is_noticed(store):
    async def look():
        assert _internals.running_loop() is asyncio.get_running_loop()
        return store["n"]

    async def write():
        with store.write():
            store["n"] = 1
            return store["n"], await asyncio.create_task(look()), store["n"]

    store["n"] = 0
    assert asyncio.run(write()) == (1, 0, 1)
    assert _internals.running_loop() is None


# ---- Frames and bytecode


class Operand:
    def __radd__(self, other):
        return _internals.is_assigning_in_place(_internals.frame_at(1))

    __ror__ = __rand__ = __rsub__ = __rxor__ = __radd__

    @property
    def reading(self):
        return _internals.is_reading_an_attribute(_internals.frame_at(1))


@pytest.mark.parametrize("sign", "+|&-^")
def test_an_assignment_in_place_is_told_from_its_operator(sign):
    namespace = {}
    exec(f"def both(a, b):\n  c = a {sign} b\n  a {sign}= b\n  return c, a", namespace)
    assert {namespace["both"](None, Operand()) for _ in range(50)} == {(False, True)}


def test_reading_an_attribute_is_told_from_a_call():
    read = operator.attrgetter("reading")
    assert {(Operand().reading, read(Operand())) for _ in range(50)} == {(True, False)}


def test_the_names_that_code_reads_are_found_in_order():
    outer = None

    def function():
        import heapq  # noqa: F401

        outer.method()
        return lambda: dict.get

    steps = [step for step in _internals.names_read(function.__code__) if step[0]]
    assert steps == [
        ("import", "heapq"),
        ("outer", "outer"),
        ("attribute", "method"),
        ("global", "dict"),
        ("attribute", "get"),
    ]
    steps = list(_internals.names_read((lambda: dict.get(0, 0)).__code__))
    assert steps[steps.index(("global", "dict")) + 1] == ("attribute", "get")


def test_a_warning_names_the_file_that_stored(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with everheap.open(path, sync=False) as store:
            store.update(rows=(rows := []))
            rows.append(1)
    assert [warning.filename for warning in caught] == [__file__]


# ---- Classes


class Slotted:
    __slots__ = ("first", "second")


class Weak(Slotted):
    __slots__ = ("__weakref__",)


class Both(Slotted):
    pass


everheap.register(Slotted)


def test_the_size_of_an_instance_shows_whether_it_hides_anything():
    fits = _internals.has_room_only_for
    assert fits(Holder, 0) and fits(SimpleNamespace, 0)
    assert all(fits(cls, 2) and not fits(cls, 1) for cls in (Slotted, Weak, Both))
    assert not any(fits(type("Own", (base,), {}), 0) for base in (int, list, datetime.date))
    size = _internals.instance_size
    assert size(KeyError) == size(Exception) < size(OSError)


def test_a_class_shows_what_its_instances_have():
    classes = Slotted, Weak, Both, SimpleNamespace
    assert list(map(_internals.gives_a_dict, classes)) == [False, False, True, True]
    assert list(map(_internals.allows_weak_references, classes)) == [False, True, True, False]
    assert _internals.is_static(dict) and not _internals.is_static(Holder)


def test_a_lookup_in_a_class_follows_its_bases_and_binds_nothing():
    base = type("Base", (), {"name": (method := staticmethod(len))})
    cls = type("Derived", (base,), {})
    assert _core.find_in_class(cls, "name", None) is method
    assert _core.find_in_class(cls, "mro", None) is None
    base.name = 1
    assert _core.find_in_class(cls, "name", None) == 1


def test_slots_are_stored_under_their_names(stored):
    plain = Slotted()
    plain.second = 2
    view = stored(plain)
    assert view.second == 2 and not hasattr(view, "first")


def test_a_class_of_views_takes_another_label(stored):
    with pytest.raises(TypeError, match=r"everheap\.List view \(see everheap\.detach\)"):
        list.append(stored([]), 1)


def test_a_class_of_views_can_be_denied_to_be_a_sequence(stored):
    assert numpy.array(stored({0: 1})).shape == ()
    assert numpy.array(stored([1])).shape == (1,)


def test_the_memory_of_one_view_serves_for_another_of_any_class(store):
    store["rows"] = [{"n": 1}, [2], {3}, Holder()]
    rows, addresses = store["rows"], set()
    for index in range(4):
        view = rows[index]
        addresses.add(id(view))
        assert not gc.is_tracked(view) and (reference := weakref.ref(view))() is view
        del view
        assert reference() is None
    assert len(addresses) == 1


@pytest.mark.parametrize(
    "start", ["", "from __future__ import annotations"], ids=["evaluated", "postponed"]
)
def test_annotated_names_are_found(start):
    namespace = {}
    exec(f"{start}\nclass A:\n  a: int\nclass B(A):\n  b: str = ''\nclass C(B): ...", namespace)
    assert [list(_internals.annotated_names(namespace[c])) for c in "ABC"] == [["a"], ["b"], []]
    assert not list(_internals.annotated_names(SimpleNamespace))


@pytest.mark.skipif(sys.version_info < (3, 14), reason="they are evaluated at once")
def test_annotations_that_cannot_be_evaluated_do_not_matter():
    namespace = {}
    exec("class A:\n  a: Missing\n  b: int.missing\n  c: list[Missing]", namespace)
    assert list(_internals.annotated_names(namespace["A"])) == ["a", "b", "c"]
    assert {name for name, value in vars(namespace["A"]).items() if callable(value)} <= (
        _internals.ANNOTATING
    )


class Annotated:
    size: int

    def put(self, name, value):
        object.__setattr__(self, name, value)


everheap.register(Annotated)


def test_object_setattr_reaches_an_attribute_that_is_only_annotated(stored):
    view = stored(Annotated())
    view.put("size", 3)
    assert vars(everheap.detach(view)) == {"size": 3}


# ---- Containers


@pytest.mark.parametrize("base", [dict, set, list, collections.deque])
def test_a_containers_length_is_read_where_it_keeps_it(path, base):
    """Only one that was empty is watched, so only then is a later change warned of."""
    fill = {dict: lambda d, n: d.update({n: n}), set: set.add}.get(
        base, base.__dict__.get("append")
    )
    counts = []
    for start in ((), (1,)):
        original = base()
        for item in start:
            fill(original, item)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with everheap.open(path, sync=False) as store:
                store["container"] = original
                fill(original, 2)
        counts.append(len(caught))
    assert counts == [1, 0]


def reorder(table):
    table["a"] = table.pop("a")


@pytest.mark.parametrize("change", [lambda d: d.update(a=3), dict.clear, dict.popitem, reorder])
def test_any_change_to_a_dict_gives_it_another_version(stored, change):
    holder, expected = stored(Holder()), {"a": 1, "b": 2}
    holder.store_and_change(dict(expected), change)
    change(expected)
    assert list(holder.value.items()) == list(expected.items())


class Key:
    def __init__(self, parts):
        self.parts = parts

    def __eq__(self, other):
        return self.parts == other.parts

    def __hash__(self):
        return hash(self.parts)


everheap.register(Key)
Pair = everheap.register(collections.namedtuple("Pair", "left right"))


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize("wrap", [lambda *parts: parts, Pair])
def test_frozensets_and_tuples_of_a_copy_keep_no_hash_from_before_it_was_filled(stored, size, wrap):
    key = frozenset(Key(n) for n in range(size))
    for _ in range(3):
        key = wrap(Key(wrap(frozenset([key]), 0)), 0)
    table = everheap.detach(stored({Key(0): None, key: "found"}))
    assert table[key] == table[copy.deepcopy(key)] == "found"
    assert list(map(hash, table)) == [hash(Key(0)), hash(key)]


# ---- The standard library


def test_context_managers_from_generators_have_one_base():
    async def later():
        yield

    for made in (contextlib.contextmanager(iter)(()), contextlib.asynccontextmanager(later)()):
        assert isinstance(made, _internals.GeneratorContext) and made.gen


def test_pickle_makes_instances_as_we_do():
    class Count(int):
        def __init__(self, *, never):
            raise AssertionError

    function, arguments = int.__new__(Count, 3).__reduce_ex__(1)
    assert function is _internals.reconstruct and arguments == (Count, int, 3)
    assert type(made := function(*arguments)) is Count and made == 3


POINT = "@dataclasses.dataclass(frozen=True)\nclass Point:\n  x: int\n"
OWN_EQ = "  def __eq__(self, other): return self.x == other.x\n"


@pytest.mark.parametrize("file_name", ["<string>", "points.py"])
@pytest.mark.parametrize("generated", [True, False])
def test_a_generated_method_is_told_whatever_its_file_is_called(file_name, generated):
    namespace = {"dataclasses": dataclasses, "__name__": __name__}
    exec(POINT + ("" if generated else OWN_EQ), namespace)
    method = namespace["Point"].__eq__
    method.__code__ = method.__code__.replace(co_filename=file_name)
    assert _internals.is_generated_method(method) == generated


def test_if_generated_methods_cannot_be_told_no_dataclass_is_filed_by_guess(monkeypatch):
    _internals._check_generated_methods.cache_clear()
    monkeypatch.setattr(_internals, "_is_made_by_dataclasses", lambda function: False)
    with pytest.raises(RuntimeError, match="dataclass as a key"):
        _internals.is_generated_method(len)


def noting(calls):
    def around(inner):
        def noted(*arguments):
            calls.append((arguments, result := inner(*arguments)))
            return result

        return noted

    return around


def test_asdict_converts_each_value_through_one_function(monkeypatch):
    monkeypatch.setattr(dataclasses, "_asdict_inner", dataclasses._asdict_inner)
    _internals.wrap_asdict(noting(calls := []))
    inner = []
    dataclasses.asdict(dataclasses.make_dataclass("Row", ["cells"])([inner]))
    assert calls[0][0] == (inner, dict) and calls[0][0][0] is inner and len(calls) == 3


def test_pprint_passes_each_value_through_two_methods():
    printer, layouts, texts = type("Printer", (pprint.PrettyPrinter,), {}), [], []
    _internals.wrap_pprint(printer, noting(layouts), noting(texts))
    printer(width=1, stream=io.StringIO()).pprint([[1]])
    assert [arguments[1] for arguments, _ in layouts] == [1, [1], [[1]]]
    assert [type(arguments[-2]) for arguments, _ in layouts] == [dict] * 3
    assert all(type(arguments[2]) is dict for arguments, _ in texts)
    assert ("[[1]]", True, False) in [result for _, result in texts]
    assert _internals.pprint_lays_out(printer, SimpleNamespace)
    assert not _internals.pprint_lays_out(printer, Holder)
