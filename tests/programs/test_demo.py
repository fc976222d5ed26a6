import re
import shlex
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import pytest

pytestmark = pytest.mark.slow

WORDNET = Path("/usr/share/wordnet")
PARTS = {"n": "noun", "v": "verb", "a": "adj", "r": "adv"}


@pytest.fixture(scope="module")
def demo(run, repository, programs, tmp_path_factory):
    """One run, in a path that needs quoting, over what an interrupted run might have left."""
    directory = tmp_path_factory.mktemp("the demo")
    for name in "wordnet.heap", "dropped.heap":
        (directory / name).mkdir()
        (directory / name / "heap").write_text("cut short")
    output = run(
        repository / "tools/demo", EVERHEAP_BIN=programs, EVERHEAP_DEMO=directory, cwd=repository
    )
    return SimpleNamespace(output=output, store=directory / "wordnet.heap")


@pytest.fixture(scope="module")
def synsets():
    """WordNet, read without the demo's parser: each synset's first word and its links."""
    found = {}
    for letter, part in PARTS.items():
        for line in re.findall(r"^\d[^|]*", (WORDNET / f"data.{part}").read_text(), re.MULTILINE):
            word = line.split()[4].partition("(")[0].replace("_", " ")
            found[line[:8], letter] = word, re.findall(r" (\d{8}) ([nvar]) [0-9a-f]{4}", line)
    return found


def commonest_noun(word):
    entry = re.search(rf"^{word} n .*", (WORDNET / "index.noun").read_text(), re.MULTILINE)
    return re.search(r"\d{8}", entry[0])[0], "n"


def distance(synsets, start, goal):
    steps, queue = {start: 0}, deque([start])
    while goal not in steps:
        here = queue.popleft()
        for there in synsets[here][1]:
            if there not in steps:
                steps[there] = steps[here] + 1
                queue.append(there)
    return steps[goal]


def test_all_of_wordnet_is_stored_and_credited(demo):
    assert "Stored 117659 synsets and 377592 links" in demo.output
    assert "WordNet 3.0 Copyright 2006 by Princeton University" in demo.output


def test_a_dog_is_an_entity(demo):
    assert (
        "dog > canine > carnivore > placental > mammal > vertebrate > chordate > animal > organism"
        " > living thing > whole > object > physical entity > entity\n"
    ) in demo.output


def test_paths_follow_real_links_and_are_shortest(demo, synsets):
    paths = re.findall(r'How does "(\w+)" lead to "(\w+)"\?\n +(.*)', demo.output)
    assert len(paths) == 3
    for first, last, path in paths:
        start, goal = commonest_noun(first), commonest_noun(last)
        words = re.split(r" -[a-z ]+-> ", path)
        assert words[0] == synsets[start][0]
        reached = {start}
        for word in words[1:]:
            reached = {to for at in reached for to in synsets[at][1] if synsets[to][0] == word}
        assert goal in reached
        assert len(words) - 1 == distance(synsets, start, goal)


def test_each_reader_sees_whole_snapshots_move_on(demo):
    readers = re.split(r"Reader \d opened the store in [\d.]+ ms", demo.output)[1:]
    assert len(readers) == 4
    for report in readers:
        census = re.findall(r"At commit (\d+): 117659 synsets, 377592 links, (\d+) visits", report)
        (early, early_visits), (late, late_visits) = (map(int, pair) for pair in census)
        assert late - early == late_visits - early_visits > 0


def test_readers_share_the_graph_and_do_not_copy_it(demo):
    sizes = re.findall(r"Private memory: ([\d.]+) MB, beside ([\d.]+) MB", demo.output)
    assert len(sizes) == 4
    assert all(0 < float(private) < float(shared) / 5 for private, shared in sizes)


def test_collection_gives_the_space_back(demo):
    sizes = re.findall(r": (\d+) objects, (\d+) kB live, (\d+) kB on disk", demo.output)
    before, unnamed, after = ([int(number) for number in line] for line in sizes)
    assert unnamed[0] > 116_000  # cycles, which counting cannot free
    assert after[0] < 100
    assert after[1] < 100
    assert after[2] < before[2] / 4


def test_the_commands_to_try_next_work(demo, run, repository):
    commands = demo.output.partition("Try these next\n")[2].strip().splitlines()
    outputs = [run("bash", "-c", command, cwd=repository) for command in commands]
    assert "beverage" in outputs[0]
    assert "genus Canis" in outputs[2]
    assert Path(repository, shlex.split(commands[-1])[-1]).stat().st_size > 0


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        (["chain", "Entity"], "entity\n"),
        (["chain", "physical entity"], "physical entity > entity\n"),
        (["path", "dog", "dog"], "dog\n"),
        (["path", "dog", "puppy"], "dog -hyponym-> puppy\n"),
        (["path", "a cappella", "anno domini"], "no path leads from a cappella to anno domini\n"),
    ],
)
def test_other_questions(demo, run, programs, question, answer):
    assert run(programs / "wordnet-ask", demo.store, *question) == answer


def test_an_unknown_word_is_named(demo, run, programs):
    assert '"xyzzy"' in run(programs / "wordnet-ask", demo.store, "chain", "xyzzy", status=1)


def test_missing_or_malformed_wordnet_makes_no_store(run, programs, tmp_path):
    command = programs / "wordnet-store", tmp_path / "store", tmp_path
    assert "wordnet-base" in run(*command, status=1)
    (tmp_path / "data.noun").write_text("  1 licence\n00001740 03 n 01 entity 0 003 ~\n")
    assert "data.noun, line 2: expected" in run(*command, status=1)
    assert not (tmp_path / "store").exists()
