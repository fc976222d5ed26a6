"""State machines do the same to a view and to the container that it mirrors, across commits,
rollbacks and reopening. Results, exceptions and contents must agree."""

import collections
import copy
import operator
import tempfile
from collections.abc import Iterator, MappingView
from datetime import date
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from bystanders import check
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import everheap

Pair = collections.namedtuple("Pair", "left right")

# Few enough to collide, with many that are equal in different forms.
KEYS = st.integers(-3, 12) | st.sampled_from(
    [
        *(None, True, False, 1.0, 0.5, 2**70, 1j, "", "a", "é", "\ud800", b"a", date(2000, 1, 1)),
        *((), (1, 2), (1.0, 2), Pair(1, 2), frozenset({1}), Decimal("0.50"), Fraction(2)),
    ]
)
ANY_KEYS = KEYS | st.sampled_from([[], (1, {})])
VALUES = KEYS | st.lists(KEYS, max_size=2) | st.dictionaries(KEYS, KEYS, max_size=2)
LISTS = st.lists(VALUES, max_size=6)
DICTS = st.dictionaries(KEYS, VALUES, max_size=6)
SETS = st.sets(KEYS, max_size=6)
SMALL = st.integers(-8, 8)
INDICES = SMALL | st.sampled_from([True, 2**62, -(2**62), "0", None, 1.0])
SLICES = st.builds(slice, *[st.none() | SMALL] * 3)
JUNK = st.sampled_from([None, 3, "ab", (1, 2)])
COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")


def method(name, *arguments, **keywords):
    return st.tuples(st.just(f".{name}"), st.tuples(*arguments), st.fixed_dictionaries(keywords))


def operation(names, *arguments):
    return st.tuples(st.sampled_from(names.split()), st.tuples(*arguments), st.just({}))


FUNCTIONS = vars(operator) | {
    "len": len,
    "bool": bool,
    "iter": iter,
    "reversed": reversed,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "hash": hash,
    "keys_and": lambda mapping, other: mapping.keys() & other,
    "has_item": lambda mapping, item: item in mapping.items(),
    "has_value": lambda mapping, value: value in mapping.values(),
    "reversed_items": lambda mapping: reversed(mapping.items()),
    "move_nth_key": lambda mapping, n, last: mapping.move_to_end(list(mapping)[n], last),
    "extend_with_itself": lambda sequence: sequence.extend(sequence),
}


def outcome(container, name, arguments, keywords):
    arguments = copy.deepcopy(arguments)
    try:
        if name.startswith("."):
            result = getattr(container, name[1:])(*arguments, **keywords)
        elif name.startswith("r_"):
            result = FUNCTIONS[name[2:]](*arguments, container)
        else:
            result = FUNCTIONS[name](container, *arguments)
        if result is container:
            return "itself", None
        if isinstance(result, Iterator | MappingView):
            result = list(result)
    except Exception as error:
        return "raised", type(error)
    return "returned", everheap.detach(result)


def spelled(value):
    """Tells 1 from 1.0, and sees order. Which of two equal members a set keeps is unspecified."""
    return value if isinstance(value, set | frozenset) else repr(value)


class Mirror(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.directory = tempfile.TemporaryDirectory()
        self.path = Path(self.directory.name, "test.heap")
        self.model = self.empty()
        self.blocks = []
        self.store = everheap.open(self.path, sync=False)
        self.store["subject"] = self.empty()
        self.view = self.store["subject"]

    def teardown(self):
        while self.blocks:
            self.end_or_reopen(keep=False)
        self.store.close()
        check(self.path)
        self.directory.cleanup()

    def apply(self, call):
        before = copy.deepcopy(self.model)
        expected = outcome(self.model, *call)
        actual = outcome(self.view, *call)
        assert (actual[0], spelled(actual[1])) == (expected[0], spelled(expected[1])), (
            before,
            call,
        )
        if expected[0] == "raised":
            # A built-in may be left half changed. A view never is.
            self.model = before

    @precondition(lambda self: len(self.blocks) < 3)
    @rule()
    def begin(self):
        block = self.store.write()
        block.__enter__()
        self.blocks.append((block, copy.deepcopy(self.model)))

    @rule(keep=st.booleans())
    def end_or_reopen(self, keep):
        if not self.blocks:
            self.store.close()
            self.store = everheap.open(self.path, "w", sync=False)
            self.view = self.store["subject"]
            return
        block, before = self.blocks.pop()
        if keep:
            block.__exit__(None, None, None)
        else:
            block.__exit__(KeyError, KeyError(), None)
            self.model = before

    @invariant()
    def contents_agree(self):
        assert self.view == self.model
        assert self.model == self.view
        assert len(self.view) == len(self.model)
        assert spelled(everheap.detach(self.view)) == spelled(self.model)
        if not isinstance(self.model, set):
            assert repr(self.view) == repr(self.model)


def mirror(make_empty, *calls):
    class Machine(Mirror):
        empty = staticmethod(make_empty)

        @rule(
            batch=st.lists(
                st.one_of(*calls, operation("len bool copy hash")), min_size=3, max_size=6
            )
        )
        def act(self, batch):
            for call in batch:
                self.apply(call)

    Machine.TestCase.settings = settings(
        max_examples=20,
        stateful_step_count=30,
        derandomize=True,
        # Shrinking takes minutes, and the assertion shows the call and the state that it met.
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    return Machine.TestCase


def both_ways(names):
    return " ".join(f"{name} r_{name}" for name in names)


def sequence_calls(alike):
    return (
        method("append", VALUES),
        method("extend", LISTS | JUNK),
        method("insert", INDICES, VALUES),
        method("remove", VALUES),
        method("count", VALUES),
        method("index", VALUES),
        method("index", VALUES, SMALL, SMALL),
        method("pop"),
        method("reverse"),
        method("copy"),
        method("clear"),
        operation("getitem delitem", INDICES | SLICES),
        operation("setitem", INDICES, VALUES),
        operation("contains", VALUES),
        operation("iter reversed deepcopy extend_with_itself"),
        operation("iadd", LISTS | JUNK),
        operation("mul r_mul imul", st.integers(-1, 2) | st.none()),
        operation(both_ways(("add", *COMPARISONS)), alike | st.sampled_from([None, (1, 2)])),
    )


def mapping_calls(values):
    return (
        operation("setitem", ANY_KEYS, values),
        operation("getitem delitem contains", ANY_KEYS),
        method("get", ANY_KEYS),
        method("get", ANY_KEYS, values),
        method("pop", KEYS),
        method("pop", KEYS, values),
        method("popitem"),
        method("setdefault", ANY_KEYS, values),
        method("clear"),
        method("copy"),
        method("keys"),
        method("values"),
        method("items"),
        operation("iter reversed reversed_items deepcopy"),
        operation("keys_and", SETS),
        operation("has_item", st.tuples(KEYS, values) | JUNK),
        operation("has_value", values),
    )


DICT_CALLS = (
    *mapping_calls(VALUES),
    method("update", DICTS | st.lists(st.tuples(ANY_KEYS, VALUES)) | JUNK, a=VALUES),
    operation(both_ways(("or_", "eq", "ne", "lt")), DICTS | JUNK),
    operation("ior", DICTS),
)
COUNTERS = st.dictionaries(KEYS, SMALL, max_size=5).map(collections.Counter)
MEMBERS = SETS | st.lists(KEYS, max_size=6) | JUNK
DEQUE_CALLS = (
    *sequence_calls(LISTS.map(collections.deque)),
    method("appendleft", VALUES),
    method("extendleft", LISTS | JUNK),
    method("popleft"),
    method("rotate", SMALL),
)

TestList = mirror(
    list,
    *sequence_calls(LISTS),
    method("pop", INDICES),
    method("sort", key=st.sampled_from([None, repr, bool]), reverse=st.booleans()),
    operation("setitem", SLICES, LISTS | JUNK),
)
TestDict = mirror(dict, *DICT_CALLS)
TestSet = mirror(
    set,
    *(method(name, ANY_KEYS | SETS) for name in ("add", "discard", "remove")),
    operation("contains", ANY_KEYS | SETS),
    *(method(name, MEMBERS) for name in ("isdisjoint", "issubset", "issuperset", "update")),
    *(method(f"symmetric_difference{end}", MEMBERS) for end in ("", "_update")),
    *(
        method(name, *[SETS] * count)
        for name in (
            "union",
            "intersection",
            "difference",
            "intersection_update",
            "difference_update",
        )
        for count in (0, 1, 2)
    ),
    method("clear"),
    operation(
        both_ways(("or_", "and_", "sub", "xor", *COMPARISONS)), SETS | SETS.map(frozenset) | JUNK
    ),
    operation("ior iand isub ixor", SETS | JUNK),
)
TestDeque = mirror(collections.deque, *DEQUE_CALLS)
TestBoundedDeque = mirror(lambda: collections.deque(maxlen=4), *DEQUE_CALLS)
TestDefaultDict = mirror(lambda: collections.defaultdict(list), *DICT_CALLS)
TestOrderedDict = mirror(
    collections.OrderedDict,
    *DICT_CALLS,
    # By design, a view keeps the key as it was given here, not the equal one that it had.
    operation("move_nth_key", SMALL, st.booleans()),
    method("move_to_end", st.sampled_from(["a", "absent", ()]), last=st.booleans()),
    method("popitem", last=st.booleans()),
    operation("eq r_eq", DICTS.map(collections.OrderedDict)),
)
TestCounter = mirror(
    collections.Counter,
    *mapping_calls(SMALL),
    *(method(name, COUNTERS | st.lists(KEYS)) for name in ("update", "subtract")),
    *(method(name) for name in ("total", "elements", "most_common")),
    operation("pos neg"),
    operation(both_ways(("add", "sub", "or_", "and_", *COMPARISONS)), COUNTERS),
    operation("iadd isub ior iand", COUNTERS),
)
