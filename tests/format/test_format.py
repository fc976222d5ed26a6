"""format-1.tar.xz was written by release 0.1.0, and every later release must open it. It is what
`interrupted_store` makes, with its export beside it. Never make it again."""

import math
import os
import subprocess
import tarfile
from pathlib import Path

import pytest
import reader

HERE = Path(__file__).resolve().parent
BIN = Path(os.environ.get("EVERHEAP_BIN", HERE.parents[1] / "build" / "bin"))


def run(program, *arguments):
    return subprocess.run([BIN / program, *arguments], stdout=subprocess.PIPE, check=True).stdout


def interrupted_store(path):
    """Every kind of object, then commits of which a power cut has left nothing but the log."""
    run("sample-store", "everything", path)
    run("sample-store", "garbage", path, "3")
    checkpointed = (path / "heap").read_bytes()
    run("sample-store", "dying", path)
    (path / "heap").write_bytes(checkpointed)
    (path / "lock").unlink()
    return path


@pytest.fixture
def released(tmp_path):
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        for member in archive:
            (tmp_path / member.name).parent.mkdir(exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return tmp_path / "format-1.heap"


@pytest.fixture(params=["released", "current"])
def either(request, tmp_path):
    if request.param == "released":
        return request.getfixturevalue("released")
    return interrupted_store(tmp_path / "current.heap")


def test_a_released_store_opens_whole(released):
    assert run("everheap", "export", released) == (released.parent / "format-1.jsonl").read_bytes()
    run("everheap", "check", released)


def test_a_released_store_can_be_changed_collected_and_compacted(released):
    run("everheap", "set", released, "table", "new", "[1, 2]")
    run("everheap", "rm", released, "table", "new")
    for command in ("check", "gc", "check", "compact", "check"):
        run("everheap", command, released)
    assert run("everheap", "export", released) == (released.parent / "format-1.jsonl").read_bytes()


def test_the_documented_counts_and_hashes_are_those_in_the_files(either):
    store = reader.Store(either)
    assert store.replayed == 42 and store.jumps > 0
    assert store.verify() == set(range(reader.INT, reader.INSTANCE + 1))


def test_the_documented_format_gives_the_atoms(either):
    store = reader.Store(either)
    *first, nan = store["atoms"][:8]
    assert first == [None, True, ..., NotImplemented, -(2**63), -(2**128), -0.0]
    assert math.isnan(nan)
    assert store["atoms"][8:13] == [math.inf, 1.5 - 2j, "a\0é", "\ud83d\ude00", b'\0\xff"a']
    assert store["atoms"][-1].name == "float"
    assert (store["immediate"], store["odd\0\xff"]) == (1815, None)


def test_the_documented_format_gives_the_containers(either):
    store = reader.Store(either)
    assert store["shared"][0] is store["shared"][1] is store["alias"]
    assert dict(store["loop"])["self"][0] is store["loop"]
    assert [key for key, _ in store["keys"]] == [1, "1", 22, [1, "two"], None, 2.5]
    assert store["set"] == ["zebra", 1, [[1, "two"]]]


def test_the_documented_format_gives_the_instances(either):
    store = reader.Store(either)
    node, place = store["node"], store["place"]
    assert node.attributes["next"].attributes["next"] is node
    assert node.type.attributes == {"colour": "red"}
    assert [base.name for base in place.type.bases] == ["Point", "Node"]
    assert place.attributes == {"z": 3, "tags": ["far"], 4: place}
    assert [weak.referent for weak in store["weak"]] == [node, None]
    assert store["blob"].data == b"ABCDEFGH123456"
    assert store["row"].items == [None, store["row"]]
    assert (store["open"].finalized, store["closed"].finalized) == (False, True)


def test_the_documented_format_gives_what_is_only_in_the_log(either):
    store = reader.Store(either)
    assert b"small" not in store.names
    assert store["queue"] == list(range(30, 40))
    assert store["table"] == [(f"key-{n}", n * 1000) for n in range(40) if n % 3]
    assert store["large"] == bytes([39]) * 20000
    assert len(store["numbers"]) == 5
