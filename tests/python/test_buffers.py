"""NumPy arrays and other buffers, which are read without a copy."""

import array
import os
from pathlib import Path

import numpy
import pytest
from bystanders import fresh_python, in_child, report
from numpy.testing import assert_array_equal

import everheap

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


def mapped_file(values):
    address = numpy.frombuffer(values, "u1").ctypes.data
    for line in Path("/proc/self/maps").read_text().splitlines():
        start, end = (int(bound, 16) for bound in line.split()[0].split("-"))
        if start <= address < end:
            return line.split(maxsplit=5)[-1]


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
def test_what_bytes_alone_cannot_hold_is_refused(store, value):
    with pytest.raises(TypeError, match=r"at \['a'\]\[0\]"):
        store["a"] = [value]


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
