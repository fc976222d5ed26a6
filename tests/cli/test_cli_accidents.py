"""Closed streams, destinations inside a store, and permissions."""

import os
import subprocess

import pytest
from command_line import ENVIRONMENT, EVERHEAP, refused, run


@pytest.fixture
def kept(store):
    run("import", store, "kept", "-", stdin="[1]")
    return store


def with_closed(streams, *arguments):
    line = f'"$@" {streams}'
    words = ["bash", "-c", line, "-", EVERHEAP, *arguments]
    return subprocess.run(words, env=ENVIRONMENT, capture_output=True).returncode


@pytest.mark.parametrize("streams", [">&- 2>&-", "<&- >&- 2>&-", "<&- 2>&-", "2>&-"])
def test_messages_to_closed_streams_reach_no_file(kept, streams):
    assert with_closed(streams, "rm", kept, "missing") == 1
    assert with_closed(streams, "set", kept, "added", "2") == 0
    assert with_closed(streams, "get", kept, "kept") == (" >&-" in f" {streams}")
    assert (run("get", kept, "kept"), run("get", kept, "added")) == ("[1]\n", "2\n")
    run("check", kept)


def test_a_closed_input_is_an_error(kept):
    assert with_closed("<&-", "import", kept, "kept", "-") == 1
    assert run("get", kept, "kept") == "[1]\n"


def test_a_copy_is_as_private_as_its_source(store, tmp_path):
    run("import", store, "a", "-", stdin="1", umask=0o077)
    run("copy", store, backup := tmp_path / "backup", umask=0o022)
    assert {path.stat().st_mode & 0o077 for path in (backup, *backup.iterdir())} == {0}


def test_nothing_is_made_where_the_store_would_delete_it(kept):
    inside = kept / "next"
    assert "for its own use" in refused("copy", kept, inside)
    assert "for its own use" in refused("import", inside, "a", "-", stdin="1")
    assert "for its own use" in refused("restore", inside, "-", stdin=run("export", kept))
    assert sorted(os.listdir(kept)) == ["heap", "index", "lock", "log"]


def test_a_report_is_not_written_over_its_store(kept):
    assert "store's own files" in refused("report", kept, "-o", kept / "heap")
    assert run("get", kept, "kept") == "[1]\n"


def test_an_empty_file_is_no_store_yet(store):
    store.touch()
    assert "no such store" in refused("check", store)
    run("import", store, "a", "-", stdin="1")
    assert run("get", store, "a") == "1\n"
