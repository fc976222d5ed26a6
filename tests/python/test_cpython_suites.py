"""CPython's own tests of mappings and lists, run on views.

Each deliberate difference must still fail, and is explained in docs/python-libraries.md.
"""

import itertools
import unittest
import warnings

import pytest

import everheap

mapping_tests = pytest.importorskip("test.mapping_tests")
list_tests = pytest.importorskip("test.list_tests")

NO_CONSTRUCTOR = "a view comes from a store: it has no __init__, and no subclasses"

DIFFERENCES = {
    (dict, "test_fromkeys"): NO_CONSTRUCTOR,
    (list, "test_free_after_iterating"): NO_CONSTRUCTOR,
    (list, "test_init"): NO_CONSTRUCTOR,
}


def view_maker(store, plain):
    names = map(str, itertools.count())

    class Maker:
        fromkeys = everheap.Dict.fromkeys

        def __new__(cls, *arguments, **keywords):
            name = next(names)
            store[name] = plain(*arguments, **keywords)
            return store.pop(name)

    return Maker


def cases(suite, plain):
    for name in unittest.defaultTestLoader.getTestCaseNames(suite):
        reason = DIFFERENCES.get((plain, name))
        marks = [pytest.mark.xfail(reason=reason, strict=True)] if reason else []
        yield pytest.param(suite, plain, name, id=f"{plain.__name__}-{name}", marks=marks)


def run_case(suite, name, maker):
    type(suite.__name__, (suite,), {"type2test": maker})(name).debug()


@pytest.mark.parametrize(
    ("suite", "plain", "name"),
    [*cases(mapping_tests.TestHashMappingProtocol, dict), *cases(list_tests.CommonTest, list)],
)
def test_view(store, suite, plain, name):
    # Some set an attribute on the original of a key, to make its hash fail from then on.
    with warnings.catch_warnings(action="ignore", category=everheap.LostChangeWarning), store:
        run_case(suite, name, view_maker(store, plain))


@pytest.mark.parametrize(
    "name", unittest.defaultTestLoader.getTestCaseNames(mapping_tests.BasicTestMappingProtocol)
)
def test_store(tmp_path, name):
    paths = (tmp_path / str(number) for number in itertools.count())
    maker = staticmethod(lambda: everheap.open(next(paths), sync=False))
    run_case(mapping_tests.BasicTestMappingProtocol, name, maker)
