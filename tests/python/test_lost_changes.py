"""An assignment copies. Who then goes on with the original is told, and nobody else."""

import collections
import contextlib
import linecache
import sys
import threading
import warnings
import weakref
from types import SimpleNamespace

import numpy
import pytest
from bystanders import in_child, run
from test_methods import Tree

import everheap


@pytest.fixture
def warned(store):
    """Runs a program to the closing of the store. Gives the line and the text of each warning."""

    def watch(program):
        with warnings.catch_warnings(record=True, action="ignore") as seen:
            warnings.simplefilter("always", RuntimeWarning)
            program()
            store.close()
        assert all(each.category is everheap.LostChangeWarning for each in seen)
        return [(linecache.getline(w.filename, w.lineno).strip(), str(w.message)) for w in seen]

    return watch


class Child:
    def __init__(self, parent):
        parent.children.append(self)
        self.name = "too late"


@pytest.mark.parametrize(
    ("make", "fill"),
    [
        (list, lambda plain: plain.append(1)),
        (dict, lambda plain: plain.update(a=1)),
        (set, lambda plain: plain.add(1)),
        (collections.deque, lambda plain: plain.append(1)),
        (collections.Counter, lambda plain: plain.update("a")),
        (lambda: collections.defaultdict(list), lambda plain: plain["a"]),
        (SimpleNamespace, lambda plain: setattr(plain, "a", 1)),
    ],
)
def test_filling_an_empty_original_points_at_the_assignment(store, warned, make, fill):
    def program():
        store["table"] = {}
        store["table"]["tags"] = plain = make()
        fill(plain)

    [(line, message)] = warned(program)
    assert line == 'store["table"]["tags"] = plain = make()' and "['tags']" in message


def test_every_way_of_storing_is_watched(store, warned):
    def program():
        store.update(tree=Tree(), rows=[])
        tree, rows = store["tree"], store["rows"]
        a, b, c, d, e = [], [], [], [], {"deep": [{"tags": []}]}
        tree.a = a
        rows.extend([b])
        store.update(c=c)
        vars(tree).setdefault("d", d)
        rows.append(e)
        store["child"] = Child(tree)
        for items in (a, b, c, d, e["deep"][0]["tags"]):
            items.append(1)

    assert sorted(line for line, _ in warned(program)) == [
        "parent.children.append(self)",
        "rows.append(e)",
        "rows.extend([b])",
        "store.update(c=c)",
        "tree.a = a",
        'vars(tree).setdefault("d", d)',
    ]


def test_a_service_is_told_soon_and_once(store):
    def handle(number):
        store[str(number)] = items = []
        items.append(number)

    with pytest.warns(everheap.LostChangeWarning) as seen:
        for number in range(5):
            handle(number)
    assert len(seen) == 1


@pytest.mark.parametrize("ending", ["pass", "del store", "store.close()"])
def test_a_script_is_told_however_it_ends(path, ending):
    source = f"""if 1:
        import everheap, sys, warnings
        warnings.showwarning = lambda message, kind, file, line, *_: print(kind.__name__, line)
        store = everheap.open(sys.argv[1])
        store['a'] = items = []
        items.append(1)
        {ending}"""
    assert run(sys.executable, "-c", source, path) == "LostChangeWarning 5\n"


def test_correct_programs_are_not_warned(store, warned):
    def program():
        store["saved again"] = state = {"tags": []}
        old = store["saved again"]
        state["tags"].append(state)
        store["saved again"] = state
        assert old == {"tags": []}

        store["ring"] = ring = {"tags": []}
        store["ring"]["self"] = store["ring"]
        ring["tags"].append(1)
        store["ring"] = ring

        store["mirrored"] = model = []
        model.append(1)
        store["mirrored"].append(1)

        store["deleted"] = items = []
        items.append(1)
        del store["deleted"]

        with pytest.raises(LookupError), store.write():
            store["undone"] = undone = []
            raise LookupError
        undone.append(1)

        store["history"], seen = [], []
        for number in range(3):
            store["history"].append(seen)
            seen.append(number)

        store["template"] = template = {"n": 0}
        template["n"] = 1
        store["read back"] = unused = []
        store["read back"].append(1)
        assert not unused

        record = {"n": [0]}
        store["tree"] = Tree()
        store["tree"].do(lambda tree: tree.attach({"n": []}) or tree.children[0]["n"].append(1))
        store["tree"].attach(record)
        record["n"].append(1)

    assert warned(program) == []


def test_a_forked_child_does_not_repeat_its_parents_warning(store, warned):
    def program():
        store["a"] = items = []
        items.append(1)
        assert in_child(lambda: warned(lambda: None)) == []

    assert len(warned(program)) == 1


@pytest.mark.parametrize("in_block", [False, True])
def test_the_watch_lets_go_of_originals(store, in_block):
    references = []
    store["all"] = []
    with store.write() if in_block else contextlib.nullcontext():
        for _ in range(1000):
            members = set()
            store["all"].append(members)
            references.append(weakref.ref(members))
        assert sum(reference() is not None for reference in references) < 20


def test_a_huge_assignment_is_watched_in_part(store, warned):
    def program():
        with store.write():
            graphs = [{number: [] for number in range(60_000)} for _ in range(3)]
            store["a"] = graphs[0]
            store["b"] = graphs[1]
            store["c"] = graphs[2]
        graphs[0][0].append(1)
        graphs[2][49_999].append(1)

    assert len(warned(program)) == 2


@pytest.mark.parametrize("route", ["read back", "closure", "argument"])
def test_an_original_that_outlives_its_method_is_watched(store, warned, route):
    escaped = []

    def work(tree):
        tree.items = items = [1]
        if route == "closure":
            return lambda: items.append(2)
        escaped.append(tree.items)
        return lambda: escaped[0].append(2)

    class Keeper:
        def keep(self, items):
            self.items = items
            escaped.append(self.items)
            return lambda: escaped[0].append(2)

    store.update(tree=Tree(), keeper=Keeper())
    method = store["keeper"].keep if route == "argument" else store["tree"].do
    [(line, message)] = warned(lambda: method([1] if route == "argument" else work)())
    assert ".items = items" in line and "after the method" in message


@pytest.mark.parametrize("make", [bytearray, numpy.zeros])
def test_a_method_that_changes_a_stored_array_is_told(store, warned, make):
    def work(tree):
        tree.lost = lost = make(3)
        tree.kept = kept = make(3)
        lost[0] = kept[0] = 1
        tree.kept = kept

    store["tree"] = Tree()
    [(line, _)] = warned(lambda: store["tree"].do(work))
    assert line == "tree.lost = lost = make(3)"


def test_a_method_whose_threads_fill_what_it_holds_is_told(store, warned):
    def work(tree):
        tree.unheld = []
        tree.results = results = []
        thread = threading.Thread(target=lambda: (tree.results.append(1), tree.unheld.append(1)))
        thread.start()
        thread.join()
        results.append(2)

    def program():
        store["tree"].do(work)
        assert (store["tree"].results, store["tree"].unheld) == ([1, 2], [1])

    store["tree"] = Tree()
    [(line, message)] = warned(program)
    assert line == "tree.results = results = []" and "another thread" in message
