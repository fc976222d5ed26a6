"""Greenlets, Trio's tasks, the end of the program, and other interpreters."""

import importlib.util
import sys

import pytest
from bystanders import fresh_python, run
from test_methods import Tree

import everheap


@pytest.mark.slow
def test_a_block_belongs_to_its_greenlet(store):
    import gevent

    def fails():
        with pytest.raises(LookupError), store.write():
            store["a"] = 1
            gevent.sleep(0)
            assert store["a"] == 1
            raise LookupError

    def bystander():
        assert "a" not in store
        with pytest.raises(everheap.BusyError, match="greenlet"):
            store["b"] = 1

    gevent.joinall([gevent.spawn(fails), gevent.spawn(bystander)], raise_error=True)
    assert not store


@pytest.mark.slow
def test_a_method_belongs_to_its_greenlet(store):
    import greenlet

    def work(tree):
        items = tree.items = []
        greenlet.getcurrent().parent.switch()
        items.append(1)

    store["tree"] = Tree()
    other = greenlet.greenlet(store["tree"].do)
    other.switch(work)
    store["first"] = store["second"] = [0]
    assert store["first"] is not store["second"] and type(store["tree"].items) is everheap.List
    other.switch()
    assert store["tree"].items == [1]


@pytest.mark.slow
def test_a_block_outlasts_the_import_of_greenlet(store):
    source = """
        with store.write():
            store["a"] = 1
            import gevent, trio
            gevent.sleep(0)
            assert store["a"] == 1
            store["a"] = 2
    """
    fresh_python(store.path, source)
    assert store["a"] == 2


@pytest.mark.slow
def test_trios_tasks_have_their_own_blocks_and_take_turns(store):
    import trio

    async def add():
        async with store.write():
            count, store["count"] = store["count"], None
            await trio.sleep(0)
            store["count"] = count + 1

    async def watch():
        for _ in range(20):
            assert store["count"] is not None
            await trio.sleep(0)

    async def main():
        async with trio.open_nursery() as nursery:
            for task in (watch, add, add, add):
                nursery.start_soon(task)

    store["count"] = 0
    trio.run(main)
    assert store["count"] == 3


@pytest.mark.parametrize(
    "writer", ["destructor", pytest.param("exit handler", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("daemon", ["time.sleep(1000)", "while True: store['unfinished'] = 1"])
def test_exit_does_not_wait_for_a_daemon_thread(store, tmp_path, writer, daemon):
    (tmp_path / "holder.py").write_text(
        "class Holder:\n    def stop(self): self.store['stopped'] = True\n"
    )
    source = f"""
        import atexit, threading, time
        sys.path.append({str(tmp_path)!r})
        import holder
        holder.kept = holder.Holder()
        holder.kept.store = store
        if {writer == "destructor"}:
            holder.Holder.__del__ = holder.Holder.stop
        else:
            atexit.register(holder.kept.stop)
        inside = threading.Event()
        def background():
            with store.write():
                store['unfinished'] = 1
                inside.set()
                {daemon}
        threading.Thread(target=background, daemon=True).start()
        inside.wait()
    """
    fresh_python(store.path, source)
    assert store == {"stopped": True}


@pytest.mark.slow
def test_a_thread_that_is_no_daemon_keeps_its_block_at_exit(store):
    source = """
        import os, signal, threading, time
        signal.signal(signal.SIGUSR1, lambda *_: store.update(signalled=True))
        def work():
            with store.write():
                threading.main_thread().join()
                os.kill(os.getpid(), signal.SIGUSR1)
                time.sleep(2.3)
                store["finished"] = True
        threading.Thread(target=work).start()
    """
    fresh_python(store.path, source)
    assert store["finished"]


@pytest.mark.skipif(not importlib.util.find_spec("_testcapi"), reason="needs CPython's test module")
@pytest.mark.parametrize("first", ["main", "other"])
def test_a_second_interpreter_is_refused_and_the_first_goes_on(path, first):
    source = f"""if 1:
        import _testcapi
        use = '''if 1:
            try:
                import everheap
            except ImportError as error:
                print('one interpreter' in str(error), flush=True)
            else:
                store = everheap.open({str(path)!r})
                store['a'] = [{{}}] * 5000
                store.collect()
                store.copy_to({str(path)!r} + '.copy')
                print(type(store['a']) is everheap.List, flush=True)
        '''
        if {first == "main"}:
            exec(use)
        _testcapi.run_in_subinterp(use)
        exec("print(type(store['a']) is everheap.List)" if {first == "main"} else use)"""
    assert set(run(sys.executable, "-c", source).split()) == {"True"}
