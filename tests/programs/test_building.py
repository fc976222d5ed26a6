"""Builds the sources anew: inside a stranger's project, and without libpmem."""

import json
import re
import shlex
import shutil
import tarfile

import pytest

HEAD = "cmake_minimum_required(VERSION 3.24)\nproject(app C)\n"

# What a parent may well have, and Everheap must neither trip over nor use.
HABITS = """
set(SKBUILD 2)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION ON)
set(lmdb_LIBRARY /nowhere/liblmdb.so)
add_library(system::lmdb INTERFACE IMPORTED)
target_compile_options(system::lmdb INTERFACE --not-an-option)
add_custom_target(wordnet)
"""

TAIL = """
add_executable(shared app.c)
target_link_libraries(shared PRIVATE everheap::everheap)
foreach(name system::pmem system::xxhash Threads::Threads)
  if(TARGET ${name})
    message(FATAL_ERROR "${name} has leaked")
  endif()
endforeach()
"""

PLAIN = """
#if defined NDEBUG || defined _GNU_SOURCE || defined __OPTIMIZE__
#error "the parent's flags have changed"
#endif
"""


def cache_of(build):
    entries = re.findall(r"^([\w-]+):\w+=(.*)", (build / "CMakeCache.txt").read_text(), re.M)
    return {name: value.replace(str(build.parent), "") for name, value in entries}


@pytest.fixture(scope="module")
def parent(run, repository, tmp_path_factory):
    """The build directory of a project that follows the manual. It is configured, but not built."""
    source = tmp_path_factory.mktemp("parent")
    manual = (repository / "docs/installing.md").read_text()
    [lines] = re.findall(r"^```cmake\n(.*?)^```", manual, re.S | re.M)
    assert lines.startswith(HEAD)
    with tarfile.open(source / re.search(r"everheap-\S+\.tar\.gz", lines)[0], "w:gz") as archive:
        for part in "CMakeLists.txt", "store", "runtime", "tools", "python":
            archive.add(repository / part, f"everheap/{part}")
    (source / "CMakeLists.txt").write_text(lines.replace(HEAD, HEAD + HABITS) + TAIL)
    (source / "app.c").write_text(PLAIN + (repository / "examples/record.c").read_text())

    queries = source / "build/.cmake/api/v1/query"
    queries.mkdir(parents=True)
    (queries / "codemodel-v2").touch()
    run("cmake", "-S", source, "-B", source / "build")
    return source / "build"


def test_a_subproject_adds_to_the_cache_only_under_its_own_name(run, parent, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(HEAD)
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    changed = dict(cache_of(parent).items() - cache_of(tmp_path / "build").items())
    allowed = r"everheap_|FETCHCONTENT_|CMAKE_NUMBER_OF_MAKEFILES"
    assert [name for name in changed if not re.match(allowed, name, re.I)] == []
    assert "EVERHEAP_PMEM" in changed and "EVERHEAP_TESTS" not in changed
    assert not (parent / "compile_commands.json").exists()


def test_a_subproject_adds_only_the_libraries_and_installs_nothing(run, parent, tmp_path):
    [model] = parent.glob(".cmake/api/v1/reply/codemodel-v2-*.json")
    [configuration] = json.loads(model.read_text())["configurations"]
    added = {target["name"] for target in configuration["targets"]} - {"app", "shared", "wordnet"}
    assert added == {"everheap", "everheap_static", "everheap_objects", "everheap_whole"}
    run("cmake", "--install", parent, "--prefix", tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_parent_keeps_its_flags_and_links_either_library(run, parent, tmp_path):
    run("cmake", "--build", parent, "--parallel", 2)
    for name in "app", "shared":
        assert run(parent / name, cwd=tmp_path) == "Ada knows engines\n"
    [archive] = parent.rglob("libeverheap.a")
    names = run("nm", "--extern-only", "--defined-only", "--format=just-symbols", archive).split()
    assert "eh_open" in names and [name for name in names if not name.startswith("eh_")] == []


def test_each_build_type_of_a_parent_gets_a_library_of_its_own(run, repository, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(HEAD + f'add_subdirectory("{repository}" everheap)')
    build = tmp_path / "build"
    run("cmake", "-S", tmp_path, "-B", build, "-GNinja Multi-Config", "-DCMAKE_CROSS_CONFIGS=all")
    for kind, other in ("Debug", "Release"), ("Release", "Debug"):
        steps = run("ninja", "-C", build, "-t", "commands", f"everheap_static:{kind}")
        [joining] = (step for step in steps.splitlines() if "-nostdlib" in step)
        assert f"everheap_objects.dir/{kind}/" in joining and other not in joining


@pytest.mark.slow
def test_without_libpmem_a_wholly_static_program_links(run, repository, tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "prefix"
    options = ["-DEVERHEAP_PMEM=OFF", "-DEVERHEAP_WERROR=ON", "-DCMAKE_BUILD_TYPE=None"]
    run(repository / "tools/build", build, *options, "--", "everheap", "everheap_static")
    run("cmake", "--install", build / "runtime", "--prefix", prefix)

    [description] = prefix.rglob("everheap.pc")
    for file in description, *prefix.rglob("*.cmake"):
        assert not re.search(r"(-l|lib)pmem", file.read_text())
    assert "libpmem.so" not in run("readelf", "-d", *prefix.rglob("libeverheap.so"))

    query = ["pkg-config", "--static", "--cflags", "--libs", "everheap"]
    flags = shlex.split(run(*query, PKG_CONFIG_PATH=description.parent))
    run("cc", "-static", repository / "examples/record.c", *flags, "-o", tmp_path / "program")
    shutil.rmtree(prefix)
    assert run(tmp_path / "program", cwd=tmp_path) == "Ada knows engines\n"
    assert "NEEDED" not in run("readelf", "-d", tmp_path / "program")


@pytest.mark.parametrize("name", ["EVERHEAP_LMDB_INCLUDE_DIR", "lmdb_INCLUDE_DIR"])
def test_the_header_of_another_lmdb_stops_the_build_with_the_cure(run, repository, tmp_path, name):
    (tmp_path / "lmdb.h").write_text("#define MDB_VERSION_MAJOR\t1\n#define MDB_VERSION_MINOR\t0\n")
    option = f"-D{name}={tmp_path}"
    words = " ".join(run("cmake", "-S", repository, "-B", tmp_path, option, status=1).split())
    assert "is of LMDB 1.0. Install 0.9" in words


def test_a_free_threaded_python_is_refused_before_anything_is_compiled(run, repository, tmp_path):
    options = ["-DSKBUILD=2", "-DSKBUILD_SCRIPTS_DIR=bin", "-DSKBUILD_SOABI=cpython-314t-any"]
    words = " ".join(run("cmake", "-S", repository, "-B", tmp_path, *options, status=1).split())
    assert "which a free-threaded Python lacks. Use an ordinary build" in words


SAYS_WHY = """
#include "store/base/error.c"
int main(void)
{
    error_from_errno(ENOSPC, "cannot grow");
    puts(error_last()->message);
}
"""


@pytest.mark.parametrize("variant", ["-D_GNU_SOURCE", "-D_POSIX_C_SOURCE=200809L"])
def test_an_error_has_its_cause_with_either_strerror_r(run, repository, tmp_path, variant):
    (tmp_path / "main.c").write_text(SAYS_WHY)
    includes = f"-I{repository}", f"-I{repository}/runtime"
    run("cc", "-std=c11", "-Wall", "-Werror", variant, *includes, "main.c", cwd=tmp_path)
    assert run(tmp_path / "a.out") == "cannot grow: No space left on device\n"
