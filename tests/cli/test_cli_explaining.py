"""dump, inspect, du and why."""

import re
import struct
import subprocess
from xml.etree import ElementTree

import pytest
from command_line import offset, put, refused, relabel, report, run, sample

SVG = "{http://www.w3.org/2000/svg}"


def dump(*arguments):
    return relabel(run("dump", *arguments)).splitlines()


def render(*arguments):
    """The texts and the number of arrows that Graphviz draws."""
    source = run("dump", *arguments, "--format", "dot").encode()
    result = subprocess.run(["dot", "-Tsvg"], input=source, capture_output=True, check=True)
    assert result.stderr == b""
    picture = ElementTree.fromstring(result.stdout)
    arrows = picture.findall(f".//{SVG}g[@class='edge']")
    return [text.text for text in picture.iter(f"{SVG}text")], len(arrows)


def test_dump_labels_sharing_and_cycles(everything):
    assert dump(everything, "shared") == [
        "shared: list @1, 2 items",
        "  [0]: list @2, 1 item, 3 references",
        "    [0]: 1",
        "  [1]: -> list @2 (shared, shown above)",
    ]
    assert dump(everything, "loop") == [
        "loop: dict @1, 2 items, 2 references",
        '  "size": 1',
        '  "self": list @2, 1 item',
        "    [0]: -> dict @1 (cycle)",
    ]


def test_dump_shows_every_kind(everything):
    assert [line.split(": ")[1] for line in dump(everything, "atoms")[1:]] == [
        *("None", "True", "Ellipsis", "NotImplemented", str(-(2**63)), str(-(2**128))),
        *("-0.0", "NaN", "Infinity", "1.5-2.0j", '"a\\u0000é"', '"\\ud83d\\ude00"'),
        *['b"\\x00\\xff\\x22a"'] * 2,
        *("0.5", "0.5", 'b""', "tuple @2, 0 items", "type float @3"),
    ]
    assert dump(everything, "blob")[1:] == ["  (data): 4142434445464748 313233343536"]
    assert dump(everything, "point") == ["point: Point @1", "  .y: 2"]
    assert dump(everything, "weak")[-1] == "    (weak): None"
    keys = dump(everything, "keys")
    assert keys[4].startswith("  (key): tuple @2")
    assert keys[7] == '  tuple @2: "tuple"'


def test_dump_without_a_name_shows_them_all(everything):
    tops = [line for line in dump(everything) if not line.startswith(" ")]
    assert len(tops) == report("stat", everything)["names"]


def test_depth_and_limit_say_what_they_left_out(store):
    put(store, "data", {"rows": [[1], [2], [3], [4]], "text": "é" * 500, "last": 0})
    assert dump(store, "data", "--depth", 2, "--limit", 2) == [
        "data: dict @1, 3 items",
        '  "rows": list @2, 4 items',
        "    [0]: list @3, 1 item ...",
        "    [1]: list @4, 1 item ...",
        "    ... 2 more",
        f'  "text": "{"é" * 100}"... (1,000 bytes)',
        "  ... 1 more",
    ]


def test_graphviz_draws_each_object_once_and_each_reference(everything):
    texts, arrows = render(everything, "loop")
    assert relabel("|".join(texts)) == (
        'loop|dict @1, 2 items|"size"|1|"self"|list @2|list @2, 1 item|[0]|dict @1'
    )
    assert arrows == 3
    assert {"1815", "small", "(data)", "(weak)"} <= set(render(everything)[0])


def test_graphviz_can_draw_the_header_words(everything):
    texts, _ = render(everything, "node", "--depth", 0, "--words")
    assert [text for text in texts if re.match(r"[-+]\d+ ", text)] == [
        *("-32 weakreflist", "-24 dict_or_values", "-16 gc_next", "-8 gc_prev"),
        *("+0 ob_refcnt", "+8 ob_type"),
    ]


def test_stored_text_stays_text_in_graphviz(hostile):
    texts, _ = render(hostile, "--words")
    assert '.</script><i id=x>"&lt;\\N]]>\\u001b[1m\\n\\u009b\\u202e<!--' in texts


def test_inspect_gives_the_words_that_are_in_the_file(everything):
    found = report("inspect", everything, "node")
    heap = (everything / "heap").read_bytes()
    names = ["weakreflist", "dict_or_values", "gc_next", "gc_prev", "ob_refcnt", "ob_type"]
    raw = struct.unpack_from("<6Q", heap, found["offset"] - 32)
    assert found["type"] == "Node"
    assert list(found["words"].items()) == list(zip(names, raw, strict=True))
    assert found["words"]["dict_or_values"] & 1
    for word in found["layout"]:
        assert struct.unpack_from("<Q", heap, word["offset"]) == (word["value"],)
    assert report("inspect", everything, "--offset", hex(found["offset"])) == found


def test_inspect_shows_every_part_and_decodes_tags(everything):
    text = run("inspect", everything, "node")
    assert re.findall(r"^[a-z-]+$", text, re.M) == ["pre-header", "header", "storage"]
    assert re.search(r"-24  dict_or_values +0x[0-9a-f]{16}  .*values", text)
    assert re.search(r"\+8  ob_type .* -> type Node @", text)
    assert '-> "first"' in text
    assert "immortal" in run("inspect", everything, "small")
    assert "in the reference" in run("inspect", everything, "immediate")
    assert report("inspect", everything, "immediate")["offset"] is None
    assert "finalized" in run("inspect", everything, "closed").splitlines()[1]


def test_every_object_that_words_lead_to_can_be_inspected(everything):
    queue = [offset(everything, name) for name in ("atoms", "keys", "set", "place", "weak", "blob")]
    types = set()
    for place in queue:
        found = report("inspect", everything, "--offset", place)
        types.add(found["type"])
        run("inspect", everything, "--offset", place)
        targets = {word["target"] for word in found["layout"] if word.get("target", 1) % 16 == 0}
        queue += sorted(targets - set(queue))
    assert types >= {"type", "dict", "set", "frozenset", "complex", "bytes", "int", "Place"}


@pytest.mark.parametrize("shift", [1, 8, 16, 2**40, 2**63])
def test_an_offset_where_no_object_starts_is_refused(everything, shift):
    place = offset(everything, "atoms") + shift
    assert "no object starts" in refused("inspect", everything, "--offset", place)
    assert "no object starts" in refused("why", everything, place)


def owners(usage):
    others = [usage[key] for key in ("shared", "definitions", "waiting", "kept", "garbage")]
    return usage["names"] + others


@pytest.mark.parametrize("seed", range(8))
def test_du_charges_a_name_for_what_removing_it_frees(store, seed):
    sample("random", store, seed, 40)
    usage, stat = report("du", store), report("stat", store)
    for rows in (owners(usage), usage["types"]):
        assert sum(row["bytes"] for row in rows) == stat["live_bytes"]
        assert sum(row["objects"] for row in rows) == stat["objects"]
    assert report("gc", store)["bytes_freed"] == usage["garbage"]["bytes"]
    largest = usage["names"][0]
    assert largest["bytes"] == max(row["bytes"] for row in usage["names"])
    run("rm", store, largest["name"])
    run("gc", store)
    freed = stat["live_bytes"] - report("stat", store)["live_bytes"]
    assert freed == largest["bytes"] + usage["garbage"]["bytes"]


def test_du_sums_up_the_rows_past_its_limit(store):
    sample("names", store, 25)
    assert re.search(r" 10  \(5 more\)\n.* 50  \(in all\)", run("du", store))
    assert len(report("du", store)["names"]) == 25
    assert len(report("du", store, "--limit", 3)["names"]) == 3


def test_why_gives_a_shortest_path_whose_steps_lead_there(everything):
    assert relabel(run("why", everything, offset(everything, "shared", 0))) == (
        "alias: list @1, 1 item\n"
    )
    target = offset(everything, "place", "tags", 0)
    found = report("why", everything, f"@{target}")
    assert (found["reason"], found["name"]) == ("name", "vars")
    assert [hop.get("step") for hop in found["path"]] == [None, "tags", 0]
    assert found["path"][-1]["offset"] == target


def test_why_calls_a_key_of_an_instances_dict_an_attribute(store):
    sample("everything", store)
    run("rm", store, "vars")
    assert relabel(run("why", store, offset(store, "place", "tags"))).splitlines()[1:] == [
        "  .tags: list @2, 1 item"
    ]


def test_why_explains_what_no_name_reaches(store):
    waiting = sample("garbage", store, 1)
    largest = {row["type"]: row["largest"] for row in report("du", store)["types"]}
    put(store, "loop", None)
    assert report("why", store, waiting)["reason"] == "waiting"
    assert report("why", store, largest["type"])["reason"] == "definitions"
    assert report("why", store, offset(store, "loop"))["reason"] == "immortal"
    sample("everything", store)
    node = offset(store, "loop")
    put(store, "loop", None)
    assert "is garbage" in run("why", store, node)


@pytest.mark.parametrize("seed", range(4))
def test_du_below_a_name_adds_up(store, seed):
    sample("random", store, seed, 40)
    for row in report("ls", store)[:12]:
        usage = report("du", store, row["name"])
        for rows in (usage["names"] + [usage["itself"]], usage["types"]):
            for figure in ("bytes", "objects"):
                assert sum(part[figure] for part in rows) == usage[figure]


def test_du_below_a_name_ranks_its_keys_and_stops_at_what_is_above(store):
    put(store, "data", {"small": [1], "large": {"text": "x" * 50_000, "up": None}, "none": 0})
    usage = report("du", store, "data")
    assert [row["name"] for row in usage["names"]] == ["large", "small", "none"]
    assert usage["bytes"] == report("du", store)["names"][0]["bytes"]
    assert re.search(r"large\n.*\(2 more\)\n.*\(itself", run("du", store, "data", "--limit", 1))
    sample("everything", store)
    assert report("du", store, "loop", "self")["objects"] == 1


def test_why_takes_a_path_or_looks_below_one(everything):
    inner = offset(everything, "shared", 0)
    assert run("why", everything, "shared", 1) == run("why", everything, inner)
    assert relabel(run("why", everything, "shared", f"@{inner}")).splitlines() == [
        "shared: list @1, 2 items",
        "  [0]: list @2, 1 item",
    ]
    assert "nothing below there" in refused("why", everything, "loop", f"@{inner}")
    assert report("why", everything, "immediate")["offset"] is None
