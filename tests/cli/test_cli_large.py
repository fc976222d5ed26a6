"""Real and extreme graphs: WordNet, and a million links on a small stack."""

import filecmp
import re
import resource

import pytest
from command_line import attempt, get, offset, refused, report, run, sample

pytestmark = pytest.mark.slow

LINKS = 1_000_000


def small_stack():
    resource.setrlimit(resource.RLIMIT_STACK, (256 * 1024, 256 * 1024))


def run_into(path, *arguments):
    with path.open("wb") as file:
        attempt(*arguments, status=0, stdout=file, preexec_fn=small_stack)
    return path


def last_line(path):
    with path.open("rb") as file:
        file.seek(-200, 2)
        return file.read().decode().splitlines()[-1].strip()


def assert_round_trip(store, folder):
    copy = folder / "restored.heap"
    first = run_into(folder / "first", "export", store)
    run("restore", copy, first, preexec_fn=small_stack)
    assert filecmp.cmp(first, run_into(folder / "second", "export", copy), shallow=False)
    return copy


@pytest.mark.parametrize("shape", ["tuples", "ring"])
def test_a_million_links_need_no_stack(store, tmp_path, shape):
    last = sample(shape, store, LINKS)
    out = tmp_path / "out"
    if shape == "ring":
        ending = rf"<{LINKS}> \.next: -> Link @\d+ \(cycle\)"
    else:
        ending = rf'<{LINKS}> \[0\]: "the end"'
        text = run("get", store, shape, preexec_fn=small_stack)
        assert text == "[" * LINKS + '"the end"' + "]" * LINKS + "\n"
    assert re.fullmatch(ending, last_line(run_into(out, "dump", store)))
    assert run_into(out, "why", store, last).read_bytes().count(b"\n") == LINKS + (shape != "ring")
    assert re.search(rf"1,000,00[01]  {shape}", run("du", store, preexec_fn=small_stack))
    assert run_into(out, "report", store, "-o", "-").stat().st_size < 4_000_000
    assert re.search(r"1,000,00[01]  \(in all\)", run("du", store, shape, preexec_fn=small_stack))
    assert run("diff", store, assert_round_trip(store, tmp_path), preexec_fn=small_stack) == ""


def test_a_long_chain_is_drawn_with_a_warning(store):
    sample("chain", store, 20000)
    result = attempt("dump", store, "--format", "dot", status=0, preexec_fn=small_stack)
    assert result.stdout.count(b" -> ") == 20000
    assert b"--depth" in result.stderr


def test_wordnet_is_explained(wordnet, tmp_path):
    assert run("ls", wordnet) == "wordnet\tdict\t4\n"
    assert get(wordnet, "wordnet", "words", "dog", 0, "words")[1] == "domestic dog"
    assert "the instance Synset" in refused("get", wordnet, "wordnet")
    assert report("inspect", wordnet, "wordnet", "synsets", 0)["type"] == "Synset"
    assert report("check", wordnet)["ok"]

    usage = report("du", wordnet)
    assert {row["type"]: row["objects"] for row in usage["types"]}["Synset"] == 117659
    assert usage["bytes"] == report("stat", wordnet)["live_bytes"]

    gloss = offset(wordnet, "wordnet", "words", "dog", 0, "gloss")
    steps = [hop["step"] for hop in report("why", wordnet, gloss)["path"][1:]]
    assert len(steps) == 3
    assert offset(wordnet, "wordnet", *steps) == gloss

    assert run_into(tmp_path / "dump", "dump", wordnet).read_bytes().count(b".gloss: ") == 117659


def test_wordnet_is_restored_changed_dropped_and_collected(wordnet, store, tmp_path):
    run("copy", assert_round_trip(wordnet, tmp_path), store)
    run("set", store, "wordnet", "words", "dog", 0, "visits", "3")
    assert get(store, "wordnet", "words", "domestic dog", 0, "visits") == 3
    found = attempt("diff", wordnet, store, status=1).stdout.decode()
    assert re.fullmatch(r"~ wordnet synsets \d+ visits: 0 -> 3\n", found)
    run("gc", store)
    run("rm", store, "wordnet")
    assert report("gc", store)["collected"] > 200000
    assert report("compact", store)["objects"] < 50
