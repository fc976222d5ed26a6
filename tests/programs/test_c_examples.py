import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest


@pytest.fixture
def shown_output(repository):
    """The output in the transcript that heads an example's source."""

    def shown_output(name):
        comment = (repository / "examples" / f"{name}.c").read_text().partition("*/")[0]
        return "".join(re.findall(r"^ \*     ([^$].*\n)", comment, re.MULTILINE))

    return shown_output


def test_record_is_read_back_and_outlives_the_program(run, programs, shown_output, tmp_path):
    for _ in range(2):
        output = run(programs / "example-record", cwd=tmp_path)
        assert output == shown_output("record") == "Ada knows engines\n"
    stored = run(programs / "everheap", "get", tmp_path / "people.heap", "ada")
    assert json.loads(stored) == {"born": 1815, "knows": ["mathematics", "engines"]}


def test_counter_goes_on_from_run_to_run(run, programs, shown_output, tmp_path):
    output = "".join(run(programs / "example-counter", tmp_path / "store") for _ in range(2))
    assert output == shown_output("counter") == "run 1\nrun 2\n"


def test_counter_gives_simultaneous_runs_a_number_each(run, programs, tmp_path):
    command = programs / "example-counter", tmp_path / "store"
    with ThreadPoolExecutor(8) as pool:
        outputs = list(pool.map(lambda _: run(*command), range(24)))
    assert sorted(outputs) == sorted(f"run {number}\n" for number in range(1, 25))


def test_counter_leaves_a_value_that_is_not_a_number(run, programs, tmp_path):
    store = tmp_path / "store"
    run(programs / "example-counter", store)
    run(programs / "everheap", "set", store, "runs", '"many"')
    assert "str" in run(programs / "example-counter", store, status=1)
    assert json.loads(run(programs / "everheap", "get", store, "runs")) == "many"


def test_queue_wakes_a_taker_that_has_emptied_it(run, programs, shown_output, tmp_path):
    queue = programs / "example-queue", tmp_path / "store"
    with subprocess.Popen([*queue, "take", "2"], stdout=subprocess.PIPE, text=True) as taker:
        try:
            run(*queue, "put", "wash")
            first = taker.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                taker.wait(0.2)
            run(*queue, "put", "dry")
            assert taker.wait(60) == 0
            assert first + taker.stdout.read() == shown_output("queue") == "wash\ndry\n"
        finally:
            taker.kill()


def test_queue_gives_each_job_to_one_taker_in_order(run, programs, tmp_path):
    queue = programs / "example-queue", tmp_path / "store"
    jobs = [f"job {number:03}" for number in range(120)]
    with ThreadPoolExecutor(3) as pool:
        takers = [pool.submit(run, *queue, "take", 40) for _ in range(3)]
        run(*queue, "put", *jobs)
        taken = [taker.result().splitlines() for taker in takers]
    assert all(share == sorted(share) for share in taken)
    assert sorted(job for share in taken for job in share) == jobs


def test_extension_finalizes_each_member_of_a_cycle_once(run, programs, shown_output, tmp_path):
    store = tmp_path / "store"
    for _ in range(2):
        lines = run(programs / "example-extension", store).splitlines()
        lines[2:4] = sorted(lines[2:4])  # finalizers run in no promised order
        assert lines == shown_output("extension").splitlines()
        assert lines[-1] == "2 finalizers ran"
    run(programs / "everheap", "check", store)


@pytest.mark.parametrize("command", [["counter"], ["queue", "put", "job"], ["extension"]])
def test_examples_explain_wrong_usage_and_a_bad_path(run, programs, tmp_path, command):
    program = programs / f"example-{command[0]}"
    assert run(program, status=2).startswith("usage: ")
    path = tmp_path / "a file"
    path.write_text("not a store")
    assert str(path) in run(program, path, *command[1:], status=1)
    assert path.read_text() == "not a store"
