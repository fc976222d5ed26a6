"""watch."""

import contextlib
import signal
import subprocess
from pathlib import Path

import pytest
from command_line import offset, put, report, run, sample, start

import everheap


@contextlib.contextmanager
def watching(*arguments):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with start("watch", *arguments, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def line(process):
    return process.stdout.readline().removesuffix("\n")


def test_it_prints_the_value_and_then_only_its_changes(store):
    put(store, "job", {"state": {"done": 0}, "other": 0})
    with watching(store, "job", "state") as process:
        assert line(process) == '{"done": 0}'
        run("set", store, "job", "other", "1")
        run("set", store, "job", "state", '{"done": 0}')
        run("set", store, "job", "state", "done", "1")
        assert line(process) == '{"done": 1}'
        put(store, "job", {"state": "over"})
        assert line(process) == '"over"'
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stdout.read()) == (-signal.SIGINT, "")


def test_it_waits_for_what_is_not_there(store):
    put(store, "other", 0)
    with watching(store, "job", "--raw") as process:
        for _ in range(2):
            assert 'there is no name "job"' in line(process)
            assert "waiting" in line(process)
            put(store, "job", "again")
            assert line(process) == "again"
            run("rm", store, "job")


def test_between_commits_it_sleeps_and_holds_no_snapshot(store):
    put(store, "job", 0)

    def wakings():
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0])

    with watching(store, "job") as process:
        line(process)
        before = wakings()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        assert wakings() - before <= 3
        assert [peer["state"] for peer in report("stat", store)["processes"]] == ["idle"]


@pytest.mark.parametrize(
    ("name", "key", "remark", "before", "after"),
    [
        ("point", "y", "--lossy", '{"y": 2}', '{"y": 5}'),
        ("loop", "size", "a cycle", '  "size": 1', '  "size": 5'),
    ],
)
def test_what_json_cannot_hold_is_printed_in_the_nearest_form(
    store, name, key, remark, before, after
):
    sample("everything", store)
    with watching(store, name) as process:
        assert remark in line(process)
        assert before in iter(lambda: line(process), "")
        run("set", store, name, key, "5")
        assert after in iter(lambda: line(process), "")


def test_an_array_that_is_replaced_inside_a_cycle_is_a_change(store):
    with everheap.open(store) as opened:
        opened["job"] = {"grid": bytearray(b"a")}
        opened["job"]["self"] = job = opened["job"]
        with watching(store, "job") as process:
            first = [line(process) for _ in range(4)][1:]
            job["grid"] = bytearray(b"b")
            assert [line(process) for _ in range(3)][1:] == first[1:]


def test_an_offset_is_watched_until_its_object_is_freed(store):
    put(store, "job", [1])
    with watching(store, f"@{offset(store, 'job')}") as process:
        assert line(process) == "[1]"
        put(store, "job", [2])
        assert (line(process), process.wait()) == ("everheap: the object has been freed", 1)
