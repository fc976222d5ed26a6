"""ls, get, set and rm."""

import pytest
from command_line import get, offset, put, refused, report, run, sample

ADA = {"name": "Ada", "born": 1815, "notes": ["A", "B", "G"], "two words": {}}


@pytest.fixture
def people(store):
    put(store, "people", [ADA])
    return store


def test_ls_lists_names_in_order_with_type_and_length(store):
    for name, value in [("b", "né"), ("ab", [1, 2, 3]), ("a", None), ("é\t", {})]:
        put(store, name, value)
    assert run("ls", store) == "a\tNoneType\t-\nab\tlist\t3\nb\tstr\t2\né\\t\tdict\t0\n"
    assert report("ls", store, "a") == [
        {"name": "a", "type": "NoneType", "length": None},
        {"name": "ab", "type": "list", "length": 3},
    ]
    assert report("ls", store, "z") == []


def test_a_name_that_is_not_text_is_listed_exactly(everything):
    assert run("ls", everything, "odd") == "odd\\u0000\\xff\tNoneType\t-\n"
    assert (
        report("ls", everything, "odd")[0]["name"].encode(errors="surrogateescape") == b"odd\0\xff"
    )


def test_steps_are_keys_indexes_and_attributes(everything, people):
    assert get(people, "people", 0, "notes", -1) == "G"
    assert get(people, "--offset", offset(people, "people", 0), "born") == 1815
    assert get(everything, "node", "next", "next", "name") == "first"
    assert get(everything, "node", "colour") == "red"
    assert get(everything, "row", 1, 1, 0) is None
    assert get(everything, "pair") == [1, "two"]
    assert get(everything, "shared") == [[1], [1]]
    found = [get(everything, "keys", step) for step in ("1", "22", "None", "2.5")]
    assert found == ["str", "number", "none", "float"]


@pytest.mark.parametrize(
    ("path", "parts"),
    [
        (["poeple"], ['no name "poeple"', 'did you mean "people"?']),
        (["people", 1], ['no "1" in people', "1 item", "0 to 0"]),
        (["people", "name"], ["which is list", "0 to 0"]),
        (["people", 0, "nmae"], ['it has "name", "born", "notes"', 'did you mean "name"?']),
        (["people", 0, "born", "year"], ["in people 0 born, which is the int 1815"]),
        (["people", 0, "two words", "x"], ["people 0 'two words'", "0 items"]),
    ],
)
def test_a_wrong_step_says_what_was_there(people, path, parts):
    for command in ("get", "dump", "inspect", "rm"):
        message = refused(command, people, *path)
        assert all(part in message for part in parts), message


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (["loop"], "at loop self 0: JSON cannot hold a cycle"),
        (["atoms"], "at atoms 2: JSON cannot hold the value Ellipsis"),
        (["atoms", 12], 'the value b"\\x00\\xff\\x22a"'),
        (["keys"], "at keys: JSON cannot hold a key that is not a str, 1"),
        (["set"], "the value set"),
        (["node", "next"], "at node next: JSON cannot hold the instance Node"),
    ],
)
def test_get_names_the_place_that_json_cannot_hold(everything, path, expected):
    message = refused("get", everything, *path)
    assert expected in message
    assert "everheap dump" in message


def test_set_changes_and_adds(people):
    run("set", people, "people", 0, "born", "-1816")
    run("set", people, "people", 0, "notes", -1, '{"x": [null]}')
    run("set", people, "people", 0, "7", '"new"')
    run("set", people, "--", "-top", "-Infinity")
    changes = {"born": -1816, "notes": ["A", "B", {"x": [None]}], "7": "new"}
    assert get(people, "people") == [ADA | changes]
    assert run("get", people, "--", "-top") == "-Infinity\n"


def test_rm_removes_and_frees(people):
    run("rm", people, "people", 0, "notes", -2)
    run("rm", people, "people", 0, "two words")
    assert get(people, "people") == [{"name": "Ada", "born": 1815, "notes": ["A", "G"]}]
    run("rm", people, "people")
    assert run("ls", people) == ""
    assert report("stat", people)["objects"] == 0


def test_set_and_rm_reach_attributes_members_and_other_keys(store):
    sample("everything", store)
    run("set", store, "point", "x", "5")
    run("set", store, "keys", 22, "23")
    run("rm", store, "point", "y")
    run("rm", store, "set", "zebra")
    assert (get(store, "point", "x"), get(store, "keys", 22)) == (5, 23)
    assert [row["length"] for name in ("keys", "set") for row in report("ls", store, name)] == [
        6,
        2,
    ]
    assert 'it has "x"' in refused("get", store, "point", "y")
    run("check", store)


def test_a_refused_change_changes_nothing(store):
    sample("everything", store)
    before = run("export", store)
    assert "needs its JSON quotes" in refused("set", store, "small", "hello")
    assert "line 1, column 4" in refused("set", store, "small", "[1,")
    assert "0 to 1" in refused("set", store, "shared", 2, "1")
    assert "tuple" in refused("set", store, "pair", 0, "1")
    assert "tuple" in refused("rm", store, "pair", 0)
    assert "no room" in refused("set", store, "point", "w", "1")
    assert "member" in refused("set", store, "set", "zebra", "1")
    assert run("export", store) == before
