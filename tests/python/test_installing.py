"""A wheel, and pip with a git URL, each give the package and the command."""

import os
import re
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor

import pytest
from bystanders import ROOT, run

PIP = (sys.executable, "-m", "pip")
# The build tools are those of the running environment, so that nothing is downloaded.
BUILD = ("--no-build-isolation", "--no-deps", "--no-index")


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


@pytest.fixture(scope="module")
def installations(repository, tmp_path_factory):
    def install(route, home):
        venv.create(home, symlinks=True)
        source = f"git+file://{repository}"
        if route == "wheel":
            run(*PIP, "wheel", *BUILD, "--wheel-dir", home, repository)
            [source] = home.glob("everheap-*.whl")
        run(*PIP, "install", *BUILD, "--ignore-installed", "--prefix", home, source)
        return home

    routes = ["wheel", "git"]
    with ThreadPoolExecutor(2) as pool:
        homes = pool.map(install, routes, [tmp_path_factory.mktemp(route) for route in routes])
        return dict(zip(routes, homes, strict=True))


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_readme_example_and_the_command_run(installations, tmp_path, route):
    home = installations[route]
    readme = (ROOT / "README.md").read_text()
    [example] = re.findall(r"^```python\n(.*?)^```", readme, re.DOTALL | re.MULTILINE)
    run(home / "bin" / "python", "-I", "-c", example, cwd=tmp_path)
    [store] = tmp_path.iterdir()
    assert run(home / "bin" / "everheap", "ls", store, cwd=tmp_path).strip()
    run(home / "bin" / "everheap", "check", store, cwd=tmp_path)
    [package] = home.glob("lib/*/site-packages/everheap")
    assert {"py.typed", "_core.pyi"} <= set(os.listdir(package))


def test_a_missing_header_names_the_package_to_install(repository, tmp_path):
    nowhere = [f"CMAKE_FIND_ROOT_PATH={tmp_path}", "CMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY"]
    settings = [f"--config-settings=cmake.define.{setting}" for setting in nowhere]
    command = [*PIP, "wheel", *BUILD, *settings, "--wheel-dir", tmp_path, repository]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode != 0
    assert re.search(r"apt-get\s+install\s+lib(lmdb|pmem|xxhash)-dev", done.stdout + done.stderr)


def test_a_missing_shared_library_names_the_package_to_install(installations, tmp_path):
    [package] = installations["wheel"].glob("lib/*/site-packages/everheap")
    [extension] = shutil.copytree(package, tmp_path / "everheap").glob("_core.*.so")
    # Asking for a version that does not exist is the same, to the loader, as having none.
    extension.write_bytes(extension.read_bytes().replace(b"liblmdb.so.0", b"liblmdb.so.9"))
    command = [installations["wheel"] / "bin" / "python", "-c", "import everheap"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "apt-get install liblmdb0" in done.stderr
