"""What views do beyond mirroring the built-ins: identity, liveness, ownership and copying."""

import collections
import collections.abc
import copy
import gc
import json
import pickle
import shutil
import sys
import threading
import tracemalloc
import weakref

import pytest
from bystanders import in_child, report, run
from test_methods import Tree

import everheap


def test_views_have_their_classes_and_immutables_are_real(stored):
    view = stored({"list": [], "set": set(), "tuple": (1, [2]), "frozenset": frozenset({(1,)})})
    assert type(view) is everheap.Dict and isinstance(view, collections.abc.MutableMapping)
    assert type(view["list"]) is everheap.List
    assert isinstance(view["list"], collections.abc.MutableSequence)
    assert type(view["set"]) is everheap.Set and isinstance(view["set"], collections.abc.MutableSet)
    assert type(view["tuple"]) is tuple and type(view["tuple"][1]) is everheap.List
    assert type(view["frozenset"]) is frozenset


@pytest.mark.parametrize("kind", [everheap.Dict, everheap.List, everheap.Set, everheap.Object])
def test_a_view_comes_only_from_a_store(kind):
    with pytest.raises(TypeError):
        object.__new__(kind)
    with pytest.raises(TypeError):
        everheap.store_of(kind())


@pytest.mark.parametrize("plain", [dict, list, set])
def test_a_view_has_every_method_of_its_built_in(stored, plain):
    assert set(dir(plain)) <= set(dir(stored(plain())))


def test_a_change_at_any_depth_reaches_other_processes(stored):
    view = stored({"a": [({"b": {1}},)]})
    in_child(lambda: view["a"][0][0]["b"].add(2))
    assert view == {"a": [({"b": {1, 2}},)]}


def test_one_object_has_one_view_and_a_view_is_linked(store):
    store["nodes"] = [{"id": number} for number in range(1000)]
    nodes = list(store["nodes"])
    store["favourite"] = {"node": nodes[7]}
    assert store["favourite"]["node"] is nodes[7]
    assert all(store["nodes"][number] is node for number, node in enumerate(nodes))
    assert len(set(map(id, nodes))) == 1000


def test_identity_outlasts_the_view(store, path):
    store.update(nodes=[{"id": number} for number in range(101)], text="a")
    identities = [everheap.identity(node) for node in store["nodes"]]
    assert len(set(identities)) == 101
    with everheap.open(path, "r") as other:
        assert everheap.identity(other["nodes"][7]) == identities[7]
    assert in_child(lambda: everheap.identity(store["nodes"][7])) == identities[7]
    with pytest.raises(TypeError, match="expected a view"):
        everheap.identity(store["text"])

    shutil.copytree(path, path.with_name("twin"))
    with everheap.open(path.with_name("twin")) as twin:
        assert everheap.identity(twin["nodes"][7]) not in identities


def test_sharing_and_cycles_are_kept(stored):
    shared = {"list": [], "set": {1}}
    graph = {"a": shared, "b": [shared, shared["set"]]}
    graph["self"] = graph
    shared["list"].append(shared["list"])
    view = stored(graph)
    for copied in (
        view,
        everheap.detach(view),
        copy.deepcopy(view),
        pickle.loads(pickle.dumps(view)),
    ):
        assert list(copied) == ["a", "b", "self"]
        assert copied["self"] is copied
        assert copied["a"] is copied["b"][0]
        assert copied["a"]["set"] is copied["b"][1]
        assert copied["a"]["list"][0] is copied["a"]["list"]
        assert repr(copied) == repr(graph)
        assert view == copied


def test_a_cycle_may_start_at_a_tuple(stored):
    nodes = tuple([number] for number in range(50_000))
    for node in nodes:
        node.append(nodes)
    view = stored(nodes)
    assert view[3][1][49_999] is view[49_999]
    plain = everheap.detach(view[0])
    assert plain[1][0] is plain and plain[1][5][1] is plain[1]


def test_tuples_that_share_parts_do_not_blow_up(stored):
    tower = ()
    for _ in range(200):
        tower = (tower, tower)
    tower = stored(tower)
    assert tower[0] is tower[1]
    tower = everheap.detach(stored([tower]))[0]
    assert tower[0] is tower[1]


def test_what_is_popped_stays_usable_and_is_then_freed(store):
    store["queue"] = []
    baseline = report("stat", store.path)["objects"]
    store["queue"].append({"job": [1]})
    job = store["queue"].pop()
    store["other"] = 1
    job["job"].append(2)
    assert job == {"job": [1, 2]}
    del job
    del store["other"]
    assert report("stat", store.path)["objects"] == baseline


def test_containers_can_be_swapped(stored):
    pair = stored([{"a": [1]}, {"b": 2}])
    pair[0], pair[1] = pair[1], pair[0]
    assert pair == [{"b": 2}, {"a": [1]}]


def test_a_view_of_what_another_process_freed_is_stale(store):
    store["a"] = [1]
    view, items = store["a"], iter(store["a"])

    def replace():
        with everheap.open(store.path, sync=False) as other:
            del other["a"]
            other["filler"] = [[2] for _ in range(1000)]

    in_child(replace)
    for use in (view.__len__, view.pop, items.__next__, lambda: store.update(again=view)):
        with pytest.raises(everheap.StaleError, match=r"store\.read\(\)"):
            use()
    assert "stale" in repr(view)


def test_a_failed_assignment_changes_nothing_and_gives_the_path(store):
    store["a"] = {"b": [0]}
    seen = store.version
    bad = {"fine": [1], "deep": [0, (1, {"lock": threading.Lock()})]}
    with pytest.raises(TypeError, match=r"at \['a'\]\['deep'\]\[1\]\[1\]\['lock'\].*_thread.lock"):
        store["a"] = bad
    assert store.version == seen
    with store.write():
        view = store["a"]
        for change in (
            lambda: view.update(first=1, second=bad),
            lambda: view["b"].extend([1, bad]),
            lambda: view["b"].__setitem__(slice(None), [1, bad]),
        ):
            with pytest.raises(TypeError, match="lock"):
                change()
    assert store["a"] == {"b": [0]}


def test_match_statements_see_sequences_and_mappings(stored):
    match stored({"kind": "path", "points": [1, 2, 3], "rest": collections.deque([4])}):
        case {"kind": "path", "points": [first, *others], "rest": [last]}:
            assert (first, others, last) == (1, [2, 3], 4)
        case _:
            pytest.fail("no match")


def test_augmented_assignment_changes_a_plain_container_in_place(stored):
    numbers, members = stored([2]), stored({2})
    plain = alias = [1]
    plain += numbers
    assert alias == [1, 2] and operator_result_is_new(plain, numbers)
    plain = alias = {1}
    plain |= members
    assert alias == {1, 2}
    plain -= members
    assert alias == {1}
    members |= {3: None}.keys()
    assert type(members) is everheap.Set and members == {2, 3}


def operator_result_is_new(plain, view):
    before = plain.copy()
    return plain + view == [*before, *view] and plain == before


def test_keys_that_equal_nothing_can_still_be_removed(stored):
    members, mapping = stored({float("nan")}), stored({})
    assert mapping.setdefault(float("nan"), 1) == 1
    assert mapping.popitem()[1] == 1
    assert repr(members.pop()) == "nan"
    assert not members and not mapping
    with pytest.raises(KeyError):
        members.pop()


def test_detach_reaches_views_inside_plain_containers(stored):
    view = stored([[1], [2]])
    plain = everheap.detach({"slice": view[:1], "pair": (view, view[0])})
    assert json.dumps(plain) == '{"slice": [[1]], "pair": [[[1], [2]], [1]]}'
    assert plain["slice"][0] is plain["pair"][0][0] is plain["pair"][1]
    assert everheap.detach(5) == 5


def test_deepcopy_keeps_what_two_views_share(stored):
    view = stored([[1]])
    outer, inner = copy.deepcopy([view, view[0]])
    assert outer[0] is inner and type(inner) is list


def test_a_pickled_view_loads_without_everheap(stored, tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps(stored({"a": [1, {2}]})))
    source = (
        "import pickle, sys; print(pickle.load(open('pickle', 'rb')), 'everheap' in sys.modules)"
    )
    assert run(sys.executable, "-c", source, cwd=tmp_path) == "{'a': [1, {2}]} False\n"


def test_a_dying_view_is_never_handed_out_again(stored):
    view = stored([[1]])
    found = []
    watcher = weakref.ref(view[0], lambda _: found.append(view[0]))
    assert watcher() is None and found == [[1]]


def test_reading_and_writing_leak_no_memory(stored):
    view = stored({"list": [], "counts": collections.Counter(), "tree": Tree()})
    ring = [(1.5, "text", frozenset({(2,)})), {"key": {2**80}}, collections.deque("ab")]
    ring.append(ring)

    def work():
        for _ in range(300):
            view["list"].append(ring)
            assert everheap.detach(view["list"].pop())[0] == ring[0]
            view["counts"][1, "a"] += 1
            assert list(view.items())[1][1].get((2.5, "b")) is None
            assert view["tree"].grow().parent is view["tree"] and view["tree"].children.pop()
            try:
                view["bad"] = [ring, {(1, 2): len}]
            except TypeError:
                continue
        gc.collect()
        sys._clear_type_cache()  # it holds on to the names that were looked up
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = work()
        assert work() - before < 3000
    finally:
        tracemalloc.stop()
