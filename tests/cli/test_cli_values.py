"""ls, get, set and rm."""

import base64
import json
import subprocess

import pytest
from command_line import (
    attempt,
    company,
    get,
    offset,
    on_terminal,
    put,
    refused,
    report,
    run,
    sample,
    start,
)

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


def test_lossy_takes_whatever_has_no_cycle(everything):
    assert get(everything, "point", "--lossy") == {"y": 2}
    assert base64.b64decode(get(everything, "blob", "--lossy")["(data)"]) == b"ABCDEFGH123456"
    assert get(everything, "atoms", "--lossy")[:10] == [
        *(None, True, "Ellipsis", "NotImplemented", -(2**63), -(2**128)),
        *(-0.0, None, None, [1.5, -2.0]),
    ]
    keys = get(everything, "keys", "--lossy")
    assert len(keys) == report("ls", everything, "keys")[0]["length"]
    assert all(get(everything, "keys", key) == value for key, value in keys.items())
    assert "--lossy" in refused("get", everything, "point")
    assert "--lossy" not in refused("get", everything, "loop")
    assert "a cycle" in refused("get", everything, "loop", "--lossy")


def test_raw_and_lines(everything, store):
    put(store, "rows", ["a\nb\x1b", {"c": [1]}, 2])
    assert run("get", store, "rows", 0, "--raw") == "a\nb\x1b"
    assert on_terminal("get", store, "rows", 0, "--raw") == "a\nb\\u001b\n"
    assert attempt("get", everything, "atoms", 12, "--raw", status=0).stdout == b'\0\xff"a'
    assert run("get", store, "rows", "--lines") == '"a\\nb\\u001b"\n{"c": [1]}\n2\n'
    assert run("get", store, "rows", "--lines", "--raw") == 'a\nb\x1b\n{"c": [1]}\n2\n'
    assert "takes a list" in refused("get", store, "rows", 1, "--lines")
    assert "at atoms 2" in refused("get", everything, "atoms", "--lines")


def test_set_appends_and_reads_standard_input(people):
    run("set", people, "people", 0, "notes", "--append", '["H"]')
    run("set", people, "people", "--append", "-", stdin='{\n  "name": "Alan"\n}\n')
    run("set", people, "people", 1, "text", "-", stdin=json.dumps("x" * 200_000))
    assert get(people, "people", 0, "notes") == ["A", "B", "G", ["H"]]
    assert get(people, "people", 1) == {"name": "Alan", "text": "x" * 200_000}
    assert "not a list" in refused("set", people, "people", 0, "--append", "1")
    assert "standard input: line 1" in refused("set", people, "people", "-", stdin="")
    assert "nothing more" in refused("set", people, "people", "-", stdin="1\n2\n")


def test_set_does_not_hold_the_lock_while_it_waits_for_its_input(people):
    with start("set", people, "people", 0, "born", "-", stdin=subprocess.PIPE) as waiting:
        waiting.stdin.write(b" " * 200_000)  # more than a pipe holds, so it has begun to read
        waiting.stdin.flush()
        run("set", people, "other", "1", "--timeout", 0)
        waiting.communicate(b"1816")
    assert get(people, "people", 0, "born") == 1816


def test_an_offset_stands_for_a_name(people):
    ada = f"@{offset(people, 'people', 0)}"
    run("set", people, ada, "born", "1816")
    run("set", people, ada, "notes", "--append", '"H"')
    run("rm", people, ada, "two words")
    assert get(people, ada) == {"name": "Ada", "born": 1816, "notes": ["A", "B", "G", "H"]}
    assert run("ls", people, ada) == run("ls", people, "people", 0)
    assert run("du", people, ada) == run("du", people, "people", 0)
    assert run("dump", people, ada).startswith(f"{ada}: dict {ada}")
    assert offset(people, ada) == int(ada[1:])
    for change in (["set", people, ada, "1"], ["rm", people, ada]):
        assert "not a place" in refused(*change)


def test_a_name_that_is_spelled_like_an_offset_is_still_a_name(people):
    name = f"@{offset(people, 'people')}"
    put(people, name, {"a": 1})
    run("set", people, name, "a", "2")
    run("set", people, "@7", "3")
    assert (get(people, name), get(people, "@7")) == ({"a": 2}, 3)
    assert run("ls", people, name) == f"{name}\tdict\t1\n"


def test_what_no_name_reaches_is_not_changed(store):
    sample("everything", store)
    types = report("why", store, report("inspect", store, "node")["words"]["ob_type"])["offset"]
    loop = offset(store, "loop")
    put(store, "loop", None)
    assert "no name reaches" in refused("set", store, f"@{loop}", "size", "2")
    run("set", store, f"@{types}", "colour", '"blue"')
    assert get(store, "node", "colour") == "blue"


def test_ls_below_a_name(people):
    assert run("ls", people, "people") == "people\tlist\t1\n"
    assert run("ls", people, "people", "--below") == "0\tdict\t4\n"
    assert run("ls", people, "people", 0).splitlines() == [
        *('name\tstr\t3\t"Ada"', "born\tint\t-\t1815", "notes\tlist\t3", "two words\tdict\t0"),
    ]
    assert report("ls", people, "people", 0, "born") == [
        {"name": "born", "type": "int", "length": None, "value": "1815"}
    ]


@pytest.mark.parametrize(
    "command",
    [
        ["set", "x", "1"],
        ["rm", "people"],
        ["gc"],
        ["import", "x", "-"],
        ["compact"],
        ["restore", "-"],
    ],
    ids=lambda command: command[0],
)
def test_a_writer_gives_up_after_its_timeout(people, command):
    before = run("export", people)
    with company("writing", people) as writer:
        message = refused(command[0], people, *command[1:], "--timeout", 0.3, stdin="[1]\n")
    if command[0] != "compact":
        assert f"pid {writer.pid}" in message
    assert ("close" if command[0] in ("compact", "restore") else "timed out after 0.3 s") in message
    assert run("export", people) == before


@pytest.mark.parametrize("command", [["set", "x", "1"], ["compact"]], ids=str)
def test_a_writer_goes_on_if_its_turn_comes_in_time(people, command):
    with company("writing", people):
        waiting = start(
            command[0], people, *command[1:], "--timeout", 200, stdout=subprocess.DEVNULL
        )
        with pytest.raises(subprocess.TimeoutExpired):
            waiting.wait(0.4)
    assert waiting.wait() == 0


def test_long_doubles_are_read_as_the_machine_that_stored_them_meant(store):
    sample("long-doubles", store)
    reals = [1 / 3, -2.5, 0, 5e-324, 1 + 2**-52, None]
    pairs = [reals[:2], reals[2:4], reals[4:]]
    assert get(store, "long-doubles", "--lossy") == [reals, reals, pairs, pairs]
