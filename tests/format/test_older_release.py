"""Release 0.1.0, built from git, beside this one on one store. The two work together, or else the
later opener is refused and the earlier goes on."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
NEW = Path(os.environ.get("EVERHEAP_BIN", ROOT / "build" / "bin")).parent / "lib" / "libeverheap.so"
RELEASE = "ce8285c"

pytestmark = pytest.mark.slow

# Answers each line with the count in the store, after adding one if it is asked to.
PROGRAM = """
import ctypes as c, os, sys
library, path, role = sys.argv[1:]
eh = c.CDLL(library)
eh.eh_last_message.restype = c.c_char_p
eh.eh_name_get_n.restype = eh.eh_int.restype = c.c_void_p
def check(status):
    if status:
        print(eh.eh_last_message().decode(), flush=True)
        sys.exit()
if role == "guest":
    os.setuid(65534)
store, txn = c.c_void_p(), c.c_void_p()
check(eh.eh_open(path.encode(), 1 if role == "writer" else 2, c.byref(store)))
print("open", flush=True)
for line in sys.stdin:
    count, name = c.c_int64(), (b"count", c.c_size_t(5))
    check((eh.eh_write if line == "add\\n" else eh.eh_read)(store, c.byref(txn)))
    eh.eh_as_int(txn, c.c_void_p(eh.eh_name_get_n(txn, *name)), c.byref(count))
    if line == "add\\n":
        count.value += 1
        check(eh.eh_name_put_n(txn, *name, c.c_void_p(eh.eh_int(txn, count))))
    check(eh.eh_commit(txn))
    print(count.value, flush=True)
check(eh.eh_close(store))
"""


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout has no history")
    source = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
    for command in (
        ["-B", "build", "-DCMAKE_BUILD_TYPE=Debug"],
        ["--build", "build", "-j2", "-t", "everheap"],
    ):
        subprocess.run(["cmake", *command], cwd=source, check=True, stdout=subprocess.DEVNULL)
    return {"old": next(source.glob("build/**/libeverheap.so")), "new": NEW}


@pytest.fixture
def opened(libraries):
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o755)

        @contextlib.contextmanager
        def open_as(release, role):
            """Gives the answer to opening, and a function that asks for more."""
            if role == "guest" and os.geteuid():
                pytest.skip("only root can become another user")
            command = [
                sys.executable,
                "-c",
                PROGRAM,
                libraries[release],
                f"{directory}/store",
                role,
            ]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            with subprocess.Popen(command, umask=0o022, **pipes) as process:

                def ask(line):
                    print(line, file=process.stdin, flush=True)
                    return process.stdout.readline().strip()

                ask.kill = process.kill
                yield process.stdout.readline().strip(), ask

        yield open_as


OF_OLD = "a process of Everheap 0.1.0 has the store open"
OF_ANOTHER = "another version of Everheap is using it"
OF_OTHERS = "others have the store open"
ROLES = ("writer", "reader", "guest")


def answer_to(release, first, second):
    if release == "new":
        return "open" if second == "guest" or (second == "reader" and first != "guest") else OF_OLD
    return "open" if first == "guest" else OF_OTHERS if second == "guest" else OF_ANOTHER


@pytest.mark.parametrize("second", ROLES)
@pytest.mark.parametrize("first", ROLES)
@pytest.mark.parametrize(("earlier", "later"), [("old", "new"), ("new", "old")])
def test_they_work_together_or_the_later_is_refused(opened, earlier, later, first, second):
    with opened(earlier, "writer") as (_, ask):
        assert ask("add") == "1"
    count = 1
    with opened(earlier, first) as (_, ask_first), opened(later, second) as (answer, ask_second):
        assert answer_to(later, first, second) in answer
        present = [(first, ask_first)] + [(second, ask_second)] * (answer == "open")
        for role, ask in present * 2:
            if role == "writer":
                count += 1
                assert ask("add") == str(count)
            assert [ask("get") for _, ask in present] == [str(count)] * len(present)
    with opened(later, "writer") as (_, ask):
        assert ask("add") == str(count + 1)


def test_each_recovers_what_the_other_left_when_it_was_killed(opened):
    for turn, release in enumerate(("old", "new") * 3):
        with opened(release, "writer") as (_, ask):
            for count in range(200 * turn, 200 * (turn + 1)):
                assert ask("add") == str(count + 1)
            ask.kill()
