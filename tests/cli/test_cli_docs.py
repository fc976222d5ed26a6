"""The docs' examples are real output."""

import re
import shlex

from command_line import REPOSITORY, relabel, run, sample

DOCS = REPOSITORY / "docs"


def test_the_leak_hunt_goes_as_written(tmp_path):
    sample("shop", tmp_path / "shop.heap")
    blocks = re.findall(r"```console\n(.*?)```", (DOCS / "finding-a-leak.md").read_text(), re.S)
    steps = re.findall(r"^\$ everheap (.*)\n((?:[^$].*\n|\n)*)", "".join(blocks), re.M)
    assert {"du", "why", "gc"} <= {command.split()[0] for command, _ in steps}

    def outline(text):
        """Offsets depend on placement, and sizes on disk on the file system."""
        return re.sub(r"from .* on disk", "", relabel(text)).split()

    offsets = {}
    for command, written in steps:
        words = [offsets.get(word, word) for word in shlex.split(command)]
        printed = run(*words, cwd=tmp_path)
        assert outline(printed) == outline(written), command
        offsets.update(zip(re.findall(r"@\d+", written), re.findall(r"@\d+", printed), strict=True))


def test_the_export_example_is_what_export_writes(store):
    example = re.search(r"```json\n(.*?)```", (DOCS / "export-format.md").read_text(), re.S)[1]
    run("restore", store, "-", stdin=example)
    assert run("export", store) == example
