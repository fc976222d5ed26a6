import json
import re

import pytest
from command_line import company, get, offset, put, refused, relabel, report, run, sample

HEADER = '{"kind": "everheap-export", "version": 1}'


def export_of(*objects, value='{"ref": 1}'):
    name = f'{{"kind": "name", "name": "it", "value": {value}}}'
    end = f'{{"kind": "end", "names": 1, "objects": {len(objects)}}}'
    return "\n".join([HEADER, name, *objects, end])


def restored(store, text):
    copy = store.with_name("restored.heap")
    run("restore", copy, "-", stdin=text)
    run("check", copy)
    return copy


def test_restore_keeps_everything(everything, store):
    text = run("export", everything)
    copy = restored(store, text)
    assert run("export", copy) == text
    assert relabel(run("dump", copy)) == relabel(run("dump", everything))
    assert offset(copy, "atoms", 14) == offset(copy, "atoms", 15)
    assert offset(copy, "atoms", 12) == offset(copy, "atoms", 13)
    assert report("inspect", copy, "place")["words"]["dict_or_values"] == offset(copy, "vars")
    assert 0xFFF8000000000123 in [w["value"] for w in report("inspect", copy, "atoms", 7)["layout"]]
    assert [report("inspect", copy, name)["finalized"] for name in ("open", "closed")] == [0, 1]
    assert get(copy, "by_enum", "red") == 1
    assert get(copy, "place", "colour") == "red"
    assert "no room" in refused("set", copy, "point", "w", "1")
    before, after = report("stat", everything), report("stat", copy)
    assert (after["types"], after["objects"]) == (before["types"], before["objects"])
    assert after["generations"][1]["threshold"] == 33


@pytest.mark.parametrize("seed", range(12))
def test_restore_keeps_random_graphs(store, seed):
    sample("random", store, seed, 200)
    run("gc", store)
    text = run("export", store)
    copy = restored(store, text)
    assert relabel(run("dump", copy)) == relabel(run("dump", store))
    assert run("export", copy) == text


def test_an_export_is_strict_json_that_survives_other_tools(everything, store):
    text = run("export", everything)
    lines = [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]
    rewritten = "\r\n".join(json.dumps(line, sort_keys=True) for line in lines)
    assert run("export", restored(store, rewritten.encode("utf-16"))) == text


def test_what_waits_for_a_finalizer_still_waits(store):
    sample("garbage", store, 3)
    stat = report("stat", copy := restored(store, run("export", store)))
    assert stat["waiting"] == 1
    assert "notes.txt" in run("export", copy)
    assert report("du", copy)["garbage"]["objects"] == 0


def test_a_huge_string_goes_in_pieces(store):
    put(store, "text", "é" * 9_000_000)
    text = run("export", store)
    assert len(json.loads(text.splitlines()[2])["hex"]) == 18
    assert get(restored(store, text), "text") == "é" * 9_000_000


def test_an_export_cut_anywhere_is_refused_whole(everything, store):
    text = run("export", everything).encode().rstrip()
    ends = [found.end() for found in re.finditer(b"\n", text)]
    for size in [0, *ends[::9], ends[-1], *range(7, len(text), 331), len(text) - 1]:
        assert "cut off" in refused("restore", store, "-", stdin=text[:size]), size
    assert list(store.parent.iterdir()) == []


def test_an_export_that_lost_a_line_is_refused(everything, store):
    lines = run("export", everything).splitlines(keepends=True)
    for index, cause in [(1, "should hold"), (40, "a line is missing"), (-2, "should hold")]:
        assert cause in refused(
            "restore", store, "-", stdin="".join(lines[:index] + lines[index + 1 :])
        )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"city": "Oslo"}', "everheap import"),
        ("[1]", "everheap import"),
        ('{"kind": "everheap-export", "version": 2, "more": 1}', "newer"),
        (export_of(), "object 1, which the export lacks"),
        (export_of(value="1") + "\n" + HEADER, "nothing more"),
        (export_of('{"kind": "LIST", "id": 1, "items": []}'), 'unknown kind "LIST"'),
        (export_of('{"id": 1}'), 'lacks its "kind"'),
        (export_of('{"kind": "name", "value": 1}'), 'line 3, column 29: a "name" of 1 to 511'),
        (export_of('{"kind": "list", "id": 1, "itmes": []}'), 'unknown field "itmes"'),
        (export_of('{"kind": "dict", "id": 1, "items": [1]}'), 'cannot have "items"'),
        (export_of('{"kind": "bytes", "id": 1, "hex": "abc"}'), "hex digits"),
        (export_of('{"kind": "float", "id": 1, "hex": "00"}'), "16 hex digits"),
        (export_of('{"kind": "tuple", "id": 1, "items": [{"ref": 1}]}'), "before it can be made"),
        (export_of('{"kind": "set", "id": 1, "items": [{"ref": 1}]}'), "hash"),
        (export_of('{"kind": "instance", "id": 1, "type": 5}'), "as a reference"),
        (export_of('{"kind": "type", "id": 1, "name": "x", "builtin": true}'), "no built-in type"),
        (
            export_of(
                '{"kind": "instance", "id": 1, "type": {"ref": 2}, "hex": "00"}',
                '{"kind": "type", "id": 2, "name": "T", "data_size": 8}',
            ),
            "object 1: its opaque data does not fit",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_export_is_refused_with_the_cause(store, text, cause):
    assert cause in refused("restore", store, "-", stdin=text)
    assert not store.exists()


def test_restore_drops_nothing_unasked(everything, store):
    text = run("export", everything)
    put(store, "mine", 1)
    assert "--replace" in refused("restore", store, "-", stdin=text)
    refused("restore", store, "-", "--replace", stdin=text[:-20])
    for how in ("idle", "reading", "writing"):
        with company(how, store):
            assert "another process" in refused("restore", store, "-", "--replace", stdin=text)
    assert run("ls", store) == "mine\tint\t-\n"
    for waiting in range(2):
        run("restore", store, "-", "--replace", stdin=text)
        assert report("stat", store)["waiting"] == waiting
        run("gc", store, "--discard-waiting")
        assert run("export", store) == text
    run("check", store)
