"""NumPy arrays and other buffers, which are read without a copy."""

import array
import ctypes
import os
import pickle
import resource
from pathlib import Path

import numpy
import pytest
from bystanders import fresh_python, in_child, mapped_file, report
from numpy.testing import assert_array_equal

import everheap
from everheap import _buffers

GRID = numpy.arange(24_000.0).reshape(20, 30, 40)
ARRAYS = {
    "C order": GRID,
    "Fortran order": numpy.asfortranarray(GRID),
    "strided": GRID[::2, 1:, ::-3],
    "one strided axis": GRID[0, 0, ::2],
    "empty": numpy.zeros((0, 3), "i2"),
    "no dimensions": numpy.array(5),
    "big-endian": numpy.arange(5, dtype=">u4"),
    "text": numpy.array(["é", "abc"]),
    "dates": numpy.array(["2020-01-01", "NaT"], "datetime64[D]"),
    "records": numpy.array(
        [(1, (2.0, 3.0))], numpy.dtype([("a", "i1"), ("b", "f8", 2)], align=True)
    ),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_reads_back_read_only_and_detaches_writable(stored, name):
    original = ARRAYS[name]
    view = stored([original])
    for values in (view[0], everheap.detach(view)[0], everheap.detach(view[0])):
        assert type(values) is numpy.ndarray
        assert_array_equal(values, original, strict=True)
    with pytest.raises(ValueError, match="WRITEABLE"):
        view[0].flags.writeable = True
    assert everheap.detach(view)[0].flags.writeable and everheap.detach(view[0]).flags.writeable


@pytest.mark.parametrize("large", [GRID, bytearray(100_000)], ids=["array", "bytearray"])
def test_large_contents_are_the_files_own_pages(store, large):
    store["a"] = large
    assert mapped_file(store["a"]) == os.path.join(store.path, "heap")


def test_an_array_outlives_deletion_reuse_and_closing_without_holding_the_log(store, path):
    store["a"] = GRID
    values = store["a"]

    def churn():
        with everheap.open(path, sync=False) as other:
            for number in range(300):
                other["a"] = numpy.full_like(GRID, number)

    in_child(churn)
    store.close()
    assert_array_equal(values, GRID)
    stats = report("stat", path)
    assert stats["unapplied_bytes"] == 0 and stats["heap_bytes"] < 200 * GRID.nbytes


@pytest.mark.parametrize(
    "buffer",
    [
        bytearray(b"abc"),
        bytearray(),
        array.array("d", [1.5, 2]),
        array.array("i"),
        memoryview(bytes(range(12))).cast("H", (2, 3)),
        memoryview(b"abcdef")[::2],
    ],
    ids=lambda buffer: f"{type(buffer).__name__} of {len(buffer)}",
)
def test_a_buffer_reads_as_a_memoryview_and_detaches_as_it_was(store, buffer):
    store["a"] = [buffer]
    view = store["a"][0]
    assert type(view) is memoryview and view.readonly and view == buffer
    store["again"] = view
    for plain in (everheap.detach(store["a"])[0], everheap.detach(store["again"])):
        assert type(plain) is type(buffer) and plain == buffer


def test_an_array_met_twice_is_stored_once(store):
    store["a"] = [GRID] * 10
    store["a"].reverse()
    assert report("stat", store.path)["live_bytes"] < 2 * GRID.nbytes


@pytest.mark.parametrize(
    "value",
    [numpy.array([{}]), numpy.ma.masked_array([1], [True]), array.array("u", "a")],
    ids=["objects", "masked", "wide characters"],
)
def test_what_bytes_alone_cannot_hold_comes_back_as_a_copy(stored, value):
    assert type(copy := stored(value)) is type(value) and repr(copy) == repr(value)


@pytest.mark.parametrize("size", [10, 100_000])
def test_code_that_writes_to_a_read_only_array_regardless_harms_nothing(store, size):
    store["a"] = numpy.zeros(size, "u1")
    values = store["a"]
    ctypes.memset(values.ctypes.data, 1, size)
    assert values.all() and not store["a"].any()


def test_an_array_is_still_mapped_where_private_memory_is_rationed(store):
    store["a"] = numpy.ones(64 << 20, "u1")

    def read():
        len(store)
        status = Path("/proc/self/status").read_text()
        limit = (int(status.partition("VmData:")[2].split()[0]) << 10) + (32 << 20)
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
        return mapped_file(store["a"]), store["a"][-1]

    assert in_child(read) == (os.path.join(store.path, "heap"), 1)


def test_numpy_is_optional(store):
    store.update(array=GRID, scalar=numpy.float64(1.5), buffer=bytearray(b"a"))
    output = fresh_python(
        store.path,
        """
        assert "numpy" not in sys.modules
        sys.modules["numpy"] = None
        store["more"] = [store["scalar"], store["buffer"]]
        try:
            store["array"]
        except ImportError as error:
            print(*error.__notes__)
        """,
    )
    assert "numpy.ndarray" in output and store["more"] == [1.5, b"a"]


def test_a_record_array_is_stored_before_the_module_that_it_names_is_imported(store):
    fresh_python(
        store.path,
        """
        import numpy
        store["rows"] = numpy.ones(2, [("n", "i4")]).view(numpy.recarray)
        """,
    )
    output = fresh_python(store.path, "everheap.trust('numpy'); print(store['rows'].n)")
    assert output == "[1 1]\n"


LONG_DOUBLES = [
    *("g", "G", ">g", [("f16", "i4"), ("wide", "g", (2,))], [("nested", ("g", (2,)), (3,))]),
    numpy.dtype("g", metadata={"unit": "m"}),
    {"names": ["second", "first"], "formats": ["g", "i4"], "offsets": [16, 0]},
]


@pytest.mark.parametrize("written_on_x86", [True, False])
@pytest.mark.parametrize("dtype", LONG_DOUBLES, ids=str)
def test_long_doubles_are_refused_on_the_other_architecture(
    store, monkeypatch, dtype, written_on_x86
):
    values = numpy.ones(3, dtype)
    monkeypatch.setattr(_buffers, "_has_x86_long_doubles", lambda: written_on_x86)
    records = values.view(numpy.recarray)
    store.update(array=values, number=values[0], copy=records)
    store["doubles"] = numpy.ones(3, [("<f16", "f8"), ("<q16", "f8")])
    for name, expected in ("array", values), ("copy", pickle.loads(pickle.dumps(records))):
        assert store[name].dtype == expected.dtype and (store[name] == values).all()
        assert store[name].dtype.metadata == values.dtype.metadata

    monkeypatch.setattr(_buffers, "_has_x86_long_doubles", lambda: not written_on_x86)
    for name in ("array", "number", "copy"):
        with pytest.raises(everheap.Error, match="of x86" if written_on_x86 else "of arm64"):
            store[name]
    assert store["doubles"]["<f16"].sum() == store["doubles"]["<q16"].sum() == 3
