"""The check of the layers passes the source, and names each way of breaking them."""

import shutil
import sys

import pytest


@pytest.fixture
def source(repository, tmp_path):
    for part in "store", "runtime", "tools/cli", "python/core":
        shutil.copytree(repository / part, tmp_path / part)
    return tmp_path


@pytest.fixture
def check(run, repository, source):
    return lambda status: run(sys.executable, repository / "tools/layers.py", source, status=status)


def test_the_source_keeps_to_its_layers(check):
    assert check(status=0) == ""


@pytest.mark.parametrize(
    ("file", "include", "words"),
    [
        ("store/heap/words.c", '"store/log/record.h"', "in a higher layer"),
        ("store/heap/words.c", "<store/log/record.h>", "in a higher layer"),
        ("store/open/attach.c", '"store/store.h"', "in a higher layer"),
        ("tools/cli/json/reader.c", '"tools/cli/commands/commands.h"', "in a higher layer"),
        ("store/store.c", '"runtime/objects/layout.h"', "out of its reach"),
        ("runtime/values/text.c", '"store/log/log.h"', "out of its reach"),
        ("python/core/module.c", '"store/store.h"', "out of its reach"),
        ("store/heap/words.c", '"chunks.h"', "not spelled from the root"),
        ("store/heap/words.c", '"store/heap/allocator.h"', "a ring of includes"),
        ("store/log/log.c", "<sys/mman.h>", "belong in store/os"),
        ("runtime/upkeep/copy.c", "<unistd.h>", "belong in store/os"),
        ("store/misc/thing.c", "<stdint.h>", "none of the layers"),
    ],
)
def test_a_breach_is_named(source, check, file, include, words):
    (source / file).parent.mkdir(exist_ok=True)
    with (source / file).open("a") as text:
        text.write(f"#include {include}\n")
    assert words in check(status=1)


def test_a_crowded_folder_is_named(source, check):
    for number in range(17):
        (source / f"store/base/module_{number}.c").touch()
    assert "store/base: more than 16 modules" in check(status=1)


@pytest.mark.parametrize(
    "change", ["control->tight |= full;", "atomic_store(&self->control->unsettled, true);"]
)
def test_a_shared_flag_has_one_owner(source, check, change):
    with (source / "store/log/commit.c").open("a") as text:
        text.write(change)
    assert "store/log/commit.c: only " in check(status=1)
