"""A wheel, and pip with a git URL, each give the package and the command."""

import os
import re
import shutil
import subprocess
import sys
import venv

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


def test_a_git_url_installs(repository, tmp_path):
    install(f"git+file://{repository}", tmp_path / "home")
    run_the_readme_example_and_the_command(tmp_path / "home", tmp_path / "work")


def test_a_wheel_installs_and_names_the_package_of_a_missing_library(repository, tmp_path):
    wheel = os.environ.get("EVERHEAP_WHEEL")  # tools/test has built one already
    if not wheel:
        run(*PIP, "wheel", *BUILD, "--wheel-dir", tmp_path, repository)
        [wheel] = tmp_path.glob("everheap-*.whl")
    [extension] = install(wheel, tmp_path / "home").glob("_core.*.so")
    run_the_readme_example_and_the_command(tmp_path / "home", tmp_path / "work")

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
