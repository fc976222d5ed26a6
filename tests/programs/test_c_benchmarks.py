"""The benchmarks' answers and arithmetic. No test here depends on how long anything takes."""

import importlib
import json
import re
import sys
from xml.etree import ElementTree

import pytest

pytestmark = pytest.mark.slow

GROUPS = [
    "read",
    "durable",
    "unsynced",
    "load",
    "readers",
    "walk",
    "writers",
    "busy",
    "held",
    "release",
    "grow",
    "cycles",
    "import",
    "collect",
    "tangle",
    "replace",
    "scale",
    "huge",
]


@pytest.fixture
def bench(run, repository, programs, tmp_path):
    def bench(*arguments, status=0, programs=programs):
        script = repository / "tools/benchmarks/run.py"
        return run(
            sys.executable,
            script,
            "--directory",
            tmp_path,
            *arguments,
            status=status,
            EVERHEAP_BIN=programs,
        )

    return bench


@pytest.fixture
def replay(tmp_path):
    """A directory whose bench-keys prints the given entries, so that the results are known."""

    def replay(*entries):
        program = tmp_path / "bench-keys"
        lines = "\n".join(
            json.dumps({kind: name, "contender": contender, "value": value})
            for kind, name, contender, value in entries
        )
        program.write_text(f"#!/bin/sh\ncat <<'END'\n{lines}\nEND\n")
        program.chmod(0o755)
        return tmp_path

    return replay


@pytest.mark.parametrize("group", GROUPS)
def test_contenders_agree_in_a_tiny_run(bench, group, tmp_path):
    output = bench(group, "--shrink", 500)
    assert int(re.search(r"all contenders agree: (\d+)", output)[1]) > 0
    assert list(tmp_path.iterdir()) == []


def test_opening_is_measured_at_both_sizes(bench):
    assert bench("open", "--shrink", 500).count("Opening and first read") == 2


def test_different_answers_fail_the_run(bench, replay):
    programs = replay(("question", "sum", "Everheap", 7), ("question", "sum", "LMDB", 8))
    assert "sum: Everheap gave 7; LMDB gave 8" in bench("load", programs=programs, status=1)


@pytest.mark.parametrize(
    ("peer", "cells", "verdict"),
    [
        (0.5, "LMDB: 500 ms | 2.50 times as fast |", "Targets met: 1 of 1."),
        (0.3, "LMDB: 300 ms | 1.50 times as fast |", "Targets met: 0 of 1."),
    ],
)
def test_medians_reach_the_page_and_the_chart(bench, replay, tmp_path, peer, cells, verdict):
    ours = [("figure", "load", "Everheap", seconds) for seconds in (9.0, 0.1, 0.2)]
    programs = replay(*ours, ("figure", "load", "LMDB", peer))
    page, chart = tmp_path / "page.md", tmp_path / "chart.svg"
    another_table = "<!-- reading -->\nof another run\n<!-- end of reading -->\n"
    page.write_text(f"{another_table}<!-- writing -->\nstale\n<!-- end of writing -->\nbelow\n")
    assert verdict in bench("load", "--markdown", page, "--chart", chart, programs=programs)

    text = page.read_text()
    assert f"| Loading 1M keys | 200 ms | {cells}\n" in text
    assert "|  |  | LMDB with MDB_WRITEMAP: skipped, not installed |" in text
    assert "From `tools/bench load` on " in text
    assert text.startswith(another_table) and text.endswith("\nbelow\n") and "stale" not in text
    assert f"{peer / 0.2:.2f}× LMDB" in ElementTree.parse(chart).getroot().itertext()


def test_a_whole_run_has_a_place_in_the_manual_for_every_row(repository, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(repository / "tools/benchmarks")
    groups, report = importlib.import_module("groups"), importlib.import_module("report")
    results = {
        name: [report.Result(row, 1.0, "a peer", 2.0) for row in group.rows]
        for name, group in groups.GROUPS.items()
    }
    manual = (repository / "docs/performance.md").read_text("utf-8")
    page = tmp_path / "page.md"
    page.write_text(manual, "utf-8")
    report.write_markdown(page, results, "From a test.")

    def first_column(text):
        return re.findall(r"^\|[^|]*", text, re.MULTILINE)

    written = page.read_text("utf-8")
    assert written.count("| a peer: ") == sum(map(len, results.values()))
    assert first_column(written) == first_column(manual)


def test_an_unknown_group_is_refused_with_the_list(bench):
    assert "read, durable" in bench("raed", status=2)
