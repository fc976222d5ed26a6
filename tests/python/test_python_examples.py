"""The examples, the manual and the benchmark, run as their readers would."""

import collections
import contextlib
import http.client
import json
import os
import pickle
import re
import shelve
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
from bystanders import PATIENCE, ROOT, check, fresh_python, needs_torch, run

import everheap

EXAMPLES = ROOT / "examples" / "python"


def test_worker_pool(path):
    questions = ["dog:canine", "piano:keyboard_instrument", "dog:qqq"]
    assert run(sys.executable, EXAMPLES / "worker_pool.py", path, *questions).splitlines() == [
        "dog:canine: dog > canine",
        "piano:keyboard_instrument: piano > keyboard_instrument",
        "dog:qqq: WordNet has no word 'qqq'",
    ]
    with everheap.open(path, "r") as store:
        synsets = store["synsets"]
        assert len(synsets) == 117_659
        assert sum(len(synset["links"]) for synset in synsets.values()) == 377_592


@contextlib.contextmanager
def serving(app, environment, home):
    """Gives a function that asks two of gunicorn's workers."""

    def get(target):
        connection = http.client.HTTPConnection(*listener.getsockname(), timeout=PATIENCE)
        connection.request("GET", target)
        with connection.getresponse() as response:
            return response.status, json.load(response)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        bind = f"--bind=fd://{listener.fileno()}"
        command = [sys.executable, "-m", "gunicorn", "--workers=2", bind, app]
        environment = environment | {"HOME": str(home), "XDG_RUNTIME_DIR": str(home)}
        server = subprocess.Popen(
            command, cwd=EXAMPLES, env=environment, pass_fds=[listener.fileno()]
        )
        try:
            yield get
        finally:
            server.terminate()
            server.wait()


def test_web_app_serves_while_its_data_is_replaced(path, tmp_path):
    environment = os.environ | {"CATALOG": str(path)}

    def publish(edition):
        items = {f"item{number}": [edition, number] for number in range(5000)}
        (tmp_path / "items.json").write_text(json.dumps(items))
        run(sys.executable, EXAMPLES / "web_app.py", tmp_path / "items.json", env=environment)

    def keep_asking():
        while not stop.is_set():
            status, answer = get("/item7")
            assert (status, answer["value"]) == (200, [answer["edition"], 7])

    publish(1)
    stop = threading.Event()
    with serving("web_app:app", environment, tmp_path) as get, ThreadPoolExecutor(1) as pool:
        try:
            assert get("/missing")[0] == 404
            asking = pool.submit(keep_asking)
            for edition in (2, 3, 4):
                publish(edition)
                assert get("/item0") == (200, {"edition": edition, "value": [edition, 0]})
            stop.set()
            asking.result()
        finally:
            stop.set()
    check(path)


def test_migrate(path, tmp_path):
    command = [sys.executable, EXAMPLES / "migrate.py"]
    with shelve.open(str(tmp_path / "old")) as shelf:
        shelf.update(born={"ada": date(1815, 12, 10)}, counts=collections.Counter("aab"))
    ring = {"name": "ring"}
    ring["next"] = ring
    (tmp_path / "graph.pkl").write_bytes(pickle.dumps(ring))
    # It loads as {"handlers": [threading.Lock()]}.
    (tmp_path / "bad.pkl").write_bytes(b"(dVhandlers\n(lc_thread\nallocate_lock\n(tRas.")

    run(*command, "--shelf", tmp_path / "old", path)
    run(*command, "--pickle", tmp_path / "graph.pkl", path)
    refused = subprocess.run(
        [*command, "--pickle", tmp_path / "bad.pkl", path], capture_output=True
    )
    assert refused.returncode == 1 and b"['bad']['handlers'][0]" in refused.stderr
    with everheap.open(path, "r") as store:
        assert list(store) == ["born", "counts", "graph"]
        assert store["born"]["ada"].year == 1815 and store["counts"].most_common(1) == [("a", 2)]
        assert store["graph"]["next"] is store["graph"]


@pytest.mark.slow
def test_migrate_moves_tables_and_models_there_and_back(path, tmp_path):
    import pandas
    from sklearn.tree import DecisionTreeClassifier

    frame = pandas.DataFrame({"size": [1.0, 2.0], "kind": ["small", "large"]})
    model = DecisionTreeClassifier().fit(frame[["size"]], frame["kind"])
    file = tmp_path / "work.pkl"
    file.write_bytes(pickle.dumps({"frame": frame, "model": model}))
    command = [sys.executable, EXAMPLES / "migrate.py", "--pickle", file, path]
    line = run(*command).splitlines()[1].removeprefix("To read them all: ")
    use = "work = store['work']; print(*work['model'].predict(work['frame'][['size']]))"
    assert fresh_python(path, f"{line}\n{use}") == "small large\n"
    assert b"File exists" in subprocess.run([*command, "--back"], capture_output=True).stderr
    file.unlink()
    run(*command, "--back")
    assert b"everheap" not in file.read_bytes()
    assert pickle.loads(file.read_bytes())["frame"].equals(frame)


@pytest.mark.slow
def test_serve_model_follows_each_edition(path, tmp_path):
    environment = os.environ | {"MODELS": str(path)}
    run(sys.executable, EXAMPLES / "serve_model.py", env=environment)
    with serving("serve_model:app", environment, tmp_path) as get:
        assert get("/?5.1,3.5,1.4,0.2") == (200, {"edition": 1, "species": "setosa"})
        assert get("/?5.1")[0] == 400
        run(sys.executable, EXAMPLES / "serve_model.py", env=environment)
        for _ in range(10):
            assert get("/?7,3,6,2.3") == (200, {"edition": 2, "species": "virginica"})


@pytest.mark.slow
@needs_torch
def test_data_loader_goes_on_from_its_weights(path):
    command = [sys.executable, EXAMPLES / "data_loader.py", path]
    first, second = (int(run(*command, method).split()[0]) for method in ("fork", "spawn"))
    assert 3000 < first < second


@pytest.mark.slow
def test_the_benchmark_of_models_gives_the_same_answers(tmp_path):
    script = ROOT / "tools" / "benchmarks" / "python" / "models.py"
    lines = map(json.loads, run(sys.executable, script, "frame", tmp_path, 10**6).splitlines())
    answers = {(line["contender"], line["value"]) for line in lines if "question" in line}
    assert len(answers) == 3 and len({value for _, value in answers}) == 1


@pytest.mark.parametrize(
    "page", ["python.md", "python-types.md", "python-pickle.md", "python-libraries.md"]
)
def test_the_manuals_examples_run_in_order(tmp_path, page):
    manual = (ROOT / "docs" / page).read_text()
    blocks = re.findall(r"^```python\n(.*?)^```", manual, re.DOTALL | re.MULTILINE)
    assert len(blocks) > 1
    whole_scripts = [block for block in blocks if '__name__ == "__main__"' in block]
    pieces = [block for block in blocks if block not in whole_scripts]
    for script in ("\n".join(pieces), *whole_scripts):
        (tmp_path / "manual.py").write_text(script)
        run(sys.executable, "manual.py", cwd=tmp_path)


@pytest.mark.slow
def test_the_benchmarks_contenders_give_the_same_answers(tmp_path):
    script = ROOT / "tools" / "benchmarks" / "python" / "compare.py"
    answers = collections.defaultdict(dict)
    for line in map(json.loads, run(sys.executable, script, "wordnet", tmp_path, 500).splitlines()):
        if "question" in line:
            answers[line["question"]][line["contender"]] = line["value"]
    assert answers["first words"].keys() >= {"Everheap", "pickle"}
    assert all(len(set(given.values())) == 1 for given in answers.values())


@pytest.mark.slow
def test_the_benchmarks_loops_give_the_same_answers_over_views(tmp_path):
    script = ROOT / "tools" / "benchmarks" / "run.py"
    output = run(sys.executable, script, "loops", "--shrink", 10, "--directory", tmp_path)
    assert "all contenders agree: 4 of 4" in output
    assert output.count("native: ") == 4 and "not installed" not in output
