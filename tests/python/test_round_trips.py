"""What is accepted reads back and detaches as what was given. The rest is refused at once."""

import array
import ast
import collections
import enum
import io
import zoneinfo
from importlib import resources

import numpy
import pytest

import everheap
from everheap._buffers import _dtype

NAMES = numpy.array(["x", "y"])
TABLE = numpy.ones(3, [("a", "i1"), ("b", "f8"), ("c", "U2")])
DTYPES = [
    *numpy.typecodes["AllInteger"] + numpy.typecodes["AllFloat"] + "?",
    *(">i4", ">U2", "S3", "V3", "V0", "M8[3D]", "m8[ns]", "M8"),
    [],
    [(name, "f8") for name in NAMES],
    [((NAMES[0], NAMES[1]), "i2")],
    [("outer", [(NAMES[0], "i1", (2, 3))])],
    [("none", "S0"), ("it's é", "i4", (0,))],
    numpy.dtype([("a", "i1"), ("b", "f8")], align=True),
    {"names": ["a"], "formats": ["i2"], "offsets": [3], "itemsize": 9},
    (numpy.record, [("a", "i4")]),
]


@pytest.mark.parametrize("dtype", DTYPES, ids=lambda dtype: ascii(dtype)[:40])
@pytest.mark.parametrize("shape", [(), (0, 2), (2, 3)], ids=str)
def test_arrays_and_their_scalars(store, dtype, shape):
    given = numpy.zeros(shape, dtype)
    if given.dtype.kind in "biufcSU":
        given[...] = 1
    store.update(array=given.T, scalars=list(given.flat))
    for read in (store, everheap.detach(store)):
        assert (read["array"].dtype, read["array"].shape) == (given.dtype, given.T.shape)
        assert repr(read["array"].tolist()) == repr(given.T.tolist())
        assert [(x.dtype, repr(x.item())) for x in read["scalars"]] == [
            (x.dtype, repr(x.item())) for x in given.flat
        ]
    assert not store["array"].flags.writeable


def test_field_names_as_release_0_1_0_wrote_them():
    assert _dtype("[(np.str_('x'), '<f8')]") == numpy.dtype([("x", "<f8")])


class Open(enum.IntEnum):
    KNOWN = 1

    @classmethod
    def _missing_(cls, value):
        member = int.__new__(cls, value)
        member._name_, member._value_ = f"UNKNOWN_{value}", value
        return member


class Listed(tuple):
    __slots__ = ()
    _fields = ["a", "b"]  # noqa: RUF012


@pytest.mark.parametrize(
    "value",
    [
        Open(7),
        Listed((1, 2)),
        numpy.str_("a\0"),
        numpy.bytes_(b"a\0"),
        numpy.longdouble(1) / 3,
        memoryview(bytes(6)).cast("H", (3, 1)),
        array.array("q"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_odd_values(store, value):
    store["a"] = value
    assert store["a"] == everheap.detach(store)["a"] == value


def test_a_compiled_class_that_can_be_blank(stored):
    tree = ast.parse("a + 1")
    assert ast.dump(everheap.detach(stored(tree))) == ast.dump(tree)


def zone_from_a_file():
    data = resources.files("tzdata.zoneinfo").joinpath("UTC").read_bytes()
    return zoneinfo.ZoneInfo.from_file(io.BytesIO(data), key="Not/There")


Lossy = everheap.register(collections.namedtuple("Lossy", "a b"), encode=sum, decode=int)


@pytest.mark.parametrize(
    "value",
    [
        Listed((1,)),
        zone_from_a_file(),
        {Lossy(1, 2): "a", Lossy(2, 1): "b"},
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_would_not_come_back_is_refused(store, value):
    with pytest.raises(TypeError, match=r"at \['a'\]\[0\].*: cannot store"):
        store["a"] = [value]
    assert everheap.detach(store) == {}


def assert_comes_back(store, value):
    store["a"] = [value]
    for copy in store["a"][0], everheap.detach(store["a"])[0]:
        assert type(copy) is type(value) and repr(copy) == repr(value)


def test_fields_that_overlap_or_are_out_of_order_come_back(store):
    overlapping = {"names": ["a", "b"], "formats": ["i4", "i2"], "offsets": [0, 0]}
    assert_comes_back(store, TABLE[["b", "a"]])
    assert_comes_back(store, numpy.ones(1, overlapping))


@pytest.mark.slow
def test_so_do_the_dtypes_and_compiled_classes_of_other_libraries(store):
    import ml_dtypes
    import msgspec

    for value in (
        numpy.ones(2, ml_dtypes.bfloat16),
        numpy.ones(2, ml_dtypes.float8_e5m2),
        numpy.ones(2, [("a", ml_dtypes.bfloat16)]),
        ml_dtypes.bfloat16(1),
        msgspec.defstruct("Point", ["x"])(1),
        msgspec.defstruct("Bare", [])(),
    ):
        if isinstance(value, msgspec.Struct):
            everheap.register(type(value))
        assert_comes_back(store, value)
