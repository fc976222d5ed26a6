"""Opening, names, and the store as a whole."""

import collections.abc
import copy
import os
import pickle
import shutil
import threading

import pytest
from bystanders import COMMAND, check, fresh_python, in_child, report, run

import everheap


def test_data_outlives_the_process(path):
    everheap.open(path).close()
    fresh_python(path, "store['ada'] = {'born': 1815, 'tags': ['maths']}")
    with everheap.open(path, "r") as store:
        assert store["ada"] == {"born": 1815, "tags": ["maths"]}


def test_the_command_and_python_read_each_other(store, path):
    store["from python"] = {"a": [1, 2.5, None]}
    run(COMMAND, "set", path, "from c", '{"b": [true, "é"]}')
    assert run(COMMAND, "get", path, "from python", "a", "1").strip() == "2.5"
    assert store["from c"] == {"b": [True, "é"]}


@pytest.mark.parametrize("flag", "rw")
def test_only_some_flags_create(path, flag):
    with pytest.raises(FileNotFoundError, match=path.name):
        everheap.open(path, flag)
    assert not path.exists()


def test_flag_n_starts_empty_even_for_those_attached(store, path):
    ring = []
    ring.append(ring)
    store["old"] = ring
    with everheap.open(path, "n") as new:
        assert len(new) == len(store) == 0
    assert report("stat", path)["objects"] == 0


def test_flag_n_deletes_nothing_that_is_not_a_store(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(everheap.Error):
        everheap.open(tmp_path / "notes", "n")
    assert (tmp_path / "notes").read_text() == "precious"


@pytest.mark.parametrize(
    ("where", "flag"), [("a", "x"), ("a", "rw"), ("a", ""), ("", "c"), ("\0", "c")]
)
def test_bad_arguments_make_nothing(tmp_path, monkeypatch, where, flag):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError):
        everheap.open(where, flag)
    assert not os.listdir()


def test_a_path_may_be_bytes_and_stays_good_after_chdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with everheap.open(b"caf\xe9") as store:
        os.chdir("/")
        store["a"] = 1
    assert everheap.open(store.path, "r")["a"] == 1


def test_a_read_only_store_refuses_every_change(store, path):
    store["a"] = [1]
    with everheap.open(path, "r") as reader:
        for change in (reader.clear, reader.collect, reader["a"].pop, reader.write().__enter__):
            with pytest.raises(everheap.ReadOnlyError):
                change()
        assert reader.setdefault("a") == [1]


def test_it_is_a_mutable_mapping_in_order_of_name(store):
    assert isinstance(store, collections.abc.MutableMapping)
    store.update({"b": 2, "é": 3}, a=1)
    assert list(store.items()) == [("a", 1), ("b", 2), ("é", 3)]
    assert store.pop("b") == 2
    assert store.pop("b", None) is None
    store.setdefault("c", []).append(4)
    assert store == {"a": 1, "c": [4], "é": 3}
    with pytest.raises(KeyError, match="b"):
        del store["b"]


def test_items_survive_the_removal_of_names_along_the_way(store):
    store.update(a=[1], b=2, c=3)
    items = iter(store.items())
    assert next(items) == ("a", [1]) and everheap.store_of(store["a"]) is store
    del store["b"]
    assert list(items) == [("c", 3)] and list(store.values()) == [[1], 3]


def test_update_is_all_or_nothing_and_keeps_sharing(store):
    shared = [1]
    with store.write():
        with pytest.raises(TypeError):
            store.update(first=1, second=threading.Lock())
        assert not store
    store.update(first=shared, second={"again": shared})
    assert store["first"] is store["second"]["again"]


@pytest.mark.parametrize(
    "name", ["x" * 511, "é" * 255, "日本", "a\0b", "\0", " ", "../x", "\udcff"]
)
def test_odd_names_are_kept_exactly(store, name):
    store.update({name: 1, "a": 2})
    assert sorted(store) == sorted([name, "a"])
    assert store.pop(name) == 1


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("", ValueError, "1 to 511 bytes"),
        ("x" * 512, ValueError, "1 to 511 bytes"),
        ("é" * 256, ValueError, "1 to 511 bytes"),
        ("\ud800", ValueError, "surrogate"),
        ("\udcc3\udca9", ValueError, "exactly"),
        (1, TypeError, "must be a str"),
        (b"a", TypeError, "must be a str"),
    ],
)
def test_other_names_are_refused_and_never_found(store, name, error, message):
    store.update({"é": 1, "a": 1})
    with pytest.raises(error, match=message):
        store[name] = 1
    assert name not in store
    assert store.get(name) is None
    assert len(store) == 2


def test_a_closed_store_says_so(store):
    store["a"] = [1]
    view = store["a"]
    store.close()
    store.close()
    assert store.closed
    assert "closed" in repr(store) and "closed" in repr(view)
    for use in (
        store.__len__,
        view.__len__,
        view.pop,
        store.read().__enter__,
        lambda: store.wait(0),
    ):
        with pytest.raises(everheap.ClosedError):
            use()


def test_a_view_keeps_its_store_open_and_the_last_one_closes_it(path):
    everheap.open(path)["a"] = [1]
    view = everheap.open(path)["a"]
    assert view == [1]
    del view
    run(COMMAND, "compact", path)


def test_version_counts_commits_that_changed_something(store):
    seen = store.version
    store["a"] = {}
    with store.write():
        store["a"].pop("missing", None)
        assert (1.5, "b") not in store["a"]
    assert store.version == seen + 1


def test_wait_returns_on_a_commit_or_times_out(store):
    seen = store.version
    assert store.wait(seen, timeout=0.01) is False
    writer = threading.Timer(0.05, in_child, [lambda: store.update(a=1)])
    writer.start()
    assert store.wait(seen) is True
    assert store["a"] == 1
    writer.join()


@pytest.mark.parametrize("timeout", [-1, float("nan")])
def test_a_timeout_must_make_sense(store, timeout):
    with pytest.raises(ValueError, match="timeout"):
        store.wait(0, timeout)
    with pytest.raises(ValueError, match="timeout"):
        store.write(timeout)


def test_collect_frees_cycles_that_have_no_view(store):
    ring = {"next": {}}
    ring["next"]["next"] = ring
    store["ring"] = ring
    view = store.pop("ring")
    assert store.collect() == 0
    assert view["next"]["next"] is view
    del view
    assert store.collect() >= 2
    assert report("stat", store.path)["objects"] == 0


def test_copy_to_makes_a_store_and_overwrites_nothing(store, tmp_path):
    store["a"] = [1]
    store.copy_to(tmp_path / "copy")
    store["a"].append(2)
    with pytest.raises(FileExistsError):
        store.copy_to(tmp_path / "copy")
    assert everheap.open(tmp_path / "copy", "r")["a"] == [1]


def test_a_whole_store_detaches_and_pickles_as_a_dict(store):
    shared = [1]
    store.update(a=shared, b=(shared,))
    for plain in (everheap.detach(store), copy.deepcopy(store), pickle.loads(pickle.dumps(store))):
        assert type(plain) is dict and plain == {"a": [1], "b": ([1],)}
        assert plain["a"] is plain["b"][0]


def test_two_openings_by_two_spellings_are_independent(store, path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    other = everheap.open(tmp_path / "link" / ".")
    other["a"] = [1]
    store["same"] = other["a"]
    assert store["same"] is store["a"]
    with store.write():
        with pytest.raises(everheap.BusyError, match="wait for itself"):
            other["b"] = 2
        other.close()
        # Closing any descriptor of a file would drop a process's POSIX locks on it.
        shutil.copytree(path, tmp_path / "backup")
        outsider = """
            try:
                store.write(timeout=0).__enter__()
            except everheap.BusyError:
                print("excluded")
        """
        assert fresh_python(path, outsider) == "excluded\n"
        store["a"].append(2)
    assert store["a"] == [1, 2]


def test_a_view_of_another_store_is_copied(store, tmp_path):
    with everheap.open(tmp_path / "other", sync=False) as other:
        shared = [1]
        other["a"] = {"x": shared, "y": {"z": shared}}
        store["a"] = [other["a"]["x"], other["a"]["y"]]
        other["a"]["x"].append(2)
    assert store["a"] == [[1], {"z": [1]}]
    assert store["a"][0] is store["a"][1]["z"]
    check(tmp_path / "other")
