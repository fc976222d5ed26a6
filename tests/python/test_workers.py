"""Popped jobs on their way to workers, and the workers of joblib and Celery."""

import contextlib
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.reduction import ForkingPickler

import pytest
from bystanders import FORK, PATIENCE, in_child, report

import everheap


def slowly(job):
    time.sleep(0.002)
    job["seen"].append(os.getpid())
    return job


TAKERS = {
    "list": lambda store, n: store["list"].pop(0),
    "dict": lambda store, n: store["dict"].pop(n),
    "item": lambda store, n: store["dict"].popitem()[1],
    "part": lambda store, n: store["parts"].pop()["job"],
    "name": lambda store, n: store.pop(f"job {n}"),
}


@pytest.mark.parametrize("taker", TAKERS)
@pytest.mark.parametrize("in_block", [False, True])
def test_a_popped_job_reaches_its_worker_and_comes_back(store, taker, in_block):
    def job(n):
        return {"n": n, "seen": []}

    numbers = range(30)
    store.update({f"job {n}": job(n) for n in numbers}, list=list(map(job, numbers)))
    store.update(dict={n: job(n) for n in numbers}, parts=[{"job": job(n)} for n in numbers])
    with ProcessPoolExecutor(2, FORK) as pool:
        with store.write() if in_block else contextlib.nullcontext():
            futures = [pool.submit(slowly, TAKERS[taker](store, n)) for n in numbers]
        jobs = [future.result(PATIENCE) for future in futures]
    store.collect()
    assert sorted(job["n"] for job in jobs) == list(numbers)
    assert all(len(job["seen"]) == 1 for job in jobs)


def test_a_job_outlives_its_sender_and_is_then_freed(store):
    def send():
        return bytes(ForkingPickler.dumps(store["queue"].pop()))

    def objects():
        store.collect()
        return report("stat", store.path)["objects"]

    store["queue"] = [[0]]
    pickle.loads(send())
    baseline = objects()
    store["queue"].append([[1.5]])
    message = in_child(send)
    assert objects() > baseline
    job = pickle.loads(message)
    in_child(store.collect)
    assert job == [[1.5]]
    del job
    assert objects() == baseline


def test_a_ticket_that_nobody_claims_expires(store, monkeypatch):
    store["queue"] = [[1], [2]]
    first = ForkingPickler.dumps(store["queue"].pop())
    next_month = time.time() + 30 * 24 * 3600
    monkeypatch.setattr(time, "time", lambda: next_month)
    second = ForkingPickler.dumps(store["queue"].pop())
    store.collect()
    assert pickle.loads(second) == [1]
    with pytest.raises(everheap.StaleError):
        len(pickle.loads(first))


def test_waiting_for_a_worker_inside_a_block_is_no_deadlock(store):
    store["queue"] = [[1, 2]]
    with ProcessPoolExecutor(1, FORK) as pool, store.write():
        assert pool.submit(len, store["queue"].pop()).result(PATIENCE) == 2


def test_sending_what_a_name_reaches_writes_nothing(store):
    store["a"] = [[1]]
    seen = store.version
    assert pickle.loads(ForkingPickler.dumps(store["a"][0])) == [1] and store.version == seen


class Derived(everheap.Store):
    pass


def test_reference_makes_plain_pickle_send_one(store, path):
    store["a"] = [1]
    assert pickle.loads(pickle.dumps(everheap.reference(store["a"]))) is store["a"]
    assert pickle.loads(pickle.dumps(everheap.reference(store))) is store
    with pytest.raises(TypeError, match="store or a view"):
        everheap.reference([1])
    with Derived(path) as derived:
        assert pickle.loads(ForkingPickler.dumps(derived)) is derived
        assert pickle.loads(pickle.dumps(derived)) == everheap.detach(derived) == {"a": [1]}


def visit(store, job):
    with store.write():
        store["total"] += 1
    return slowly(job)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_joblibs_workers_get_references(store, backend):
    import joblib

    store.update(total=0, jobs=[{"seen": []} for _ in range(6)])
    jobs = store["jobs"][:]
    back = joblib.Parallel(2, backend)(joblib.delayed(visit)(store, job) for job in jobs)
    assert list(map(id, back)) == list(map(id, jobs)) and store["total"] == 6
    assert all(len(job["seen"]) == 1 and job["seen"] != [os.getpid()] for job in jobs)


TASKS = """
import everheap
from celery import Celery

app = Celery(broker="filesystem://", backend="file://results")
folders = dict.fromkeys(["data_folder_in", "data_folder_out"], "queue")
app.conf.broker_transport_options = folders | {"polling_interval": 0.05}
app.conf.accept_content = ["json", "pickle"]

@app.task
def finish(store, job):
    job["done"] = True
    store["done"].append(job)
"""

CLIENT = """
import sys
from tasks import everheap, finish

store = everheap.open(sys.argv[1])
finish.delay(store, store["queue"][0])
finish.delay(store, store["queue"].pop())
references = [everheap.reference(each) for each in (store, store["queue"].pop())]
finish.apply_async(references, serializer="pickle")
"""


@pytest.mark.slow
def test_celerys_workers_get_references(store, tmp_path):
    store.update(queue=[{"n": n} for n in range(3)], done=[])
    for folder in ("queue", "results"):
        (tmp_path / folder).mkdir()
    (tmp_path / "tasks.py").write_text(TASKS)
    subprocess.run([sys.executable, "-c", CLIENT, store.path], cwd=tmp_path, check=True)
    store.collect()
    command = ["-m", "celery", "-A", "tasks", "worker", "-c1", "--without-mingle"]
    environment = os.environ | {"C_FORCE_ROOT": "1"}
    with subprocess.Popen([sys.executable, *command], cwd=tmp_path, env=environment) as worker:
        try:
            while (seen := store.version) and len(store["done"]) < 3:
                assert store.wait(seen, PATIENCE)
        finally:
            worker.terminate()
    assert sorted(job["n"] for job in store["done"] if job["done"]) == [0, 1, 2]
    assert store["queue"] == [{"n": 0, "done": True}]
