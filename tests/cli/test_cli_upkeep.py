"""stat, check, gc, compact and copy, and working beside other processes."""

import json
import signal
import struct

import pytest
from command_line import (
    attempt,
    company,
    get,
    offset,
    put,
    read_screen,
    refused,
    report,
    run,
    sample,
    snapshot,
    start,
    terminal,
)

LOOKERS = [
    ["ls"],
    ["get", "left"],
    ["dump"],
    ["inspect", "left"],
    ["stat"],
    ["du"],
    ["why", "20480"],
    ["check"],
    ["export"],
    ["report", "-o", "-"],
]


def test_stat_counts_live_objects_but_not_singletons(store):
    put(store, "data", [None, 1, "a", "text", 1.5, []])
    stat = report("stat", store)
    assert (stat["names"], stat["objects"], stat["commit_number"]) == (1, 4, 1)
    assert 0 < stat["live_bytes"] < stat["heap_bytes"]
    assert (stat["processes"], stat["oldest_reader"]) == ([], None)
    assert [generation["threshold"] for generation in stat["generations"]] == [700, 10, 10]


def test_stat_names_the_oldest_reader(store):
    put(store, "count", 1)
    with company("reading", store) as sleeper:
        run("set", store, "count", 2)
        with company("reading", store) as later, company("writing", store) as writer:
            stat, text = report("stat", store), run("stat", store)
    states = {process["pid"]: process["state"] for process in stat["processes"]}
    assert states == {sleeper.pid: "reading", later.pid: "reading", writer.pid: "writing"}
    assert stat["oldest_reader"]["pid"] == sleeper.pid
    assert f"oldest reader: pid {sleeper.pid} (sample-store), reading at commit 1, 1 behind" in text


def test_check_finds_a_wrong_count(store):
    put(store, "data", [["text"]])
    assert run("check", store) == "ok: 3 objects, 1 name\n"
    place = offset(store, "data", 0)
    with open(store / "heap", "r+b") as heap:
        heap.seek(place)
        heap.write(struct.pack("<I", 5))
    assert str(place).encode() in attempt("check", store, status=1).stdout
    findings = json.loads(attempt("check", store, "--json", status=1).stdout)
    assert not findings["ok"]
    assert str(place) in findings["faults"][0]


def test_a_store_that_cannot_be_opened_is_an_error_for_every_command(store):
    put(store, "left", [1])
    (store / "heap").write_bytes(b"not a heap" * 1000)
    for command, *rest in [*LOOKERS, ["gc"], ["compact"], ["rm", "left"]]:
        assert attempt(command, store, *rest, status=1).stderr


def test_only_import_and_restore_create_a_store(store):
    others = [["gc"], ["compact"], ["copy", store.parent / "copy"], ["rm", "x"], ["set", "x", "1"]]
    for command, *rest in LOOKERS + others:
        assert str(store) in refused(command, store, *rest)
    assert list(store.parent.iterdir()) == []


def test_looking_changes_no_byte_and_waits_for_no_writer(store):
    put(store, "left", [1])
    before = snapshot(store)
    for command, *rest in LOOKERS:
        run(command, store, *rest)
    assert snapshot(store) == before
    with company("writing", store):
        for command, *rest in LOOKERS:
            assert run(command, store, *rest)


def test_beside_a_busy_writer_each_command_sees_one_instant(store):
    with company("churning", store):
        for command, *rest in LOOKERS:
            run(command, store, *rest)
        for number in range(3):
            copy, restored = store.with_name(f"copy{number}"), store.with_name(f"restored{number}")
            run("copy", store, copy)
            run("restore", restored, "-", stdin=run("export", store))
            assert get(copy, "left") == get(copy, "right")
            assert get(restored, "left") == get(restored, "right")


def test_gc_frees_cycles_and_a_dry_run_only_counts_them(store):
    sample("garbage", store, 1000)
    before = report("stat", store)
    planned = report("gc", store, "--dry-run")
    assert "would free" in run("gc", store, "--dry-run", "--thresholds", 1)
    after = report("stat", store)
    assert all(after[key] == before[key] for key in ("objects", "commit_number", "generations"))
    done = report("gc", store)
    assert done["collected"] == planned["collected"] == 2000 <= done["examined"]
    assert done["bytes_freed"] == before["live_bytes"] - report("stat", store)["live_bytes"]
    assert report("gc", store)["collected"] == 0


def test_gc_takes_one_generation_or_goes_by_the_thresholds(store):
    sample("everything", store)
    assert report("gc", store, "--generation", 0)["promoted"] > 0
    run("rm", store, "loop")
    assert report("gc", store, "--generation", 0)["collected"] == 0
    assert report("gc", store, "--generation", 1)["collected"] == 2
    sample("garbage", store, 10)
    assert run("gc", store, "--generation", "auto") == "no generation is due\n"
    assert report("gc", store, "--generation", "auto", "--thresholds", "5,6")["collected"] == 20
    assert [row["threshold"] for row in report("stat", store)["generations"]] == [5, 6, 10]


def test_instances_wait_for_their_finalizer_unless_discarded(store):
    sample("garbage", store, 0)
    assert "--discard-waiting" in run("gc", store)
    assert report("stat", store)["waiting"] == 1
    run("gc", store, "--discard-waiting")
    assert report("stat", store)["waiting"] == 0


def test_compact_shrinks_a_store_that_nobody_has_open(store):
    put(store, "data", [[f"text {number}"] for number in range(100000)])
    put(store, "kept", ["text"])
    run("rm", store, "data")
    size = (store / "heap").stat().st_size
    with company("idle", store):
        assert "attached" in refused("compact", store)
    assert report("compact", store)["objects"] == 2
    assert (store / "heap").stat().st_size < size / 2
    assert get(store, "kept") == ["text"]


def test_copy_is_exact_and_overwrites_nothing(everything, store):
    assert run("copy", everything, store).startswith("copied ")
    assert run("export", store) == run("export", everything)
    assert "exists" in refused("copy", everything, store)


@pytest.mark.parametrize("command", [["gc"], ["set", "count", "2"]], ids=["gc", "set"])
def test_a_wait_shows_on_a_terminal_and_ends_at_ctrl_c(store, command):
    put(store, "count", 1)
    with company("writing", store), terminal() as (screen, line):
        with start(command[0], store, *command[1:], stderr=line) as process:
            line.close()
            shown = b""
            while b"waiting for another writer" not in shown:
                more = read_screen(screen)
                assert more
                shown += more
            process.send_signal(signal.SIGINT)
        assert process.returncode == -signal.SIGINT
    assert get(store, "count") == 1
