"""A wheel, and pip with a git URL, each give the package and the command."""

import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest
from bystanders import ROOT, run

pytestmark = pytest.mark.slow

PIP = (sys.executable, "-m", "pip")
# The build tools are those of the running environment, so that nothing is downloaded.
# Optimizing would take most of the time, and the package under the other tests has had that.
BUILD = (
    *("--no-build-isolation", "--no-deps", "--no-index", "--no-cache-dir"),
    "--config-settings=cmake.build-type=Unoptimized",
)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the sources as they are now, committed or not."""
    copy = tmp_path_factory.mktemp("repository")
    for part in ("python", "runtime", "store", "tools", "docs"):
        shutil.copytree(ROOT / part, copy / part)
    for part in ("CMakeLists.txt", "README.md", "pyproject.toml", ".gitignore"):
        shutil.copy(ROOT / part, copy)
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "All", cwd=copy)
    return copy


def install(source, home):
    venv.create(home, symlinks=True)
    run(*PIP, "install", *BUILD, "--ignore-installed", "--prefix", home, source)
    [package] = home.glob("lib/*/site-packages/everheap")
    assert {"py.typed", "_core.pyi"} <= set(os.listdir(package))
    return package


def run_the_readme_example_and_the_command(home, directory):
    readme = (ROOT / "README.md").read_text()
    [example] = re.findall(r"^```python\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)
    directory.mkdir()
    run(home / "bin" / "python", "-I", "-c", example, cwd=directory)
    [store] = directory.iterdir()
    assert run(home / "bin" / "everheap", "ls", store, cwd=directory).strip()
    run(home / "bin" / "everheap", "check", store, cwd=directory)


def libraries_of(binary):
    return set(re.findall(r"NEEDED.*\[(.*)\]", run("readelf", "--dynamic", binary)))


def test_a_git_url_installs_on_the_systems_libraries_and_names_one_that_is_missing(
    repository, tmp_path
):
    [extension] = install(f"git+file://{repository}", tmp_path / "home").glob("_core.*.so")
    run_the_readme_example_and_the_command(tmp_path / "home", tmp_path / "work")
    assert {"liblmdb.so.0", "libpmem.so.1"} <= libraries_of(extension)

    # Asking for a version that does not exist is the same, to the loader, as having none.
    extension.write_bytes(extension.read_bytes().replace(b"liblmdb.so.0", b"liblmdb.so.9"))
    command = [tmp_path / "home" / "bin" / "python", "-I", "-c", "import everheap"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "apt-get install liblmdb0" in done.stderr


def test_a_missing_header_names_the_package_to_install(repository, tmp_path):
    nowhere = [f"CMAKE_FIND_ROOT_PATH={tmp_path}", "CMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY"]
    settings = [f"--config-settings=cmake.define.{setting}" for setting in nowhere]
    command = [*PIP, "wheel", *BUILD, *settings, "--wheel-dir", tmp_path, repository]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode != 0
    assert re.search(r"apt-get\s+install\s+lib(lmdb|pmem|xxhash)-dev", done.stdout + done.stderr)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    if made_already := os.environ.get("EVERHEAP_WHEEL"):
        return Path(made_already)
    directory = tmp_path_factory.mktemp("dist")
    run(ROOT / "tools" / "wheel", "--out", directory, sys.executable)
    [made] = directory.glob("*.whl")
    return made


@pytest.fixture(scope="module")
def home(wheel, tmp_path_factory):
    """An environment that holds the wheel alone."""
    home = tmp_path_factory.mktemp("home")
    install(wheel, home)
    return home


@pytest.fixture(scope="module")
def binaries(home):
    [extension] = home.glob("lib/*/site-packages/everheap/_core.*.so")
    return {"extension": extension, "command": home / "bin" / "everheap"}


def test_the_wheel_runs_the_readme_example_and_the_command(home, tmp_path):
    run_the_readme_example_and_the_command(home, tmp_path / "work")
    assert "flushing by msync" in run(home / "bin" / "everheap", "--version")


def test_the_wheel_is_small_and_tagged_for_old_systems(wheel):
    python = f"cp3{sys.version_info.minor}"
    tag = f"{python}-{python}-manylinux_2_28_{platform.machine()}"
    assert wheel.name.endswith(f"-{tag}.whl")
    [information] = (each for each in zipfile.Path(wheel).iterdir() if "dist-info" in each.name)
    assert re.findall(r"Tag: (.*)", (information / "WHEEL").read_text()) == [tag]
    assert wheel.stat().st_size < 2_000_000


@pytest.mark.parametrize("name", ["extension", "command"])
def test_the_wheel_needs_nothing_but_an_old_glibc(binaries, name):
    for library in libraries_of(binaries[name]):
        assert re.match(r"(libc|libm|libpthread|ld-linux-[\w-]+)\.so\.", library)
    assert not re.search(r"\(R(UN)?PATH\)", run("readelf", "--dynamic", binaries[name]))

    # A symbol that the old glibc lacks would have no version, and auditwheel would let it pass.
    symbols = re.findall(r" U (\S+)", run("nm", "--dynamic", binaries[name]))
    minors = [
        re.fullmatch(r"\w+@GLIBC_2\.(\d+)[.\d]*", symbol)
        for symbol in symbols
        if not re.match(r"_?Py", symbol)
    ]
    assert all(minors), symbols
    assert max(int(minor[1]) for minor in minors) <= 28


def test_the_wheels_extension_exports_only_its_entry_point(binaries):
    listing = run("nm", "--dynamic", "--defined-only", binaries["extension"])
    assert [line.split()[-1] for line in listing.splitlines()] == ["PyInit__core"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("LMDB", "The OpenLDAP Public License"),
        ("xxHash", "Yann Collet"),
        ("glibc", "Lesser General Public"),
        ("GCC", "GCC Runtime Library Exception"),
    ],
)
def test_the_wheel_has_the_notices_of_what_it_holds(home, name, words):
    [notice] = home.glob(f"lib/*/site-packages/everheap-*.dist-info/licenses/*/{name}.txt")
    assert words in notice.read_text()


BESIDE_PY_LMDB = """
import importlib, os, sys

order, directory = sys.argv[1:]
sys.path.append(directory)
sys.setdlopenflags(os.RTLD_NOW | os.RTLD_GLOBAL)  # so that whatever can clash does
for name in order.split():
    globals()[name] = importlib.import_module(name)
assert everheap.__file__.startswith(sys.prefix)

for turn in range(3):
    with everheap.open("ours") as store, lmdb.open("theirs") as theirs:
        store[str(turn)] = turn
        with theirs.begin(write=True) as transaction:
            transaction.put(b"%d" % turn, b"")
        assert len(store) == theirs.stat()["entries"] == turn + 1
"""


@pytest.mark.parametrize("order", ["everheap lmdb", "lmdb everheap"])
def test_the_wheel_works_beside_py_lmdb(home, tmp_path, order):
    packages = Path(importlib.util.find_spec("lmdb").origin).parents[1]
    run(home / "bin" / "python", "-I", "-c", BESIDE_PY_LMDB, order, packages, cwd=tmp_path)
    run(home / "bin" / "everheap", "check", tmp_path / "ours")


def test_the_source_distribution_holds_sources_and_nothing_built(wheel):
    [archive] = wheel.parent.glob("everheap-*.tar.gz")
    with tarfile.open(archive) as sources:
        names = {name.partition("/")[2] for name in sources.getnames()}
    assert {"PKG-INFO", "CMakeLists.txt", "runtime/everheap.h"} <= names
    assert [name for name in names if re.search(r"^(build|dist)|\.(o|a|so|pyc)$", name)] == []
